"""Solutions with ever more terms, scales and states, and the root that they give."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.tail.general.chain import Chain
from qhawkes.numerics.tail.general.collocation import Eigenpair
from qhawkes.numerics.tail.general.refinement import FAILED, Refined, refined_power
from qhawkes.numerics.tail.general.scales.cascade import Mix, cascade
from qhawkes.numerics.tail.general.scales.galerkin import Galerkin
from qhawkes.numerics.tail.general.scales.horizon import shortened
from qhawkes.numerics.tail.general.scales.stores import Stores, Terms
from qhawkes.theory.errors import NotConvergedError

# All tuned.
_ENOUGH = 5e-4  # the relative error at which refinement stops
_STRAYS, _OVERFITTED = 1e-3, 100  # A solution with more of either is passed over.
_MOST_LEFT_OUT = 0.05  # of mu: with more, the horizon is too short to tell anything
_BELOW_ONE, _ROUGHER = 0.97, 25  # Below this mu the basis suits far lags badly, so that much more is left out.
_ROUGHNESS = 7.0  # A residual cancels this many times less on the states of a cascade than on well spread points.
_LEAST_SLOPE = 0.05  # of mu in the logarithm of the gain, which is about 1/2 or more
_MOST_STORES, _MOST_WORK = 25, 1_600_000  # The second is of particles times stores squared: about 1 GB.
_USUAL, _MORE_BURSTS = Mix(leaning=0.3, renewed=0), Mix(leaning=0, renewed=0.3)
_FASTEST_STORE = 2.0  # in units of the fastest rate


@dataclass(frozen=True, kw_only=True)
class _Level:
    """One refinement. The first three are those of `shortened`, and `store_spacing` is in octaves too."""

    spacing: float
    tolerance: float
    most_octaves: float
    store_spacing: float
    particles: int
    is_cubic: bool


_LEVELS = [
    _Level(spacing=2.0, tolerance=2e-4, most_octaves=26, store_spacing=2.2, particles=1500, is_cubic=False),
    _Level(spacing=1.8, tolerance=1e-4, most_octaves=28, store_spacing=2.1, particles=2200, is_cubic=True),
    _Level(spacing=1.7, tolerance=5e-5, most_octaves=30, store_spacing=2.0, particles=3000, is_cubic=True),
    _Level(spacing=1.6, tolerance=5e-5, most_octaves=31, store_spacing=1.9, particles=4500, is_cubic=True),
    _Level(spacing=1.5, tolerance=5e-5, most_octaves=32, store_spacing=1.8, particles=6000, is_cubic=True),
]


def _is_sound(chain: Chain, pair: Eigenpair) -> bool:
    """Whether a solution is positive, does not outrun its states, and is not stuck at 1.

    At that power the stores give every eigenfunction exactly, and those of the slowest terms have eigenvalues near 0.
    The true root is there only if the mean is about to diverge.
    """
    gain_at_one = chain.whole.zumbach_norm / (1 - chain.whole.hawkes_norm)
    is_stuck = abs(pair.power - 1) + _ENOUGH < _LEAST_SLOPE * abs(math.log(gain_at_one))
    return pair.strays < _STRAYS and pair.amplification < _OVERFITTED and not is_stuck


def _solution(chain: Chain, near: float, place: int, mix: Mix, progress: Progress) -> Eigenpair | None:
    level = _LEVELS[place]
    tolerance = level.tolerance * (_ROUGHER if near < _BELOW_ONE else 1)
    short = shortened(chain, near, spacing=level.spacing, tolerance=tolerance, most_octaves=level.most_octaves)
    if not short.left_out < _MOST_LEFT_OUT * near:
        return None
    terms = Terms.of(short.model)
    slowest, fastest = terms.rates.min(), _FASTEST_STORE * terms.rates.max()
    count = math.ceil(math.log2(fastest / slowest) / level.store_spacing) + 1
    if count > _MOST_STORES:
        return None
    stores = Stores(terms, np.geomspace(slowest, fastest, count))
    particles = min(level.particles, _MOST_WORK // count**2)
    states = cascade(stores, near, particles, mix, place, partial(progress, place / len(_LEVELS)))
    pair = Galerkin(stores, states, near, is_cubic=level.is_cubic).root()
    if pair is None or not _is_sound(chain, pair):
        return None
    return replace(
        pair,
        power=pair.power - short.left_out,
        residual=_ROUGHNESS * pair.residual,
        unsettled=pair.unsettled + short.left_out,
    )


def _solutions(chain: Chain, near: float, mix: Mix, progress: Progress) -> Iterator[Eigenpair]:
    for place in range(len(_LEVELS)):
        try:
            pair = _solution(chain, near, place, mix, progress)
        except (np.linalg.LinAlgError, NotConvergedError):  # The states overflow, or the far lags cannot be measured.
            continue
        if pair:
            near = pair.power
            yield pair


@on_one_thread()
def root_over_scales(chain: Chain, near: float, progress: Progress) -> Refined:
    """Return mu of the whole model, given a guess, or `FAILED`."""
    with np.errstate(all="ignore"):
        found = refined_power(_solutions(chain, near, _USUAL, part_of(progress, 0, 0.5)), _ENOUGH)
        if found is FAILED:  # Where slow terms are weak, dormant states start too few bursts by themselves.
            found = refined_power(_solutions(chain, near, _MORE_BURSTS, part_of(progress, 0.5, 1)), _ENOUGH)
    return found
