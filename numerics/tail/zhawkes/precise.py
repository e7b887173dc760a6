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
EXTRA_DIGITS = (4, 16, 64)  # tuned: tried in turn, until the change of sign is confirmed
_MOST_SECANT_STEPS = 25  # tuned: a good start needs under ten
_USUAL_EVALUATIONS = 10  # of the equation in one polish; only the report of progress depends on it

# All tuned. They decide whether the change of sign is confirmed, and how soon.
_CANCELLED_PER_MU = 0.5  # the fraction's terms cancel when mu is large: it needs this many more digits per unit of mu
_LEAST_RATIO = 1e-3  # of the two local solutions: no one term is trusted to gain more than three digits
_SPARE_TERMS = 5
_FRACTION_GUARD, _SERIES_GUARD = 10, 5  # working digits beyond those that truncation leaves
_DIGITS_PER_REACH = 3  # long steps save terms, at the cost of under one working digit per unit of reach
_SAME_BRANCH, _START_ERRORS = 1e-6, 10  # a root further from the start than this, plus so many errors, is another one
_CHECK_FACTOR, _CHECK_GUARD = 1.15, 3  # the digits of the confirmation: this times those of the search, plus that


def fraction_terms(p: float, exact: Exact, digits: float, most: int = MOST_TERMS) -> int | None:
    """Estimate how many terms give `digits` digits, from the ratio of the recurrence's two local solutions."""
    parameters = [float(value) for value in exact]
    gained, needed = 0.0, digits + _CANCELLED_PER_MU * p
    for n in range(int(p) + 2, most):
        lowered, diagonal, raised = generated.recurrence(n, p, *parameters)
        root = cmath.sqrt(diagonal**2 - 4 * lowered * raised)
        small, large = sorted((abs(diagonal - root), abs(diagonal + root)))
        gained += math.log10(large / max(small, large * _LEAST_RATIO))
        if gained > needed:
            return n + _SPARE_TERMS
    return None


def _context(exact: Exact, digits: float) -> tuple[Any, list[Any]]:
    context = mpmath.mp.clone()  # the caller's precision is left alone
    context.dps = int(digits)
    return context, [context.mpf(value.numerator) / value.denominator for value in exact]


def _fraction(exact: Exact, start: float, digits: float) -> tuple[Any, Equation]:
    """Return the numerator of the continued fraction, which has its roots and none of its poles."""
    terms = fraction_terms(start, exact, digits)
    if terms is None:
        raise NotConvergedError(f"the continued fraction needs over {MOST_TERMS} terms here: use the method 'series'")
    context, parameters = _context(exact, digits + _FRACTION_GUARD + 2 * _CANCELLED_PER_MU * start)

    def numerator(p: Any, progress: Progress) -> Any:
        # The determinant of a tridiagonal matrix, built up from its far corner by the three-term rule.
        value, previous, lowered = 1, 0, 0
        for n in range(terms, -1, -1):
            following, diagonal, raised = generated.recurrence(n, p, *parameters)
            value, previous, lowered = diagonal * value - raised * lowered * previous, value, following
            progress(1 - n / terms)
        return value

    return context, numerator


def _series(exact: Exact, start: float, digits: float) -> tuple[Any, Equation]:
    n_h, n_z, chi = map(float, exact)
    reach = digits / _DIGITS_PER_REACH
    points, reaches_far = grid(start, n_h, n_z, chi, math.log(10) * (digits + 2), reach)
    if len(points) < 2:
        raise NotConvergedError("the Taylor series need too many steps here: ask for fewer digits")
    context, model = _context(exact, digits + reach + _SERIES_GUARD)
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

    for margin in EXTRA_DIGITS:
        context, equation = build(exact, guess, digits + margin)
        error = context.mpf(guess) * context.mpf(10) ** -digits
        root = _secant(evaluate, context.mpf(guess) + start.error, context.mpf(guess), error / 10)
        if not abs(root - guess) < _SAME_BRANCH * max(guess, 1) + _START_ERRORS * start.error:
            continue
        context, equation = build(exact, guess, _CHECK_FACTOR * (digits + margin) + _CHECK_GUARD)
        if evaluate(context.mpf(root) - error) * evaluate(context.mpf(root) + error) < 0:
            mantissa, power = root.man_exp
            return Solution(int(mantissa) * Fraction(2) ** int(power), float(error), method)
    raise NotConvergedError(f"the method '{method}' did not converge here: try the method 'auto'")
