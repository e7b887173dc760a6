"""The tail of a model with power laws, or with long sums of exponentials.

The spectral method solves a reduced model, with the few terms that matter most. The `chain` of further terms tells how
much gain they would add at mu, and the Zumbach kernels are raised by just that much. What is uncertain in that
correction goes into the error. For a heavy tail that is too much, and the result only guides the solver of `scales`,
which takes all the terms at once.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress, never_back, part_of
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.models.kernels import PowerLaw
from qhawkes.numerics.tail.general import spectral
from qhawkes.numerics.tail.general.chain import Anchors, Chain, Step, fall_of, is_long
from qhawkes.numerics.tail.general.groups import far_field
from qhawkes.numerics.tail.general.refinement import FAILED, Refined
from qhawkes.numerics.tail.general.scales.series import root_over_scales
from qhawkes.numerics.tail.general.sphere import fits_a_grid
from qhawkes.numerics.tail.general.whole_orders import variables_of
from qhawkes.theory.errors import NoAnswerError, NotConvergedError, NotStationaryError

_UNSTABLE = "not stationary: even a few terms of the kernels make the intensity grow without bound; weaken the feedback"

# Tuned for speed. These are relative errors of mu.
_TOLERANCE = 3e-5  # at which no more terms are added
_ROUGHLY, _MANY, _THIN = 1e-3, 5, 20  # the same, if the next model has so many variables, or mu is so large
_SOLVER_SHARE = 0.05  # of the error that is expected, which is left to the spectral method
_FEWEST = 3  # variables with which to begin
_HEAVY = 2  # Below this mu the corrections are rough, and all the time scales are solved at once.
_MODERATE, _GOOD = 4, 2e-4  # Below this mu they are too, unless the corrections leave at most this error.
_SURELY_HEAVY, _ROUGH_GUESS = 1.9, 1e-2  # Below this guess at mu, a reduced model may be solved with this error.
_FEW_SHARE = 0.4  # of the work, for the reduced models
_SMOOTH = 8  # From this mu on the gain is so smooth in the order that one model needs no second to check it.

# Tuned on random power laws, where the solver measures what the corrections of smaller models missed. The error of a
# step's effect is at most these shares of it, beside the bend of its interpolation:
_DOUBT = 0.03  # between whole orders from 2 on
_DOUBT_OF_TURNS = 1.0  # if the effect both falls and rises with the order
_DOUBT_OUTSIDE = 0.4  # beyond the orders that were in reach
_DOUBT_IF_HEAVY = 3.0  # below 2
_STEPS_LEFT = 4  # The steps that were not taken add up to at most so many times the largest.
_UNSEEN, _UNSEEN_IF_HEAVY = 5e-6, 1e-2  # of mu: what an order between two whole ones may feel, though they do not
_SAFETY, _LAST_CHANGE = 1.5, 0.25  # on an error that the smaller model passed, and the least share of its miss


@dataclass(frozen=True)
class Reduction:
    """Models with more and more terms, the exponent of each, and `mu` of the model that they stand for."""

    models: list[QHawkes]
    exponents: list[Refined]
    mu: Refined

    def smallest(self, tolerance: float) -> tuple[QHawkes, float]:
        """Return the smallest model whose exponent is within a relative tolerance, and how far it may be from mu."""
        gaps = [abs(each.value - self.mu.value) + each.error + self.mu.error for each in self.exponents]
        place = next((i for i, gap in enumerate(gaps) if gap <= tolerance * self.mu.value), len(gaps) - 1)
        return self.models[place], gaps[place]


def needs_reduction(model: QHawkes) -> bool:
    """Whether a kernel of the feedback is a power law, or has many terms of one sign."""
    return any(map(is_long, (model.hawkes, *model.zumbach)))


def _doubt(step: Step, mu: float) -> float:
    """Return the error of a step's effect at mu."""
    first, middle, last = step.effects
    shares = [
        (_DOUBT, True),
        (_DOUBT_OF_TURNS, step.is_hawkes and (first - middle) * (middle - last) < 0),
        (_DOUBT_OUTSIDE * max(1.0, mu / step.orders[-1]), not step.orders[0] <= mu <= step.orders[-1]),
        (_DOUBT_IF_HEAVY, mu < _HEAVY),
    ]
    share = max(share for share, applies in shares if applies)
    return share * abs(step.at(mu)) + abs(step.at(mu) - step.on_chord(mu))


def _corrected(chain: Chain, anchors: Anchors, guess: float) -> tuple[QHawkes, Refined, Refined]:
    """Return a reduced model that is raised by the steps beyond it, its exponent, and that of the whole model."""
    slope = chain.crossing(anchors, guess)[1]
    finest, roughest = (_ROUGH_GUESS, _ROUGH_GUESS) if guess < _SURELY_HEAVY else (_TOLERANCE, _ROUGHLY)
    steps, left = chain.steps_beyond(anchors, guess, _SOLVER_SHARE * finest * guess / slope)

    def effect(mu: float) -> float:
        return sum(step.at(mu) for step in steps)

    def doubt(mu: float) -> float:
        unseen = _UNSEEN_IF_HEAVY if mu < _HEAVY else _UNSEEN
        return slope * (sum(_doubt(step, mu) for step in steps) + _STEPS_LEFT * left) + unseen * mu

    # Below 1 the correction is no interpolation, and must not be what makes the model unstable.
    raised, few = effect(guess) if guess > 1 else 0.0, chain.model(anchors)
    few = replace(few, zumbach=[kernel.stretched(time=1, height=math.exp(raised / 2)) for kernel in few.zumbach])
    tolerance = _SOLVER_SHARE * min(max(finest, doubt(guess) / guess), roughest)
    solved = far_field(few).exponent(
        lambda group: spectral.root(group.sphere, group.require_decay, tolerance=tolerance)
    )
    shift = slope * (effect(solved.value) - raised)  # as the guess was not quite mu
    return few, solved, Refined(solved.value - shift, solved.error + doubt(solved.value) + abs(shift))


def _better(smaller: Refined, larger: Refined) -> Refined:
    """Choose between the estimates from two models. If the smaller erred by more than it allowed for, so may both."""
    miss = abs(larger.value - smaller.value)
    error = max(larger.error, larger.error * _SAFETY * miss / smaller.error, _LAST_CHANGE * miss)
    return smaller if miss < smaller.error < error else Refined(larger.value, error)


def _worth_solving(chain: Chain) -> Iterator[tuple[Anchors, float]]:
    """Yield ever longer reduced models that have a grid, or else the shortest, each with a rough mu."""
    anchors, rough = chain.first()
    yield anchors, rough
    while (longer := chain.longer(anchors, rough)) and fits_a_grid(*variables_of(chain.model(longer))):
        anchors = chain.settled(longer, rough)
        rough = chain.crossing(anchors, rough)[0]
        yield anchors, rough


def _check_mean(model: QHawkes, mu: Refined) -> None:
    """Refuse a finite mean where the norms rule it out.

    The lags that a reduced model leaves out are taken for a small change. They are not if they take the sum of the
    norms past 1: the intensity then builds up over their time scale, which no burst at a shorter one shows.
    """
    total = model.hawkes_norm + model.zumbach_norm
    if total >= 1 and mu.value - mu.error > 1:
        raise NoAnswerError(
            f"n_H + n_Z = {total:.6g} is not below 1, so the mean is infinite or there is no stationary state, though "
            "only through lags too long to solve: weaken the feedback"
        )


def _check_memory(model: QHawkes, mu: Refined) -> None:
    """Refuse a tail so heavy that the past's share in the intensity may be infinite, as no reduced model shows.

    If mu < 1, a sum of intensities with the weights w(t) converges only if that of w(t)^mu does.
    """
    kernels = enumerate([model.hawkes, *model.zumbach])
    least = max((1 / fall_of(kernel, place) for place, kernel in kernels if isinstance(kernel, PowerLaw)), default=0.0)
    if mu.value - mu.error <= least:
        raise NoAnswerError(
            f"a memory this long needs mu above {least:.3g} to be stationary, and the reduced kernels give "
            f"{with_error(mu.value, mu.error)}: weaken the feedback, or raise the exponent of the power law"
        )


def _solved_in_turn(
    chain: Chain, candidates: Iterable[tuple[Anchors, float]], report: Progress, *, is_thin: bool
) -> Iterator[Reduction]:
    """Solve ever longer reduced models, until mu is good enough or one fails. Yield what is known after each."""
    known: Reduction | None = None
    for anchors, guess in candidates:
        variables = sum(variables_of(chain.model(anchors)))
        report((min(variables, _MANY) / (_MANY + 1)) ** 3)
        try:
            few, solved, mu = _corrected(chain, anchors, max(known.mu.value, guess / 2) if known else guess)
        except NotConvergedError:
            return
        except NotStationaryError:
            raise NotStationaryError(_UNSTABLE) from None
        if known is None:
            known = Reduction([few], [solved], mu)
        else:
            known = Reduction([*known.models, few], [*known.exponents, solved], _better(known.mu, mu))
        yield known
        enough = _ROUGHLY if is_thin or variables + 1 >= _MANY else _TOLERANCE
        if (len(known.models) > 1 or known.mu.value > _SMOOTH) and known.mu.is_within(enough):
            return


def _reductions(chain: Chain, report: Progress) -> Iterator[Reduction]:
    """Yield ever better reductions. The smallest models are solved only if the first of the others cannot be."""
    candidates = _worth_solving(chain)
    smallest = [next(candidates)]
    is_thin = smallest[0][1] > _THIN
    while not is_thin and sum(variables_of(chain.model(smallest[-1][0]))) < _FEWEST:
        if (longer := next(candidates, None)) is None:
            break
        smallest.append(longer)
    for some in (itertools.chain(smallest[-1:], candidates), smallest[:-1]):
        reductions = _solved_in_turn(chain, some, report, is_thin=is_thin)
        if first := next(reductions, None):
            return itertools.chain([first], reductions)
    raise NoAnswerError("the spectral method did not converge on the reduced kernels: give a few exponentials")


def _agreed(*estimates: Refined) -> Refined:
    """Return the estimate with the least error. If another contradicts it, the error grows to span them both."""
    best = min(estimates, key=lambda each: each.error)
    gaps = [gap + each.error for each in estimates if (gap := abs(each.value - best.value)) > each.error + best.error]
    return Refined(best.value, max([best.error, *gaps]))


def reduction_of(model: QHawkes, progress: Progress | None = None) -> Reduction:
    """Solve a model with more and more terms in its long kernels, and if need be with all of them at once."""
    chain, whole, progress = Chain(model), None, never_back(progress)
    for reduction in _reductions(chain, part_of(progress, 0, _FEW_SHARE)):
        if whole is None and reduction.mu.value < _HEAVY:
            whole = root_over_scales(chain, reduction.mu.value, part_of(progress, _FEW_SHARE, 1))
            if whole is not FAILED:
                break
    if whole is None and reduction.mu.value < _MODERATE and not reduction.mu.is_within(_GOOD):
        whole = root_over_scales(chain, reduction.mu.value, part_of(progress, _FEW_SHARE, 1))
    mu = _agreed(reduction.mu, whole or FAILED)
    _check_mean(model, mu)
    _check_memory(model, mu)
    return replace(reduction, mu=mu)
