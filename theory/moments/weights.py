"""Weights for the variables, in which nothing in the generator grows faster than linearly.

The moment equations say that E[f(X_t)] - f(X_0) is the integral of E[A f]. Ito's formula gives that only up to a local
martingale, whose mean need not be zero: with dv = (1 - v) dt + 2 v^(3/2) dW the equation for E[v] closes, and is false.

Give each variable x a weight w, and let |x| count as R^w for one radius R. Suppose that, for every variable,

    the mean drift grows at most like R^w,
    the variance of its noise, and rate * E[jump^2], grow at most like R^(2 w).

Then A R^p <= C (1 + R^p) for every p that the marks allow. So the process does not explode, its moments are bounded on
bounded times, and the local martingale of each polynomial is a martingale. This is the argument of Cuchiero,
Keller-Ressel and Teichmann for polynomial processes, with weights. A bounded variable has the weight 0.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.errors import NoAnswerError, NotConvergedError
from qhawkes.theory.mark_means import independent_terms, mean_over_mark
from qhawkes.theory.moments.returns import ACCRUED, RETURN
from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import Region

# Chosen: weights that have no solution grow geometrically as they are raised in turn, and soon pass this.
_HEAVIEST = 4096


class SuperlinearError(NoAnswerError):
    """The moment equations are not known to hold."""


@dataclass(frozen=True)
class _Term:
    """The `size` of a part of a variable's motion, which may grow like the variable's weight and no faster."""

    variable: sp.Symbol
    size: sp.Expr
    power: int  # `size` is this power of a change in the variable, per unit of time
    name: str


def growth(expression: sp.Expr, weights: Mapping[sp.Symbol, int], region: Region) -> float:
    """Return a power of R that bounds an expression, or infinity. The mark counts as a constant."""
    if expression.is_Symbol:
        return weights.get(expression, 0)
    if expression.free_symbols <= {MARK}:
        return 0
    if expression.is_Mul:
        return sum(growth(factor, weights, region) for factor in expression.args)
    if isinstance(expression, sp.Add | sp.Abs | sp.Min | sp.Max):
        return max(growth(term, weights, region) for term in expression.args)
    if expression.is_Pow and expression.exp.is_number and expression.exp > 0:
        return float(expression.exp) * growth(expression.base, weights, region)
    if isinstance(expression, sp.log) and region.range_of(expression.args[0])[0] > 0:
        return growth(expression.args[0], weights, region) / 2
    return 0 if region.is_bounded(expression) else math.inf


def _has_variance(step: sp.Expr, mark: Mark) -> bool:
    try:
        return mean_over_mark(step**2, mark) is not sp.oo
    except NotConvergedError:
        return False


def _terms(system: System, x: sp.Symbol) -> list[_Term]:
    i = system.state.index(x)
    terms, drift = [_Term(x, system.covariance[i, i], 2, "noise")], system.drift[i]
    for event in system.jumps:
        if (step := event.sizes[i]) != 0:
            # Without a variance, the jumps cannot cancel each other: their sizes must add up linearly.
            power = 2 if _has_variance(step, event.mark) else 1
            terms.append(_Term(x, event.rate * step**power, power, "jumps"))
            mean = mean_over_mark(step, event.mark)
            if mean is sp.oo:
                raise SuperlinearError(f"the jump of {x} has no mean, so the moment equations are not known to hold")
            drift += event.rate * (step if mean.has(sp.Integral) else mean)
    return [*terms, _Term(x, sp.expand(drift), 1, "drift")]


def linear_weights(system: System, region: Region, variables: Sequence[sp.Symbol]) -> dict[sp.Symbol, int]:
    """Return the least whole weights that meet this module's condition, for variables that move by themselves.

    Raises
    ------
    SuperlinearError
        If there are none.

    Examples
    --------
    >>> from qhawkes.theory.system.derivation import system_of
    >>> from qhawkes.theory.zhawkes import h, z, zhawkes_process
    >>> linear_weights(system_of(zhawkes_process()), Region([]), (h, z))
    {h: 2, z: 1}
    """
    weights = {x: 0 if region.is_bounded(x) else 1 for x in variables}
    terms = [term for x in variables if weights[x] for term in _terms(system, x)]
    raised = True
    while raised:
        raised = False
        for term in terms:
            needed = growth(term.size, weights, region) / term.power
            if needed > _HEAVIEST:
                name = {RETURN: "the price", ACCRUED: "the price's variance"}.get(term.variable, term.variable)
                raise SuperlinearError(
                    f"the {term.name} of {name} may grow faster than linearly with the state, and then the "
                    "moment equations can be false although they close (a strict local martingale)"
                )
            if needed > weights[term.variable]:
                weights[term.variable], raised = math.ceil(needed), True
    return weights


def jumps_too_heavily(system: System, function: sp.Expr, order: int, steps: float = math.inf) -> bool:
    """Whether a single jump, which can come at once, already gives a power of a function no mean.

    In a chain that may be the second, if it takes so many `steps`.
    """
    for event in system.jumps:
        for factor, of_mark in independent_terms(system.change_of(event, function) ** order).items():
            chance = event.rate * factor
            change = system.change_of(event, chance) if system.is_chain and steps > 1 else system.drift_of(chance)
            soon = (sp.expand(part.xreplace(system.at_start)) for part in (chance, change))
            if any(value != 0 for value in soon) and mean_over_mark(of_mark, event.mark) is sp.oo:
                return True
    return False
