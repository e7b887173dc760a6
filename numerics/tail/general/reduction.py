"""The tail of a model with power laws, or with long sums of exponentials.

The spectral method solves a reduced model, with the few terms that matter most. The `chain` of further terms tells how
much gain they would add at mu, and the Zumbach kernels are raised by just that much. What is uncertain in that
correction goes into the error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.models.builtin import QHawkes
from qhawkes.numerics.tail.general import spectral
from qhawkes.numerics.tail.general.chain import Anchors, Chain, Step, is_long
from qhawkes.numerics.tail.general.groups import far_field
from qhawkes.numerics.tail.general.spectral import Refined
from qhawkes.numerics.tail.general.sphere import fits_a_grid
from qhawkes.numerics.tail.general.whole_orders import variables_of
from qhawkes.theory.errors import NoAnswerError, NotConvergedError

# Tuned for speed. These are relative errors of mu.
_TOLERANCE = 3e-5  # at which no more terms are added
_WORTH_MANY, _MANY = 1e-3, 5  # and the one from which so many variables are worth their time
_SOLVER_SHARE = 0.05  # of the error that is expected, which is left to the spectral method
_FEWEST = 3  # variables with which to begin

# Tuned on random power laws, where the solver measures what the corrections of smaller models missed. The error of a
# step's effect is at most these shares of it, beside the bend of its interpolation:
_DOUBT = 0.03  # between whole orders from 2 on
_DOUBT_BELOW_2, _DOUBT_OF_HAWKES = 0.15, 0.5  # from 1 to 2, which weigh the lags very differently: by the kind of term
_DOUBT_OF_TURNS = 1.0  # if the effect both falls and rises with the order
_DOUBT_OUTSIDE, _DOUBT_BELOW_1 = 0.4, 3.0  # beyond the orders that were in reach
_STEPS_LEFT = 4  # The steps that were not taken add up to at most so many times the largest.
_UNSEEN = 5e-6  # of mu: what an order between two whole ones may feel, though they do not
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
        (_DOUBT_OF_HAWKES if step.is_hawkes else _DOUBT_BELOW_2, mu < 2),
        (_DOUBT_OF_TURNS, step.is_hawkes and (first - middle) * (middle - last) < 0),
        (_DOUBT_OUTSIDE, not step.orders[0] <= mu <= step.orders[-1]),
        (_DOUBT_BELOW_1, mu < 1),
    ]
    share = max(share for share, applies in shares if applies)
    return share * abs(step.at(mu)) + abs(step.at(mu) - step.on_chord(mu))


def _corrected(chain: Chain, anchors: Anchors, guess: float) -> tuple[QHawkes, Refined, Refined]:
    """Return a reduced model that is raised by the steps beyond it, its exponent, and that of the whole model."""
    slope = chain.crossing(anchors, guess)[1]
    steps, left = chain.steps_beyond(anchors, guess, _SOLVER_SHARE * _TOLERANCE * guess / slope)

    def effect(mu: float) -> float:
        return sum(step.at(mu) for step in steps)

    def doubt(mu: float) -> float:
        return slope * (sum(_doubt(step, mu) for step in steps) + _STEPS_LEFT * left) + _UNSEEN * mu

    # Below 1 the correction is no interpolation, and must not be what makes the model unstable.
    raised, few = effect(guess) if guess > 1 else 0.0, chain.model(anchors)
    few = replace(few, zumbach=[kernel.stretched(time=1, height=math.exp(raised / 2)) for kernel in few.zumbach])
    tolerance = _SOLVER_SHARE * min(max(_TOLERANCE, doubt(guess) / guess), _WORTH_MANY)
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


def reduction_of(model: QHawkes, progress: Progress | None = None) -> Reduction:
    """Solve a model with more and more terms in its long kernels."""
    report, chain = part_of(progress, 0, 1), Chain(model)
    anchors, guess = chain.first()
    models: list[QHawkes] = []
    exponents: list[Refined] = []
    best = None
    while True:
        longer, variables = chain.longer(anchors, guess), sum(variables_of(chain.model(anchors)))
        report((min(variables, _MANY) / (_MANY + 1)) ** 3)
        if variables >= _FEWEST or longer is None:
            try:
                few, solved, mu = _corrected(chain, anchors, guess)
            except NotConvergedError:
                break
            models.append(few)
            exponents.append(solved)
            best, guess = mu if best is None else _better(best, mu), max(mu.value, solved.value / 2)
            if len(models) > 1 and best.error < (_WORTH_MANY if variables + 1 >= _MANY else _TOLERANCE) * best.value:
                break
        if longer is None or (best is not None and not fits_a_grid(*variables_of(chain.model(longer)))):
            break
        anchors = chain.settled(longer, guess)
    if best is None:
        raise NoAnswerError("the spectral method did not converge on the reduced kernels: give a few exponentials")
    return Reduction(models, exponents, best)
