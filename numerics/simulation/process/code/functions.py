"""Elementary functions and random draws for generated code. None calls a library, and only Poisson's branches."""

import math
from collections.abc import Callable
from types import SimpleNamespace

from qhawkes.numerics.simulation import lanes, streams
from qhawkes.numerics.simulation.elementary import cosine_and_sine, exp2, fraction, minus_log
from qhawkes.numerics.simulation.lanes import Function, Lanes, Operand, Variable, fma, larger, smaller, sqrt, where
from qhawkes.numerics.simulation.process.program import Law

EXPONENT_RANGE = 708.0  # derived: exp(x) is a normal double for |x| up to this
_TANH_RANGE = 20.0  # derived: beyond it tanh rounds to +-1
_SMALLEST_NORMAL = 2.0**-1022
_SUBNORMAL_BITS = 52
_ROUNDER = 1.5 * 2.0**52  # adding it leaves no bits below the units


def exp_and_change(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return exp(x) and exp(x) - 1, for x of size up to `EXPONENT_RANGE`."""
    return growth_and_change(x, 1 / math.log(2))


def growth_and_change(time: Lanes, doublings: Operand) -> tuple[Lanes, Lanes]:
    """Return 2^(time * doublings), and that less 1. The product is not rounded."""
    power, slope, rest = exp2(time, doublings)
    return fma(slope, rest, power), fma(slope, rest, power - 1.0)


def exp(x: Lanes) -> Lanes:
    """exp(x) for any x. It overflows or vanishes just before a double would."""
    value, _ = exp_and_change(x)
    return where(x > EXPONENT_RANGE, math.inf, where(x < -EXPONENT_RANGE, 0.0, value))


def log(x: Lanes) -> Lanes:
    """log(x) for any x, with NaN below zero."""
    tiny = x < _SMALLEST_NORMAL
    value = where(tiny, -_SUBNORMAL_BITS * math.log(2), 0.0) - minus_log(where(tiny, x * 2.0**_SUBNORMAL_BITS, x))
    return where(x > 0.0, where(x < math.inf, value, x), where(x >= 0.0, -math.inf, math.nan))


def tanh(x: Lanes) -> Lanes:
    """tanh(x) for any x."""
    _, change = exp_and_change(2.0 * smaller(x.filled(_TANH_RANGE), larger(x.filled(-_TANH_RANGE), x)))
    return change / (change + 2.0)


def nearest_whole(x: Lanes) -> Lanes:
    """Round a number of size below 2^51."""
    return (x + _ROUNDER) - _ROUNDER


# The arithmetic that `evaluation.Values` needs.
ARITHMETIC = SimpleNamespace(
    **{name: getattr(lanes, name) for name in ("fma", "sqrt", "maximum", "minimum")},
    power=lambda base, exponent: exp(log(base) * exponent),
    abs=abs,
    sign=lambda x: where(x > 0.0, 1.0, where(x < 0.0, -1.0, x)),
    exp=exp,
    log=log,
    tanh=tanh,
)


def _poisson(code: Function, level: Lanes, mean: Lanes, least: Lanes, first: Lanes, most: Lanes) -> Lanes:
    """Invert the distribution function: count up from the `least` value until the chances have used up `level`."""
    count, chance, left = Variable(least), Variable(first), Variable(level - first)
    with code.loop() as go_on:
        rising = (left.get() > 0.0) & (count.get() < most)
        go_on(rising)
        count.set(count.get() + where(rising, 1.0, 0.0))
        chance.set(where(rising, chance.get() * mean / count.get(), 0.0))
        left.set(left.get() - chance.get())
    return count.get()


class Draws:
    """Random numbers from a copy of the paths' streams. Until `words` is stored, the same ones can be drawn again."""

    def __init__(self, words: tuple[Lanes, ...]) -> None:
        self.words = words

    def _word(self) -> Lanes:
        word, self.words = streams.draw(self.words)
        return word

    def skip(self, count: int) -> None:
        """Pass over so many uniform or exponential numbers."""
        for _ in range(count):
            self._word()

    def uniform(self) -> Lanes:
        """Draw from the open interval (0, 1)."""
        return fraction(self._word())

    def exponential(self) -> Lanes:
        """Draw from the exponential law of mean 1."""
        return minus_log(self.uniform())

    def normals(self) -> tuple[Lanes, Lanes]:
        """Draw two independent standard normal numbers."""
        return streams.normals(self._word(), self._word())

    def mark(self, law: Law, number: Callable[[int], Lanes], code: Function) -> Lanes:
        """Draw a mark. No law needs a rejection, so every lane takes the same number of words."""
        match law.name:
            case "discrete":
                level, mark = self.uniform(), number(law.slot + law.size - 1)
                for index in reversed(range(law.size - 1)):
                    mark = where(level < number(law.slot + law.size + index), number(law.slot + index), mark)
                return mark
            case "normal":
                return self.normals()[0]
            case "exponential":
                return self.exponential()
            case "lognormal":
                return exp(fma(number(law.slot + 1), self.normals()[0], number(law.slot)))
            case "uniform":
                return fma(number(law.slot + 1) - number(law.slot), self.uniform(), number(law.slot))
            case "geometric":
                return larger(nearest_whole(fma(number(law.slot), self.exponential(), 0.5)), 1.0)
            case "poisson":
                return _poisson(code, self.uniform(), *(number(law.slot + place) for place in range(4)))
        # Student's law is one coordinate of a round law in the plane, with P(radius^2 > r) = (1 + r / nu)^(-nu / 2).
        nu = number(law.slot)
        exponent = 2.0 * self.exponential() / nu
        growth = where(exponent < EXPONENT_RANGE, exp_and_change(exponent)[1], math.inf)
        return sqrt(nu * growth) * cosine_and_sine(math.pi * (self.uniform() - 0.5))[1]
