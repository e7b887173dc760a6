"""Variables that have every moment, by a bounded range or by a Foster-Lyapunov drift condition for every power."""

from __future__ import annotations

import sympy as sp

from qhawkes.theory.marks import MARK
from qhawkes.theory.parsing import exp
from qhawkes.theory.system.analysis import Analysis
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail.bounds import growth, jump_growth, with_mark
from qhawkes.theory.tail.degrees import NoScalingError, Weights
from qhawkes.theory.tail.lamperti import far_drift
from qhawkes.theory.tail.linear import contracts, decays, linear_part
from qhawkes.theory.tail.scaling import mean_over
from qhawkes.theory.tail.volatility import after_step


def light_variables(analysis: Analysis) -> set[sp.Symbol]:
    """Return the variables whose moments of every order are shown to stay bounded in time.

    Those that feed each other form a block. Each block is tested after all that feed it.
    """
    system = analysis.system
    light = {x for x in system.state if not analysis.open_sides(x)}
    ancestors = {x: system.ancestors(x) for x in system.state}
    blocks = dict.fromkeys(tuple(y for y in ancestors[x] if x in ancestors[y]) for x in system.state)
    for block in sorted(blocks, key=lambda block: len(ancestors[block[0]])):
        free = [x for x in block if x not in light]
        weights = dict.fromkeys(light, sp.S.Zero) | dict.fromkeys(free, sp.S.One)
        if free and (_is_pulled_back(system.restricted(free), weights, analysis.region) or _returns(analysis, free[0])):
            light.update(free)
    return light


def is_at_most_lognormal(system: System, region: Region) -> bool:
    """Whether what is observed grows at most exponentially, in a chain whose own tails are Gaussian or lighter.

    A linear chain that contracts is a weighted sum of its past shocks. It has such tails if those grow at most like a
    normal mark. This gives the variance of EGARCH every moment.
    """
    if system.interval is None:
        return False
    mark, linear = system.jumps[0].mark, dict.fromkeys(system.state, sp.S.One)
    matrix, rests = linear_part(after_step(system), system.state)
    of_mark = {MARK: sp.S.One} if mark.law == "normal" else {}
    if any(growth(rest, of_mark, with_mark(region, mark)) > 1 for rest in rests) or not contracts(matrix):
        return False
    terms = (term for term in system.observed.atoms(exp, sp.exp) if growth(term.args[0], linear, region) <= 1)
    lognormal = {term: sp.Dummy(real=True) for term in terms}
    weights = linear | dict.fromkeys(lognormal.values(), sp.S.One)
    return bool(growth(system.observed.xreplace(lognormal), weights, region) < sp.oo)


def _returns(analysis: Analysis, x: sp.Symbol) -> bool:
    return all(far_drift(analysis.system, analysis.region, x, side) < 0 for side in analysis.open_sides(x))


def _is_pulled_back(block: System, weights: Weights, region: Region) -> bool:
    """Whether a block's mean drift is linear and stable, but for terms that grow more slowly, as all its noise does.

    A stable matrix shrinks some quadratic form Q. The generator then takes Q^k to -c Q^k plus terms of lower degree,
    for every k. Their coefficients are powers of variables that have every moment, so Young's inequality absorbs them.
    So it is for a chain whose step is linear and contracts, but for such terms.
    """
    if block.interval is not None:
        matrix, rests = linear_part(after_step(block), block.state)
        if all(jump_growth(rest, block.jumps[0].mark, weights, region) < 1 for rest in rests):
            return contracts(matrix)
    if any(growth(entry, weights, region) >= 1 for noise in block.noises for entry in noise):
        return False
    drift = list(block.drift)
    for jump in block.jumps:
        pace = growth(jump.rate, weights, region)
        sizes = [jump_growth(size, jump.mark, weights, region) for size in jump.sizes]
        if pace + 2 * max(sizes) >= 2:
            return False
        try:
            for i, size in enumerate(sizes):
                drift[i] += jump.rate * mean_over(jump, jump.sizes[i]) if pace + size >= 1 else 0
        except NoScalingError:
            return False
    matrix, rests = linear_part(drift, block.state)
    return all(growth(rest, weights, region) < 1 for rest in rests) and decays(matrix)
