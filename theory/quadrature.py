"""The value of an integral or a sum over a mark, with its error, once `convergence` has shown that there is one.

The work is done in ball arithmetic, so no kink, narrow peak or unforeseen pole can be stepped over. Only the remainder
very near a pole, or very far out, is estimated and not enclosed: it is continued at its known rate of decay.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from qhawkes.theory.balls import ball, hull, on_balls, on_intervals, precision
from qhawkes.theory.convergence import NotRealError, UndecidedError, decay_at, singular_points
from qhawkes.theory.errors import NotConvergedError
from qhawkes.theory.parsing import exp, exponent_and_rest
from qhawkes.theory.piecewise import pieces, point_between

# Chosen: a mean less its own rounding to a double, as in a jump that is centred by hand, keeps a double's digits.
_BITS = 160
_GOAL, _TRUSTED = 2.0**-120, 1e-22  # relative errors: asked for, and accepted
_NEGLIGIBLE_BITS = 1100  # derived: no double is as small as 2 to minus this
_REACH = 93  # derived: exp(-_REACH) is 10^4 times below the goal
_MOST_REACH, _MOST_EVALUATIONS = 20_000, 100_000  # tuned: some seconds of work


class UndefinedMeanError(NotConvergedError):
    """A function of the mark has no value at some marks, so a simulation would fail too."""


class MarkSum(sp.Integral):
    """A sum over the whole values of a mark: an integral against the counting measure, so handled as the others are."""

    def doit(self, **hints: object) -> MarkSum:
        """Leave it undone. `estimate` finds its value."""
        return self

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        return None if self.free_symbols else finitely_estimated(self)._eval_evalf(bits)

    def _as_sum(self, printer: Any) -> str:
        return str(printer._print(sp.Sum(*self.args)))

    _latex = _sympystr = _as_sum


class Quadrature(sp.Function):
    """A number known only as a value and an error. It stays whole in a sum, so that what cancels can be seen to."""

    is_real = True

    def _eval_evalf(self, bits: int) -> sp.Expr:
        return self.args[0]._eval_evalf(bits)


class _Half(NamedTuple):
    """A stretch from a `middle` to an `end` on one `side` of it. `decay` is as in `decay_at`, or 0 at a plain end."""

    integrand: sp.Expr
    middle: sp.Expr
    end: sp.Expr
    side: int
    decay: sp.Expr | None


def _top_degree(polynomial: sp.Expr, x: sp.Symbol) -> sp.Expr:
    return max(sp.degree(term, x) for term in sp.Add.make_args(polynomial))


def _halves(integrand: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Iterator[_Half]:
    """Cut an interval so that each pole is the end of a stretch, and no stretch has two."""
    # What is left of a kink may cancel, as in (x + 1)^2 - (x - 1)^2, and an enclosure would not see that.
    sums = {part: sp.expand(part) for part in integrand.atoms(sp.Add) if part.is_polynomial(x)}
    integrand = integrand.xreplace({a: b for a, b in sums.items() if _top_degree(b, x) < _top_degree(a, x)})
    poles = {point for point in singular_points(integrand, x) if low <= point <= high}
    for ends in pairwise(sorted({low, high, *poles})):
        for end, side in zip(ends, (-1, 1), strict=True):
            decay = decay_at(integrand, x, end, side) if end.is_infinite or end in poles else sp.S.Zero
            yield _Half(integrand, point_between(*ends), end, side, decay)


@lru_cache(maxsize=256)
def estimate(integral: sp.Integral) -> sp.Expr:
    """Return an integral that holds no symbol as a `Quadrature`, as an exact 0, or as oo if it does not converge.

    Raises
    ------
    UndecidedError
        If none of the three is established.

    Examples
    --------
    >>> x = sp.Symbol("x", real=True)
    >>> estimate(sp.Integral(1 / sp.cbrt(x), (x, 0, 1))).n(20), estimate(sp.Integral(1 / x, (x, -1, 1)))
    (1.5000000000000000000, oo)
    """
    ((x, low, high),) = integral.limits
    integrand, is_sum = _one_exponential(integral.function, x), isinstance(integral, MarkSum)
    if is_sum:
        if decay_at(integrand, x, high, 1) is None:
            return sp.oo
    else:
        stretches = pieces(integrand, x, low, high) or [(low, high, integrand)]
        halves = [half for *ends, piece in stretches if piece != 0 for half in _halves(piece, x, *ends)]
        if any(half.decay is None for half in halves):
            return sp.oo
    with precision(_BITS):
        parts = _sum(integrand, x, int(low)) if is_sum else [_over(half, x) for half in halves]
        total, size = sum(parts, arb(0)), sum((abs(part.mid()) for part in parts), arb(0))
        if not (total.is_finite() and total.rad() <= _TRUSTED * size + arb(2) ** (20 - _NEGLIGIBLE_BITS)):
            raise UndecidedError("its quadrature does not converge, as at a pole")
    if total.is_zero() or (not is_sum and total.contains(0) and _is_odd(integrand, x, low, high)):
        return sp.S.Zero
    return Quadrature(_rational(total.mid()), _rational(total.rad()))


def estimated(expression: sp.Expr) -> sp.Expr:
    """Replace each integral that holds no other symbol by its `Quadrature`. Return oo if one is infinite."""
    values = {}
    for integral in (integral for integral in expression.atoms(sp.Integral) if not integral.free_symbols):
        try:
            values[integral] = estimate(integral)
        except NotRealError as error:
            raise UndefinedMeanError(
                f"a mean over the mark cannot be found, as {error}; change the jump, or the law of its mark"
            ) from None
        except UndecidedError as error:
            raise NotConvergedError(f"a mean over the mark cannot be found, as {error}") from None
    return sp.oo if sp.oo in values.values() else expression.xreplace(values)


def finitely_estimated(expression: sp.Expr) -> sp.Expr:
    """As `estimated`, but refuse an integral that is infinite."""
    if (value := estimated(expression)) is sp.oo and expression is not sp.oo:
        raise NotConvergedError(f"a mean over the mark is infinite in {expression}; bound the jump with min and max")
    return value


def _rational(number: Any) -> sp.Rational:
    if number.abs_upper() > arb(2) ** (10 * _NEGLIGIBLE_BITS):
        raise UndecidedError("it is far beyond the range of double precision")
    # Rounding up to a multiple of this keeps the fraction short, and a radius a bound.
    unit = 2 ** (2 * _NEGLIGIBLE_BITS)
    with precision(4 * _NEGLIGIBLE_BITS):
        return sp.Rational(int((number * unit).ceil().mid().unique_fmpz()), unit)


def _one_exponential(integrand: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Merge the exponential factors. Over a wide ball, a large one times a small one is known far less well."""
    exponent, rest = exponent_and_rest(integrand)
    return rest * exp(sp.collect(exponent, x))


def _is_odd(integrand: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> bool:
    """Whether the two halves are shown to cancel, as they do for a symmetric cap on a symmetric law."""
    if low.is_finite != high.is_finite:
        return False
    middle = point_between(low, high)
    stretches = pieces(integrand + integrand.xreplace({x: 2 * middle - x}), x, middle, high)
    return bool(stretches) and all(sp.expand(piece) == 0 for *_, piece in stretches)


def _reach(integrand: sp.Expr, decay: sp.Expr) -> float:
    """Return the logarithm of a size at which the decay has done its work, past the scales that the numbers set."""
    scales = (abs(math.log(abs(number.p)) - math.log(number.q)) for number in integrand.atoms(sp.Rational) if number)
    return _REACH / float(min(decay, 1)) + max(scales, default=0)


def _integral(integrand: sp.Expr, x: sp.Symbol, start: sp.Expr, end: sp.Expr) -> Any:
    """Enclose an integral over a bounded stretch, by Petras's adaptive method in FLINT."""
    bounds, continued = on_intervals(integrand, x), on_balls(integrand, x)
    raised: list[BaseException] = []

    def function(z: Any, must_be_analytic: bool) -> Any:
        try:
            if raised:
                return acb(0)
            if must_be_analytic or (z.rad() < _GOAL and (value := continued(z)).is_finite()):
                return continued(z) if must_be_analytic else value
            return acb(arb.union(*bounds(hull([z.real]))))
        except BaseException as error:  # FLINT cannot pass on an exception, not even an interruption
            raised.append(error)
            return acb(0)

    limits = {"eval_limit": _MOST_EVALUATIONS, "depth_limit": _MOST_EVALUATIONS, "abs_tol": arb(2) ** -_NEGLIGIBLE_BITS}
    total = acb.integral(function, ball(start), ball(end), rel_tol=_GOAL, use_heap=True, **limits)
    if raised:
        raise raised[0]
    return total.real


def _over(half: _Half, x: sp.Symbol) -> Any:
    """Integrate over a stretch. Towards a pole or infinity, the variable is the logarithm of the nearness."""
    integrand, middle, end, side, decay = half
    if not decay:
        return side * _integral(integrand, x, middle, end)
    t = sp.Dummy(real=True)
    place = middle + side * (sp.exp(t) - 1) if end.is_infinite else end + (middle - end) * sp.exp(-t)
    stretched, reach = side * integrand.xreplace({x: place}) * place.diff(t), math.ceil(_reach(integrand, decay))
    while reach < _MOST_REACH:
        # A point near a pole other than 0 needs more bits, to be told from it.
        with precision(_BITS + (0 if end.is_infinite or end == 0 else 2 * reach)):
            value = _integral(stretched, t, sp.S.Zero, sp.S(reach))
            remainder = max(map(abs, on_intervals(stretched, t)((arb(reach), arb(reach))))) / float(min(decay, 1))
        allowed = _GOAL * value.abs_upper() + value.rad()
        if not value.is_finite() or remainder <= allowed:
            return value + arb(0, 4 * allowed)  # with a margin for a logarithm that slows the decay
        reach *= 2
    raise UndecidedError(f"it converges too slowly towards {x} = {end}")


def _sum(term: sp.Expr, x: sp.Symbol, first: int) -> list[Any]:
    """Return the parts of a sum. A run of terms is halved until it is a single one, or its ball is negligible."""
    function, parts, size = on_intervals(term, x), [], arb(2) ** -_NEGLIGIBLE_BITS
    doublings = math.ceil(_reach(term, sp.oo) / math.log(2))
    runs = [(first + 2**power - 1, 2**power) for power in reversed(range(doublings))]  # each a start and a length
    for _ in range(_MOST_EVALUATIONS):
        start, length = runs.pop()
        part = length * arb.union(*function((arb(start), arb(start + length - 1))))
        if length == 1 and not part.is_finite():
            raise NotRealError(f"it is not defined at {x} = {start}")
        if length == 1 or part.abs_upper() <= _GOAL * size:
            parts.append(part)
            size += part.abs_lower()
        else:
            runs += [(start + length // 2, length // 2), (start, length // 2)]
        if not runs:
            return [*parts, arb(0, _GOAL * size)] if any(not part.is_zero() for part in parts) else parts
    raise UndecidedError("its sum has too many terms")
