"""The mark that an observation stands for, and the logarithm of its density."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.likelihood.recursion import VALUE, LogIndicator, UnitStep, size
from qhawkes.theory.marks import MARK, Mark
from qhawkes.theory.parsing import exp
from qhawkes.theory.piecewise import pieces
from qhawkes.theory.process import JumpProcess

_SAME_VALUE = sp.Rational(1, 10**12)  # relative: a listed value, and its double


def _log_of(product: sp.Expr) -> sp.Expr:
    """Take a density apart, so that nothing in it overflows."""
    if product.is_Mul:
        return sp.Add(*map(_log_of, product.args))
    if isinstance(product, exp | sp.exp):
        return product.args[0]
    if product.is_Pow:
        return product.exp * _log_of(product.base)
    if isinstance(product, sp.gamma | sp.factorial):
        return sp.loggamma(product.args[0] + int(isinstance(product, sp.factorial)))
    return sp.log(product)


def _log_size(product: sp.Expr) -> sp.Expr:
    """Return the logarithm of an absolute value. A root is real only where its base is positive."""
    if product.is_Pow:
        return product.exp * (_log_size(product.base) if product.exp.is_Integer else sp.log(product.base))
    if product.is_Mul:
        return sp.Add(*map(_log_size, product.args))
    return product.args[0] if isinstance(product, exp | sp.exp) else sp.log(size(product))


def log_density(mark: Mark) -> sp.Expr:
    """Return the logarithm of the density of `MARK`, or of its chance, with minus infinity outside its range.

    >>> log_density(Mark(law="exponential"))
    -xi + LogIndicator(xi)
    """
    ends = mark.values or (mark.support if mark.law == "uniform" else ())
    if moving := sorted(map(str, sp.Tuple(*ends).free_symbols)):
        raise NoAnswerError(
            f"{moving[0]} sets which marks can occur, so the likelihood is not smooth in it: keep it fixed"
        )
    if mark.values and len(set(mark.probabilities)) == 1 and len(set(mark.values)) == len(mark.values):
        return sp.log(mark.probabilities[0])
    if mark.values:
        pairs = zip(mark.values, mark.probabilities, strict=True)
        return sp.log(
            sp.Add(*(chance * UnitStep(_SAME_VALUE * abs(value) - size(MARK - value)) for value, chance in pairs))
        )
    low, high = mark.support
    within = [LogIndicator(gap) for gap in (MARK - low, high - MARK) if not gap.has(sp.oo)]
    return sp.Add(_log_of(mark.density), *within)


def price_step(process: JumpProcess, jump: Sequence[sp.Expr]) -> sp.Expr:
    """Return the step of the price at a jump."""
    assert process.price is not None
    slopes = [process.price.diff(x) for x in process.state]
    if not sp.Tuple(*slopes).has(*process.state):
        return sp.Add(*(slope * move for slope, move in zip(slopes, jump, strict=True)))
    return process.price.xreplace({x: x + move for x, move in zip(process.state, jump, strict=True)}) - process.price


def straight(step: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """Return a and b if a step is a + b xi."""
    if not step.is_polynomial(MARK) or (slope := step.diff(MARK)).has(MARK):
        return None
    return step.xreplace({MARK: sp.S.Zero}), slope


def inverse(step: sp.Expr, mark: Mark) -> tuple[sp.Expr, sp.Expr]:
    """Return the mark that makes a step equal `VALUE`, and what that adds to the log density of `MARK`: the Jacobian.

    The step is undone one operation at a time, and each must be one to one. So there is no other solution.

    >>> inverse(exp(2 * MARK) - 1, Mark())[0]
    log(_value + 1)/2
    """
    inner, target, condition = step, VALUE, sp.S.Zero
    on_support = {MARK: sp.Dummy(nonnegative=True)} if mark.support[0].is_nonnegative else {}
    while (line := straight(inner)) is None:
        holding = [part for part in inner.args if part.has(MARK)]
        if sides := _two_sides(inner):
            middle, below, above = sides
            # Both slopes have one sign, or else two marks give the same step.
            rise, condition = (target - middle) / above, LogIndicator(below * above)
            line, target = (sp.S.Zero, sp.S.One), rise * (UnitStep(rise) + (1 - UnitStep(rise)) * above / below)
            break
        if len(holding) > 1 or (undone := _undone(inner, holding[0], target, on_support)) is None:
            shown = str(step).replace("**", "^")[:80]
            raise NoAnswerError(
                f"the price moves by {shown}, which is not shown to be one to one in xi, so a return does not "
                "determine the mark: write that step with xi once, under sums, products, exp, log, tanh or odd powers"
            )
        inner, target = holding[0], undone
    return (target - line[0]) / line[1], condition - _log_size(step.diff(MARK))


def _two_sides(step: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """Return the value at 0 and the two slopes of a step that is straight on each side of xi = 0."""
    stretches = pieces(step, MARK, -sp.oo, sp.oo)
    if len(stretches) != 2 or stretches[0][1] != 0:
        return None
    below, above = (straight(piece) for *_, piece in stretches)
    if not (below and above) or (below[1] * above[1]).is_nonpositive:
        return None
    return below[0], below[1], above[1]


def _undone(outer: sp.Expr, inner: sp.Expr, target: sp.Expr, on_support: dict) -> sp.Expr | None:
    """Solve outer = target for its argument `inner`. A target out of its range gives NaN."""
    if outer.is_Add or outer.is_Mul:
        rest = outer.func(*(part for part in outer.args if part != inner))
        return target - rest if outer.is_Add else target / rest
    if isinstance(outer, exp | sp.exp):
        return sp.log(target)
    if isinstance(outer, sp.log):
        return exp(target)
    if isinstance(outer, sp.tanh):
        return sp.log((1 + target) / (1 - target)) / 2
    if outer.is_Pow and inner == outer.base:
        if outer.exp.is_odd:
            return (2 * UnitStep(target) - 1) * size(target) ** (1 / outer.exp)
        if inner.xreplace(on_support).is_nonnegative:
            return target ** (1 / outer.exp)
    return None
