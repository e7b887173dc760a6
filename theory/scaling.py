"""How each part of a process scales with T, and the conditions under which its terms may be expanded.

An event whose rate is of order T^r and whose jump is of order T^(-w) adds T^(r - k w) to the k-th derivative in the
generator. Three things are checked before such a term is used:

1. The jump shrinks, w > 0. Otherwise Taylor's formula in the jump has no small parameter.
2. The jump, the rate and the flow are smooth in 1/T as far as the term needs. `Series` keeps that account.
3. The marks have the moments that the term needs, and no rare large mark moves the state by a finite step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.marks import MARK, factors_by_function
from qhawkes.theory.periodic import with_sure_parts_as_flow
from qhawkes.theory.process import ONLY_KIND, Event, JumpProcess, Noise
from qhawkes.theory.series import SCALE, Series, is_zero, series

_MOST_FACTORED = 40  # tuned, in operations: factoring anything longer is slow, and seldom shortens it
_MOST_SYMBOLS_FACTORED = 7  # tuned likewise: with more, only a factor common to all terms is taken out


@lru_cache(maxsize=4096)
def tidy(expression: sp.Expr) -> sp.Expr:
    """Return the shortest of an expression as it stands, multiplied out, and factored."""
    if not expression.has(sp.Add) or sp.count_ops(expression) > _MOST_FACTORED:
        return expression
    forms = [expression]
    # Functions, roots and powers of sums stay whole, so that they read as they were written.
    powers = (p for p in expression.atoms(sp.Pow) if not p.exp.is_Integer or (p.base.is_Add and p.exp > 0))
    whole = {part: sp.Dummy() for part in (*expression.atoms(sp.Function, sp.Integral, sp.Max, sp.Min), *powers)}
    expanded = sp.expand(expression.xreplace(whole))
    if sp.count_ops(expanded) <= 2 * _MOST_FACTORED:
        factored = (sp.factor if len(expanded.free_symbols) <= _MOST_SYMBOLS_FACTORED else sp.factor_terms)(expanded)
        is_only_scaled = factored.as_coeff_Mul()[1].is_Add  # a number taken out of a sum is no simplification
        back = {dummy: part for part, dummy in whole.items()}
        forms += [form.xreplace(back) for form in (expanded, sp.expand(factored) if is_only_scaled else factored)]
    return min(forms, key=letters)


def readable(product: sp.Expr) -> sp.Expr:
    """Factor an expression, with a positive constant in each factor: 1 - n, not n - 1."""
    factors = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(sp.factor(product))):
        sign = -1 if base.is_Add and base.as_coeff_Add()[0] < 0 else 1
        factors += [(sign * base) ** power, sp.Integer(sign) ** power]
    return sp.Mul(*factors)


def letters(expression: sp.Expr) -> int:
    """Count the symbols and numbers that are written, signs apart."""
    parts = list(sp.preorder_traversal(expression))
    return sum(part.is_Atom for part in parts) - sum(part.is_Mul and part.args[0] == -1 for part in parts)


def diverging_term(coefficient: sp.Expr, power: sp.Expr, variables: Sequence[sp.Symbol]) -> str:
    """Describe a term of the generator that grows with T."""
    name = " ".join(f"d/d{x}" for x in variables)
    return (
        f"no finite limit: the term ({tidy(coefficient) * SCALE**-power}) {name} of the generator diverges as T grows"
    )


@dataclass(frozen=True)
class ScaledEvent:
    """A kind of event, with its rate and its jumps as series in 1/T."""

    event: Event
    rate: Series
    jumps: tuple[Series, ...]

    @property
    def speed(self) -> sp.Rational:
        """r: the rate is of order T^r."""
        return -self.rate.leading

    @property
    def variance_power(self) -> sp.Expr:
        """2 w - r: the variance that these events add in a unit of time is of order T^-(2 w - r)."""
        return 2 * min(jump.leading for jump in self.jumps) - self.speed

    def mean(self, expression: sp.Expr) -> sp.Expr:
        """Return the mean over the mark, once it is shown to exist."""
        for function in factors_by_function(expression):
            if self.event.mark.tail_index(function) <= 1:
                raise self._too_heavy(f"the mean of {function}")
        return self.event.mark.expectation(expression)

    def term(self, product: Series, order: sp.Expr) -> Series:
        """Return rate * E[product], as far as T^(-order)."""
        return (self.rate * product.cut(order + self.speed).map(self.mean)).cut(order)

    def check_large_marks(self, magnified: sp.Expr) -> None:
        """Check that, of the T^r marks in a unit of time, none moves the state by as much as T^(-magnified).

        For a term g(xi) T^(-p) of the jump, Markov's inequality shows this if |g|^(r / (p - magnified)) has a mean.
        For the leading term of a noise that is Lindeberg's condition, a finite variance. The arguments of the functions
        in the jump must be small as well, or their Taylor series would not apply to the largest marks.
        """
        terms = [(power - magnified, term) for jump in self.jumps for power, term in jump.terms.items()]
        for part in sp.Tuple(*self.event.jump).atoms(sp.Function, sp.Pow):
            if part.has(MARK) and part.has(SCALE):
                terms += series(part.args[0], 1).terms.items()
        for power, term in terms:
            for function in factors_by_function(term) if power > 0 and self.speed > 0 else ():
                if self.event.mark.tail_index(function) <= self.speed / power:
                    raise self._too_heavy(f"the mean of {abs(function) ** (self.speed / power)}")

    def _too_heavy(self, mean: str) -> NoAnswerError:
        place = "" if self.event.name == ONLY_KIND else f" of {self.event.name}"
        return NoAnswerError(
            f"the expansion needs {mean}, which cannot be shown to exist for the {self.event.mark.law} marks{place}; "
            "give them a lighter tail, or bound the jump"
        )

    def sources(self, power: sp.Expr) -> Iterator[Source]:
        """Yield the Brownian motions that these events become, if their variance is of order T^(-power).

        Their covariance is rate * E[J J^T], for the leading jump J. It is the mean square, not the variance, as the
        number of events fluctuates too. With J = sum_k c_k g_k(xi), orthogonalising the functions g_k (the LDL
        factorisation of E[g g^T]) gives one independent source for each. At fixed intervals the number is sure, so
        there it is the variance.
        """
        if self.variance_power != power:
            return
        weight = (power + self.speed) / 2
        rate = self.rate.through(-self.speed)[-self.speed]
        parts = [factors_by_function(jump.through(weight).get(weight, sp.S.Zero)) for jump in self.jumps]
        functions = sorted({function for part in parts for function in part}, key=sp.default_sort_key)
        factors = sp.Matrix([[part.get(function, 0) for function in functions] for part in parts])
        gram = sp.Matrix([[self.mean(f * g) for f in functions] for g in functions])
        if self.event.is_periodic:
            means = sp.Matrix([self.mean(f) for f in functions])
            gram -= means * means.T
        # The means that have no closed form stand as symbols meanwhile, or sympy would integrate them at every step.
        hidden = {mean: sp.Dummy(real=True) for mean in sorted(gram.atoms(sp.Integral), key=sp.default_sort_key)}
        back = {symbol: mean for mean, symbol in hidden.items()}
        parted = ((pivot.xreplace(back), column.xreplace(back)) for pivot, column in squares(gram.xreplace(hidden)))
        found = [(pivot, tuple(map(tidy, factors * column))) for pivot, column in parted]
        moving = [(pivot, direction) for pivot, direction in found if not all(map(is_zero, direction))]
        for count, (pivot, direction) in enumerate(moving, 1):
            name = self.event.name if len(moving) == 1 else f"{self.event.name}_{count}"
            yield Source(name, tidy(pivot * rate), direction)


@dataclass(frozen=True)
class Source:
    """A Brownian motion W that adds sqrt(`variance`) * `direction` * dW to the state."""

    name: str
    variance: sp.Expr
    direction: tuple[sp.Expr, ...]

    @property
    def noise(self) -> Noise:
        """The same, as one coefficient for each variable."""
        return Noise(name=self.name, coefficients=tuple(entry * sp.sqrt(self.variance) for entry in self.direction))


def covariance_of(sources: Sequence[Source], size: int) -> sp.ImmutableMatrix:
    """Return the covariance that independent sources add in a unit of time."""
    matrix = sp.zeros(size)
    for i in range(size):
        moving = [source for source in sources if source.direction[i] != 0]
        for j in range(i + 1):
            terms = (s.direction[i] * s.direction[j] * s.variance for s in moving if s.direction[j] != 0)
            matrix[i, j] = matrix[j, i] = tidy(sp.Add(*terms))
    return sp.ImmutableMatrix(matrix)


def squares(matrix: sp.Matrix) -> Iterator[tuple[sp.Expr, sp.Matrix]]:
    """Write a positive semidefinite matrix as the sum of pivot * column * column^T."""
    rest = sp.Matrix(matrix)
    for index in range(rest.rows):
        pivot = rest[index, index]
        if not is_zero(pivot):
            column = (rest[:, index] / pivot).applyfunc(sp.factor)
            yield pivot, column
            rest = (rest - pivot * column * column.T).applyfunc(sp.factor)


class ScaledProcess:
    """A process with each of its parts as a series that reaches the order T^(-order) of the generator."""

    def __init__(self, process: JumpProcess, order: sp.Expr | int) -> None:
        self.state, self.order, self.is_scaled = process.state, sp.S(order), process.is_scaled
        # At a finite scale, `moments` takes events at fixed times only if they form a chain.
        self.commands = "`simulate`" if process.is_discrete else "`moments` or `simulate`"
        process = with_sure_parts_as_flow(process) if process.is_discrete else process
        self.flow = [series(flow, order) for flow in process.flow]
        self.noises = {noise.name: [series(c, order) for c in noise.coefficients] for noise in process.noises}
        self.events = [scaled for event in process.events for scaled in self._scaled(event, process.clock, event.name)]

    def _scaled(self, event: Event, clock: sp.Expr, kind: str) -> Iterator[ScaledEvent]:
        """`kind` is the user's name for the event, of which this may be one outcome."""
        mark, rate = event.mark, series(clock * event.intensity, self.order)
        if rate.leading is sp.oo:
            return
        if not rate.terms and rate.obstacle:
            raise NoAnswerError(rate.obstacle)
        if rate[rate.leading].is_negative:
            raise NoAnswerError(f"the intensity {event.intensity} is negative at large T; a rate must be zero or more")
        signed = (MARK,) if mark.values or not mark.support[0].is_nonnegative else ()
        jumps = tuple(series(jump, self.order - rate.leading, signed=signed) for jump in event.jump)
        law_is_scaled = sp.Tuple(*mark.values, *mark.probabilities, *mark.parameters).has(SCALE)
        doubtful = any(jump.obstacle or jump.leading <= 0 for jump in jumps) and sp.Tuple(*event.jump).has(MARK)
        if mark.values and (law_is_scaled or doubtful):
            # With each value put in, a kink in the mark is gone. Each outcome is then a kind of event of its own.
            for count, (value, chance) in enumerate(zip(mark.values, mark.probabilities, strict=True), 1):
                step = tuple(jump.xreplace({MARK: value}) for jump in event.jump)
                outcome = Event(name=f"{event.name}_{count}", intensity=chance * event.intensity, jump=step)
                yield from self._scaled(outcome, clock, kind)
            return
        if law_is_scaled:
            raise NoAnswerError("the law of the marks depends on T; move that power of T into the jump")
        for variable, jump in zip(self.state, jumps, strict=True):
            if jump.leading <= 0 and not jump.terms:
                raise NoAnswerError(jump.obstacle)
            if jump.leading <= 0:
                raise self._finite_jump(kind, variable, is_frequent=rate.leading < 0)
        if any(jump.leading is not sp.oo for jump in jumps):
            yield ScaledEvent(event, rate, jumps)

    def _finite_jump(self, kind: str, variable: sp.Symbol, *, is_frequent: bool) -> NoAnswerError:
        place = "" if kind == ONLY_KIND else f" at the event {kind}"
        cause = f"no diffusion limit: the jump of {variable}{place} does not shrink as T grows"
        if is_frequent:
            return NoAnswerError(
                f"{cause}, so its terms in the generator diverge; divide it by a power of T, or set the clock to 1 if "
                "the model has no scale"
            )
        study = "at a finite scale" if self.is_scaled else "as it stands, since nothing in it depends on T"
        return NoAnswerError(f"{cause}; divide it by a power of T, or study the process {study}, with {self.commands}")

    def drift(self, order: sp.Expr | int) -> list[Series]:
        """Return the mean rate of change of each variable."""
        return [
            Series.sum([flow, *(event.term(event.jumps[i], order) for event in self.events)])
            for i, flow in enumerate(self.flow)
        ]

    @property
    def variance_power(self) -> sp.Expr:
        """The variance added in a unit of time is of order T^(-variance_power). It is oo if nothing is random."""
        of_noises = (2 * entry.leading for noise in self.noises.values() for entry in noise)
        return min((*of_noises, *(event.variance_power for event in self.events)), default=sp.oo)

    def check_variance(self) -> None:
        """Refuse a variance that grows with T. No cancellation can save it, as each source adds a square."""
        for i, x in enumerate(self.state):
            for event in self.events:
                if 2 * event.jumps[i].leading < event.speed:
                    _refuse_growth(event.term(event.jumps[i] * event.jumps[i], sp.S.Zero), x)
            for noise in self.noises.values():
                _refuse_growth(noise[i] * noise[i], x)

    def sources(self, power: sp.Expr) -> list[Source]:
        """Return the Brownian motions whose variance is of order T^(-power)."""
        found = [source for event in self.events for source in event.sources(power)]
        for name, noise in self.noises.items():
            direction = tuple(entry.through(power / 2).get(power / 2, sp.S.Zero) for entry in noise)
            found += [Source(name, sp.S.One, direction)] if any(entry != 0 for entry in direction) else []
        return found


def _refuse_growth(variance: Series, x: sp.Symbol) -> None:
    if variance.leading < 0:
        variance.through(variance.leading)
        term = diverging_term(variance[variance.leading] / 2, variance.leading, (x, x))
        raise NoAnswerError(f"{term}; change the powers of T in the model")
