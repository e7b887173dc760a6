"""From a process to its scale-free parts. The analysis is made at the parameters' values, and the parts in symbols."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp
from sympy.utilities.iterables import subsets

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.process import SCALE, JumpProcess
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.coordinates import adapted
from qhawkes.theory.system.derivation import at_scale, in_limit, term_by_term
from qhawkes.theory.system.parameters import keeps_its_terms, split_parameters
from qhawkes.theory.system.record import System, Values
from qhawkes.theory.tail.scaling import Scaling, Sides, mean_over

_MOST_KINDS = 6  # of event on one variable. With more, the sums of their means are too many to check in symbols.


@dataclass(frozen=True)
class LargeStates:
    """A `scaling`, which models that differ only in their parameters share, with this model's `values` and `start`."""

    scaling: Scaling
    values: Values
    start: Values

    def __hash__(self) -> int:
        return hash((self.scaling, *self.values.values()))


def observed_system(process: JumpProcess, start: Sequence[sp.Expr] = (), values: Values | None = None) -> System:
    """Return what feeds the observed quantity: as it stands if T is not in that, and otherwise in the limit."""
    fixed, free = split_parameters(process, values or {})
    system = replace(term_by_term(fixed, start), values=tuple(free.items())).feeding()
    if sp.Tuple(*system.numeric.coefficients(), system.numeric.observed).has(SCALE):
        return in_limit(process, start, values).feeding()
    if process.is_discrete:
        system = replace(at_scale(fixed, start), values=system.values).feeding()
    return system.substituted({SCALE: sp.S.One})


def large_states(system: System, *, from_far: bool = False) -> LargeStates:
    """Find the scale-free parts of a system. `from_far` lets even a variable that stays bounded be large.

    >>> from qhawkes.theory import zhawkes as model
    >>> values = dict.fromkeys([model.n_h, model.n_z, model.beta, model.omega, model.baseline], sp.S.One / 4)
    >>> (part,) = large_states(observed_system(model.zhawkes_process(), values=values)).scaling.parts
    >>> part.weights, part.top.drift
    ((2, 1), (beta*h*n_h - beta*h + beta*n_h*z**2, -omega*z))
    """
    analysis = analyse(system)
    signed = {
        x: sp.Symbol(x.name, **{"nonnegative" if analysis.region.range_of(x)[0] >= 0 else "real": True})
        for x in analysis.system.state
    }

    def derived(reduced: System) -> tuple[System, Sides]:
        """The start and the values are left out, so that they are no part of the cache's key."""
        needed = reduced.feeding()
        sides = tuple((-1, 1) if from_far else analysis.open_sides(x) for x in needed.state)
        bare = replace(needed, start=(sp.S.Zero,) * len(sides), price=None, nonnegative=(), values=())
        return bare.renamed(signed), sides

    start = {signed[x]: value for x, value in analysis.system.at_start.items()}
    if values := dict(system.values):
        with suppress(NoAnswerError, TypeError):  # It may fail for other values only. Numbers have the last word.
            symbolic, sides = derived(system.substituted(analysis.eliminated))
            if keeps_its_terms(_decisive(symbolic), values):
                scaling = _scaling(symbolic, sides)
                # The noise of frequent events is a factor of their covariance, whose pivots can vanish too.
                if keeps_its_terms((entry for part in scaling.parts for entry in part.top.coefficients()), values):
                    return LargeStates(scaling, values, start)
    return LargeStates(_scaling(*derived(analysis.system)), {}, start)


def with_weights(system: System) -> System:
    """Return a system in other linear coordinates, if only those have weights and a noise in proportion to them."""
    with suppress(NoAnswerError):
        if (other := adapted(system)) is system:
            return system
        try:
            large_states(system)
        except NoAnswerError:
            if any(part.has_noise for part in large_states(other).scaling.parts):
                return other
    return system


def only_starts_large(system: System) -> bool:
    """Whether a system has no noise and stays bounded, so that its growth can only be followed from far away."""
    return not (large_states(system).scaling.parts or system.is_random)


_scaling = lru_cache(maxsize=32)(Scaling)


def _decisive(system: System) -> Iterator[sp.Expr]:
    """Yield every expression whose degree the scaling may read.

    The events that come ever faster at large states add their mean to the drift, where it can cancel a term. Which
    events those are depends on the weights, so each choice of them is listed.
    """
    yield from (system.observed, *system.coefficients())
    for i, drift in enumerate(system.drift):
        jumps = [jump for jump in system.jumps if jump.sizes[i] != 0 and jump.rate.has(*system.state)]
        if len(jumps) > _MOST_KINDS:
            raise NoAnswerError("too many kinds of event")
        means = [jump.rate * mean_over(jump, jump.sizes[i]) for jump in jumps]
        yield from (sp.Add(drift, *chosen) for chosen in subsets(means))
