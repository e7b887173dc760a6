"""mu to any number of digits, with mpmath: by the continued fraction, or by Taylor series where that is too long.

Both polish a start that lies on the principal branch. The result is accepted only if, with more terms and more digits,
the function changes sign within the stated error.
"""

import cmath
import math
from collections.abc import Callable
from fractions import Fraction
from itertools import count, pairwise
from typing import Any

import mpmath

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.tail.zhawkes.grid import grid
from qhawkes.numerics.tail.zhawkes.results import Solution
from qhawkes.numerics.tail.zhawkes.taylor import least_gap, transfer
from qhawkes.theory.errors import NotConvergedError

Exact = tuple[Fraction, Fraction, Fraction]
Equation = Callable[[Any, Progress], Any]  # a function of p, which reports on its one evaluation
MOST_TERMS = 100_000  # tuned: beyond it, the series are always quicker
_EXTRA_DIGITS = (4, 16, 64)  # tuned: tried in turn, until the change of sign is confirmed
_MOST_SECANT_STEPS = 25  # tuned: a good start needs under ten
_USUAL_EVALUATIONS = 10  # of the equation in one polish; only the report of progress depends on it


def fraction_terms(p: float, exact: Exact, digits: float, most: int = MOST_TERMS) -> int | None:
    """Estimate how many terms give `digits` digits, from the ratio of the recurrence's two local solutions."""
    parameters = [float(value) for value in exact]
    gained = 0.0
    for n in range(int(p) + 2, most):
        lowered, diagonal, raised = generated.recurrence(n, p, *parameters)
        root = cmath.sqrt(diagonal**2 - 4 * lowered * raised)
        small, large = sorted((abs(diagonal - root), abs(diagonal + root)))
        gained += math.log10(large / max(small, large * 1e-3))
        if gained > digits:
            return n + 5
    return None


def _context(exact: Exact, digits: float) -> tuple[Any, list[Any]]:
    context = mpmath.mp.clone()  # the caller's precision is left alone
    context.dps = int(digits)
    return context, [context.mpf(value.numerator) / value.denominator for value in exact]


def _fraction(exact: Exact, start: float, digits: float) -> tuple[Any, Equation]:
    """Return the numerator of the continued fraction, which has its roots and none of its poles."""
    terms = fraction_terms(start, exact, digits + start / 2)
    if terms is None:
        raise NotConvergedError(f"the continued fraction needs over {MOST_TERMS} terms here: use the method 'series'")
    context, parameters = _context(exact, digits + 10 + start)  # its terms cancel when mu is large

    def numerator(p: Any, progress: Progress) -> Any:
        value, previous, lowered = 1, 0, 0
        for n in range(terms, -1, -1):
            following, diagonal, raised = generated.recurrence(n, p, *parameters)
            value, previous, lowered = diagonal * value - raised * lowered * previous, value, following
            progress(1 - n / terms)
        return value

    return context, numerator


def _series(exact: Exact, start: float, digits: float) -> tuple[Any, Equation]:
    n_h, n_z, chi = map(float, exact)
    reach = digits / 3
    points, reaches_far = grid(start, n_h, n_z, chi, math.log(10) * (digits + 2), reach)
    if len(points) < 2:
        raise NotConvergedError("the Taylor series need too many steps here: ask for fewer digits")
    context, model = _context(exact, digits + reach + 5)
    nodes, tolerance = [context.mpf(u) for u in points], context.mpf(10) ** -int(digits + reach)

    def gap(p: Any, progress: Progress) -> Any:
        matrices = []
        for u, end in pairwise(nodes):
            matrices.append(transfer(u, end, p, model[0], model[1], model[2], tolerance))
            progress(len(matrices) / len(nodes))
        return least_gap(nodes, matrices, reaches_far, p, model, tolerance)[0]

    return context, gap


def _secant(equation: Callable[[Any], Any], old: Any, p: Any, tolerance: Any) -> Any:
    old_value = equation(old)
    for _ in range(_MOST_SECANT_STEPS):
        value = equation(p)
        if value == old_value:
            break
        old, old_value, p = p, value, p - value * (p - old) / (value - old_value)
        if not abs(p - old) > tolerance:
            break
    return p


def polish(exact: Exact, start: Solution, *, digits: int, method: str, progress: Progress) -> Solution:
    """Return mu as a fraction with a relative error of 10^-digits. `method` is "fraction" or "series"."""
    build, guess = {"fraction": _fraction, "series": _series}[method], float(start.value)
    evaluations = count()

    def evaluate(p: Any) -> Any:
        """Evaluate the present equation. How often is not known ahead, so the fraction done only tends to 1."""
        done = next(evaluations)
        before, after = (math.tanh(number / _USUAL_EVALUATIONS) for number in (done, done + 1))
        return equation(p, part_of(progress, before, after))

    for margin in _EXTRA_DIGITS:
        context, equation = build(exact, guess, digits + margin)
        error = context.mpf(guess) * context.mpf(10) ** -digits
        root = _secant(evaluate, context.mpf(guess) + start.error, context.mpf(guess), error / 10)
        if not abs(root - guess) < 1e-6 * max(guess, 1) + 10 * start.error:
            continue
        context, equation = build(exact, guess, 1.15 * (digits + margin) + 3)
        if evaluate(context.mpf(root) - error) * evaluate(context.mpf(root) + error) < 0:
            mantissa, power = root.man_exp
            return Solution(int(mantissa) * Fraction(2) ** int(power), float(error), method)
    raise NotConvergedError(f"the method '{method}' did not converge here: try the method 'auto'")
