"""The argument for a model's tail: which exact test settles it, and how each of the four conditions stands.

dominant  every term that is dropped is smaller than those that are kept
stable    a stationary law exists, and is not a point at rest
reached   the process returns for ever to large states, in the direction that grows
seen      what is observed has its full degree in that direction
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Literal

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.system.analysis import Analysis, analyse
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail.bounds import growth
from qhawkes.theory.tail.garch import OneVolatility
from qhawkes.theory.tail.kesten import Kesten, names, tested_parts
from qhawkes.theory.tail.lamperti import far_drift
from qhawkes.theory.tail.large_states import LargeStates, large_states, only_starts_large
from qhawkes.theory.tail.light import is_at_most_lognormal, light_variables
from qhawkes.theory.tail.linear_control import LinearControl
from qhawkes.theory.tail.one_variable import OneVariableTail, Side, one_variable_tail
from qhawkes.theory.tail.scaling import ScaleFreePart
from qhawkes.theory.tail.traps import is_irreducible, never_explodes, traps
from qhawkes.theory.tail.way_out import has_way_out

CONDITIONS = ("dominant", "stable", "reached", "seen")


@dataclass(frozen=True)
class Finding:
    """How a condition stands after the exact tests, and why."""

    status: Literal["shown", "failed", "not shown"]
    reason: str


@dataclass(frozen=True)
class Argument:
    """A `Finding` for each condition, and what they are about.

    That is the `density` of a diffusion in one variable; that the tail `is_light`, maybe as the process `is_trapped`;
    that it `runs_away`; or else the root of Lambda.
    """

    findings: dict[str, Finding]
    density: OneVariableTail | None = None
    is_light: bool = False
    is_trapped: bool = False
    runs_away: bool = False

    @property
    def is_complete(self) -> bool:
        """Whether nothing is left for a simulation to decide."""
        return all(finding.status != "not shown" for finding in self.findings.values())


def on_one_side(system: System, side: Side) -> System:
    """Return a system that observes a quantity whose size has the tail of one side of what this one observes."""
    if side == "both":
        return system
    sign, analysis = -1 if side == "lower" else 1, analyse(system)
    region, wanted = analysis.region, sign * analysis.system.observed
    if region.range_of(wanted)[0].is_finite or region.is_nonnegative(wanted):
        return system  # The other side ends.
    return replace(system, observed=sp.Max(sign * system.observed, 0))


def argument(system: System, side: Side = "both") -> Argument:
    """Run the exact tests on a system, best after `lumped`. The first that settles the tail is the argument.

    >>> v = sp.Symbol("v", real=True)
    >>> from qhawkes.theory.process import MARK, Mark
    >>> from qhawkes.theory.system.record import Jump
    >>> shock = Jump(sp.S.One, (v * MARK**2 / 4,), Mark())
    >>> systems = (System(state=(v,), drift=(b - v,), jumps=(shock,), observed=v, start=(sp.S.One,)) for b in (1, 0))
    >>> [argument(system).findings["reached"].status for system in systems]
    ['shown', 'not shown']
    """
    if density := one_variable_tail(system, side):
        return Argument(_of_density(density), density=density)
    if reason := _end_at_rest(analyse(system)):
        stable = Finding("failed", reason)
        if not never_explodes(analyse(system)):
            stable = Finding("not shown", "it may explode before it comes to rest")
            reason = f"unless it explodes, {reason}"
        return Argument(_of_whole_model(stable, reason), is_light=True, is_trapped=True)
    if len(analyse(system).system.state) == 1 and (reason := runaway(system)):
        return Argument(_of_whole_model(Finding("failed", reason), reason), runs_away=True)
    system = on_one_side(system, side)
    return _light_tail(analyse(system)) or root_argument(system)


def _of_density(density: OneVariableTail) -> dict[str, Finding]:
    explicit = Finding("shown", "no term is dropped: a diffusion in one variable is solved from its density")
    findings = dict.fromkeys(CONDITIONS, Finding("shown", "it is read from the same density"))
    findings["dominant"] = explicit
    if density.kind == "power":
        findings["stable"] = Finding(
            "shown", "the density has a finite mass, and the process comes to it from its start"
        )
        return findings | {"seen": Finding("shown", density.reason)}
    if density.kind == "light":
        findings["stable"] = Finding("shown", "Feller's tests find a stationary law")
        return findings | dict.fromkeys(("reached", "seen"), Finding("failed", density.reason))
    return {"dominant": explicit} | dict.fromkeys(CONDITIONS[1:], Finding("failed", density.reason))


def _light_tail(analysis: Analysis) -> Argument | None:
    """Return the argument that what is observed has every moment, if there is one."""
    system, light = analysis.system, light_variables(analysis)
    if growth(system.observed, dict.fromkeys(light, sp.S.Zero), analysis.region) == sp.oo:
        if not is_at_most_lognormal(system, analysis.region):
            return None
        stable = Finding("shown", "the step is linear and contracts, so there is a stationary law")
        reason = f"the tails of {names(system.state)} are Gaussian or lighter, so even an exponential has every moment"
        return Argument(_of_whole_model(stable, reason), is_light=True)
    # The others act only through bounded terms. They add no tail, but may have no stationary law.
    others = set(system.ancestors(system.observed)) - light
    stable = Finding("shown", "no variable runs away, so there is a stationary law, though it may be a point")
    if loose := [x for x in others if not _settles(system, x)]:
        stable = Finding("not shown", f"{names(loose)} may run away")
    used = system.observed.free_symbols & light
    if analysis.region.is_bounded(system.observed) or not any(map(analysis.open_sides, used)):
        reason = "what is observed stays in a bounded range"
    else:
        reason = f"an inward drift outweighs every noise and jump of {names(used)}, so that all moments stay bounded"
    return Argument(_of_whole_model(stable, reason), is_light=True)


def _settles(system: System, x: sp.Symbol) -> bool:
    own = one_variable_tail(replace(system, observed=x), "both")
    return own is not None and own.kind != "not stationary"


def _end_at_rest(analysis: Analysis) -> str | None:
    """Return why what is observed is constant in the end, if a trap shows that."""
    for trap in traps(analysis):
        if (value := sp.expand(analysis.system.observed.xreplace(trap))).is_number and value.is_finite:
            return f"sooner or later an event leaves {names(trap)} at rest, and what is observed at {value}"
    return None


def runaway(system: System) -> str | None:
    """Return why some variable that moves by itself has no stationary law, if that is shown."""
    analysis = analyse(system)
    system, region = analysis.system, analysis.region
    for x in system.state:
        own = one_variable_tail(replace(system, observed=x), "both")
        if own and own.kind == "not stationary":
            return own.reason
        for side in analysis.open_sides(x):
            if far_drift(system, region, x, side) > 0 and has_way_out(system, region, x, side):
                return f"far {'above' if side > 0 else 'below'} zero, the mean drift of {x} leads outwards"
    return None


def _of_whole_model(stable: Finding, reason: str) -> dict[str, Finding]:
    return {
        "dominant": Finding("shown", "no term is dropped: the argument bounds the whole model"),
        "stable": stable,
        **dict.fromkeys(("reached", "seen"), Finding("failed", reason)),
    }


def _shown_of_all(test: Callable[[Kesten], str], groups: list[Kesten]) -> Finding:
    return Finding("shown", "; ".join(dict.fromkeys(map(test, groups))))


def _finding(test: Callable[[Kesten], str], groups: list[Kesten]) -> Finding:
    try:
        return _shown_of_all(test, groups)
    except NoAnswerError as error:
        return Finding("not shown", str(error))


def root_argument(system: System, *, from_far: bool = False) -> Argument:
    """Test the conditions under which the root of Lambda is the tail.

    `from_far` tests only what Lambda itself needs, as the growth rate from a state that is large already.
    """
    analysis = analyse(system)
    try:
        starts_large = from_far and only_starts_large(system)
        derived = large_states(system, from_far=starts_large)
        region, light = (Region([]), set()) if starts_large else (analysis.region, light_variables(analysis))
        irreducible = {x for x in light if is_irreducible(analysis, x)}
        groups = [_tests_for(derived, part, region, light, irreducible) for part in tested_parts(derived)]
        findings = {"dominant": _shown_of_all(methodcaller("dominant"), groups)}
    except NoAnswerError as error:
        untested = dict.fromkeys(CONDITIONS, Finding("not shown", "its test needs dominant terms"))
        findings = untested | {"dominant": Finding("not shown", str(error))}
        return Argument({name: findings[name] for name in CONDITIONS if name != "stable" or not from_far})
    reached = _finding(methodcaller("mixing" if from_far else "reached"), groups)
    if not from_far:
        lyapunov = "the top part shrinks large states, which gives a Lyapunov function, and no state is at rest"
        untestable = "its test needs large states to be reached"
        findings["stable"] = Finding(reached.status, lyapunov if reached.status == "shown" else untestable)
    return Argument(findings | {"reached": reached, "seen": _finding(methodcaller("seen"), groups)})


def may_cross_over(system: System) -> bool:
    """Whether several random groups add to what is observed, and are not shown to die out.

    The tail of one may then hide behind the bulk of another, as far out as any simulation goes.
    """
    numeric = analyse(system).system
    variables = {x.name: x for x in numeric.state}

    def counts(part: ScaleFreePart) -> bool:
        group = [variables[x.name] for x, weight in zip(part.top.state, part.weights, strict=True) if weight]
        own = one_variable_tail(replace(numeric, observed=group[0]), "both")
        is_seen = bool(part.degree) and part.top.observed != 0
        return is_seen and numeric.restricted(group).is_random and not (own and own.kind == "dies")

    try:
        return sum(map(counts, large_states(system).scaling.parts)) > 1
    except NoAnswerError:
        return False


def _tests_for(
    derived: LargeStates,
    part: ScaleFreePart,
    region: Region,
    light: Collection[sp.Symbol],
    irreducible: Collection[sp.Symbol],
) -> Kesten:
    """Return the tests that suit a group. The arguments are those of `Kesten`."""
    if part.top.interval is not None and part.has_noise:
        with suppress(NoAnswerError):  # The step may not grow like a power of the mark.
            if (tests := OneVolatility(derived, part, region, light, irreducible)).shocks:
                return tests
    return LinearControl(derived, part, region, light, irreducible)
