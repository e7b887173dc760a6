"""The exponent of a model with long kernels, from reduced models with the few terms that matter most.

The spectral method solves a reduced model. The exact effects of the further terms at whole orders tell how much gain
they would add at mu, and the Zumbach kernels are raised by just that much. What is uncertain in that correction goes
into the error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.groups import scale_free_model
from qhawkes.numerics.tail.long_memory.reduced_models import ReducedModels, Shifts, TermEffect, is_long
from qhawkes.numerics.tail.spectral.solve import spectral_exponent
from qhawkes.numerics.tail.sphere.directions import fits_a_grid
from qhawkes.numerics.tail.tuning import CHOICE, REDUCTION, REFINEMENT
from qhawkes.numerics.tail.whole_moments.gain import variables_of
from qhawkes.theory.errors import NoAnswerError, NotConvergedError, NotStationaryError

_UNSTABLE = "not stationary: even a few terms of the kernels make the intensity grow without bound; weaken the feedback"

_HEAVY = 2  # Below this mu the correction lies between the orders 1 and 2, which weigh long lags very differently.


@dataclass(frozen=True)
class Reduction:
    """Models with more and more terms, the exponent of each, and `mu` of the model that they stand for."""

    models: list[QHawkes]
    exponents: list[Estimate]
    mu: Estimate

    def smallest(self, tolerance: float) -> tuple[QHawkes, float]:
        """Return the smallest model whose exponent is within a relative tolerance, and how far it may be from mu."""
        gaps = [abs(each.value - self.mu.value) + each.error + self.mu.error for each in self.exponents]
        place = next((i for i, gap in enumerate(gaps) if gap <= tolerance * self.mu.value), len(gaps) - 1)
        return self.models[place], gaps[place]


def needs_reduction(model: QHawkes) -> bool:
    """Whether a kernel of the feedback is a power law, or has many terms of one sign."""
    return any(map(is_long, (model.hawkes, *model.zumbach)))


def _doubt(term: TermEffect, mu: float) -> float:
    """Return the error of a term's effect at mu."""
    first, middle, last = term.effects
    shares = [
        (REDUCTION.doubt, True),
        (REDUCTION.doubt_of_turns, term.is_hawkes and (first - middle) * (middle - last) < 0),
        (REDUCTION.doubt_outside * max(1.0, mu / term.orders[-1]), not term.orders[0] <= mu <= term.orders[-1]),
        (REDUCTION.doubt_if_heavy, mu < _HEAVY),
    ]
    share = max(share for share, applies in shares if applies)
    return share * abs(term.at(mu)) + abs(term.at(mu) - term.on_chord(mu))


def _corrected(models: ReducedModels, shifts: Shifts, guess: float) -> tuple[QHawkes, Estimate, Estimate]:
    """Return a reduced model that is raised for the terms that it lacks, its exponent, and that of the whole model."""
    slope = models.crossing(shifts, guess)[1]
    terms, left = models.effects_beyond(shifts, guess, REDUCTION.solver_share * REDUCTION.tolerance * guess / slope)

    def effect(mu: float) -> float:
        return sum(term.at(mu) for term in terms)

    def doubt(mu: float) -> float:
        unseen = REDUCTION.unseen_if_heavy if mu < _HEAVY else REDUCTION.unseen
        return slope * (sum(_doubt(term, mu) for term in terms) + REDUCTION.terms_left * left) + unseen * mu

    # Below 1 the correction is no interpolation, and must not be what makes the model unstable.
    raised, few = effect(guess) if guess > 1 else 0.0, models.model(shifts)
    few = replace(few, zumbach=[kernel.stretched(time=1, height=math.exp(raised / 2)) for kernel in few.zumbach])
    tolerance = REDUCTION.solver_share * min(max(REDUCTION.tolerance, doubt(guess) / guess), REDUCTION.rough_tolerance)
    solved = spectral_exponent(scale_free_model(few), tolerance)
    shift = slope * (effect(solved.value) - raised)  # as the guess was not quite mu
    return few, solved, Estimate(solved.value - shift, solved.error + doubt(solved.value) + abs(shift))


def _better(smaller: Estimate, larger: Estimate) -> Estimate:
    """Choose between the estimates from two models. If the smaller used up most of its error, the larger's grows."""
    miss = abs(larger.value - smaller.value)
    error = max(
        larger.error, larger.error * REDUCTION.miss_factor * miss / smaller.error, REFINEMENT.least_of_change * miss
    )
    return smaller if miss < smaller.error < error else Estimate(larger.value, error)


def _worth_solving(models: ReducedModels) -> Iterator[tuple[Shifts, float]]:
    """Yield the shortest reduced model, and then ever longer ones as long as they have a grid, each with a rough mu."""
    shifts, rough = models.first()
    yield shifts, rough
    while (longer := models.longer(shifts, rough)) and fits_a_grid(*variables_of(models.model(longer))):
        shifts, rough = longer, models.crossing(longer, rough)[0]
        yield shifts, rough


def solve_few_terms(models: ReducedModels, progress: Progress) -> Reduction:
    """Solve ever longer reduced models, until mu is good enough or one fails. Each checks the error of the last."""
    known: Reduction | None = None
    for shifts, guess in _worth_solving(models):
        room = CHOICE.slow_variables - sum(variables_of(models.model(shifts)))
        progress(4.0 ** -max(room, 0.5))  # Most of the bar is left to the largest models.
        try:
            few, solved, mu = _corrected(models, shifts, max(known.mu.value, guess / 2) if known else guess)
        except NotConvergedError:
            break
        except NotStationaryError:
            raise NotStationaryError(_UNSTABLE) from None
        if known is None:
            known = Reduction([few], [solved], mu)
            continue
        known = Reduction([*known.models, few], [*known.exponents, solved], _better(known.mu, mu))
        enough = REDUCTION.tolerance if room > 1 else REDUCTION.rough_tolerance
        if known.mu.value < _HEAVY or known.mu.is_within(enough):  # No few terms make a heavy tail accurate.
            break
    if known is None:
        raise NoAnswerError("the spectral method did not converge on the reduced kernels: give a few exponentials")
    return known
