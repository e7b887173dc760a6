"""The moment equations of a model, once what they assume has been checked.

They assume that no intensity, and nothing under a root, turns negative; and that nothing grows faster than linearly.
The first, if it cannot be shown, is stated as a doubt. The second is refused, since the equations may then be far out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.positivity import check_positivity
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.marks import MARK
from qhawkes.theory.moments.indicators import IndicatorGenerator
from qhawkes.theory.moments.monomials import MomentGenerator, NotClosedError, TooLargeError
from qhawkes.theory.moments.weights import linear_weights
from qhawkes.theory.system.analysis import Analysis, analyse
from qhawkes.theory.system.coordinates import adapted
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.record import Jump, System, Values
from qhawkes.theory.system.regimes import RegimeRegion, candidates, regimes_of
from qhawkes.theory.system.region import invariant_region, without_kinks
from qhawkes.theory.system.signs import Region

# Chosen: leverage that the Hawkes kernel outweighs at one scale prevails at a larger one, so this stands for the limit.
_HUGE_SCALE = 10**24
_PROVISO = "these moments hold only as far as that never happens"
ROUNDED_TO_ZERO = "a mean over the mark is taken as zero, which it is within the error of its quadrature"
_MOST_TRIED = 500  # tuned: monomials that are visited to see whether plain powers close

Solution = TypeVar("Solution")


@dataclass(frozen=True)
class Equations:
    """A generator, a `region` that the process stays in, and the `doubts` that remain."""

    generator: MomentGenerator
    region: Region
    doubts: tuple[str, ...]
    uses_start: bool = False  # a conserved quantity that drives what is observed has been replaced by its value

    @property
    def system(self) -> System:
        """What the generator belongs to."""
        return self.generator.system

    def weights(self, function: sp.Expr) -> dict[sp.Symbol, int]:
        """Return the weights of the variables that drive a function. Refuse if any grows faster than linearly."""
        return linear_weights(self.system, self.region, self.system.ancestors(function))

    def is_nonnegative(self, function: sp.Expr) -> bool:
        """Whether a function is never negative, as far as the equations hold."""
        return counts_as_nonnegative(function, self.system, self.region)


def counts_as_nonnegative(function: sp.Expr, system: System, region: Region) -> bool:
    """Whether a function is never negative: by proof, or because it is a sum of intensities."""
    assumed = list(dict(system.nonnegative))
    return any(sp.expand(function - part) == 0 for part in (*assumed, sp.Add(*assumed))) or region.is_nonnegative(
        function
    )


def equations_of(model: Model, definition: Definition, scale: Fraction | None) -> Equations:
    """Set up the equations of a model's definition, at a scale or in the limit."""
    whole = definition.system(scale).numeric
    analysis = analyse(whole)
    uses_start = any(x in analysis.eliminated for x in whole.ancestors(whole.observed))
    check_start(analysis.system, whole.at_start)
    equations = _set_up(analysis)
    doubts = equations.doubts
    # For kernels there is a sharper test, which follows a history of events from an empty start.
    if doubts and not any(definition.start) and (kernels := model.as_kernels()) is not None:
        doubts = tuple(doubts_of_kernels(kernels.as_qhawkes(), scale))
    return replace(equations, doubts=doubts, uses_start=uses_start)


def check_start(system: System, start: Values) -> None:
    """Refuse a start at which an intensity, or what stands under a root, is negative."""
    for part, name in system.nonnegative:
        if part.xreplace(start).is_negative:
            raise NoAnswerError(f"{name} is negative at the start; choose another start, or a larger scale")


def _set_up(analysis: Analysis) -> Equations:
    """Use plain powers of the variables if they will do. If not, look for variables that take a few values."""
    region = _region(analysis)
    system = without_kinks(analysis.system, region)
    plain = Equations(MomentGenerator(system), region, doubts_in(system, region))
    if not candidates(system):
        return plain
    closes = _closes(plain)
    if (closes and not plain.doubts) or not (groups := regimes_of(system)):
        return plain
    region = RegimeRegion(region, groups)
    return Equations(
        plain.generator if closes else IndicatorGenerator(system, groups), region, doubts_in(system, region)
    )


def _region(analysis: Analysis) -> Region:
    """Return where the process stays. A population that grows in bursts of a random size stays on its lattice.

    A burst a + b xi, of a mark that counts, is the least burst followed by steps b. If the steps may come at any time,
    more is reached and not less.
    """
    jumps = []
    for jump in analysis.system.jumps:
        steps = tuple(size.diff(MARK) for size in jump.sizes) if jump.mark.is_count else ()
        if any(steps) and all(step.is_number for step in steps):
            least = tuple(size.xreplace({MARK: jump.mark.support[0]}) for size in jump.sizes)
            jumps += [replace(jump, sizes=least), Jump(sp.S.One, steps, jump.mark)]
        else:
            jumps.append(jump)
    if len(jumps) == len(analysis.system.jumps):
        return analysis.region
    by_steps = invariant_region(replace(analysis.system, jumps=tuple(jumps)))
    return Region(dict.fromkeys([*analysis.region.facts, *by_steps.facts]), analysis.region.box)


def doubts_in(system: System, region: Region) -> tuple[str, ...]:
    """Say so if an intensity, or what stands under a root, is not shown to stay positive."""
    unproved = [name for part, name in system.nonnegative if not region.is_nonnegative(part)]
    return (f"{unproved[0]} is not shown to stay positive; {_PROVISO}",) if unproved else ()


def _closes(equations: Equations) -> bool:
    """Whether the equations hold and close for what is observed, and for the square of each variable behind it."""
    generator, observed = equations.generator, equations.system.observed
    try:
        for function in (observed, *(x**2 for x in equations.system.ancestors(observed))):
            generator.blocks(generator.polynomial(function, ""), most=_MOST_TRIED)
        equations.weights(observed)
    except NoAnswerError:
        return False
    return True


def in_any_coordinates(solve: Callable[[Equations], Solution], equations: Equations) -> Solution:
    """Solve some equations, in other linear forms of the state if need be.

    If they are too many, those are the sums that move by themselves. If they do not close, a difference may.
    """
    try:
        return solve(equations)
    except (TooLargeError, NotClosedError) as failure:
        change = lumped if isinstance(failure, TooLargeError) else adapted
        with derivation_deadline():
            if (system := change(equations.system)) is equations.system:
                raise
            other = _set_up(analyse(system))
    # The doubts are those of the whole, some of whose intensities the forms do not fix.
    return solve(replace(other, doubts=equations.doubts, uses_start=equations.uses_start))


def doubts_of_kernels(model: QHawkes, scale: Fraction | None) -> list[str]:
    """Say so if leverage or a negative amplitude may turn the intensity negative."""
    verdict = check_positivity(model.at_scale(scale or _HUGE_SCALE)).verdict
    if verdict == "positive":
        return []
    risk = "can turn negative" if verdict == "negative" else "is not shown to stay positive"
    return [f"the intensity {risk}; {_PROVISO}"]
