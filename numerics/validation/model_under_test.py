"""A model under test: what the theory knows of it, and simulations sized to a budget of events."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qhawkes.numerics.correlations.exact import exact_correlations
from qhawkes.numerics.models.builtin import Model, QHawkes, ZHawkes
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import jump_process
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.moments.solver import sparse_matrix
from qhawkes.numerics.simulation.api import simulate
from qhawkes.numerics.simulation.result import ExplosionError, NegativeIntensityError, Simulation
from qhawkes.numerics.validation.results import Findings, LeftOut, Omission
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.moments.monomials import moment_generator
from qhawkes.theory.process import SCALE

SCALES = (1, 4, 16, 64, 256)

# In relaxation times. The start is then forgotten to a factor of exp(-24), or exp(-16) in the second moment.
BURN_IN = 24
FEWEST_PATHS = 64
MOST_SAMPLES = 3_000_000


@contextmanager
def needing_theory() -> Iterator[None]:
    """Leave a check out, with the solver's own reason, where the theory has no answer."""
    try:
        yield
    except NoAnswerError as error:
        raise LeftOut(str(error)) from error


@dataclass(kw_only=True)
class ModelUnderTest:
    """A model, with the `events` to spend on it at T = 16. `sampled` runs also keep the state on a grid."""

    model: Model
    label: str
    seed: int
    effort: float
    events: float = 8e7
    scales: Sequence[int] = SCALES
    sampled: bool = False
    _runs: dict[int, Simulation] = field(default_factory=dict)
    _moments: dict[tuple[int | None, int], tuple[float, float] | str] = field(default_factory=dict)

    def seed_for(self, purpose: str) -> int:
        """Return a seed that no other part of the validation uses."""
        words = [self.seed, zlib.crc32(f"{self.label}: {purpose}".encode())]
        return int(np.random.SeedSequence(words).generate_state(1, np.uint64)[0])

    def at_each_scale(self, name: str, check: Callable[[int], Findings]) -> Findings:
        """Make a check at every scale where it applies."""
        for scale in self.scales:
            try:
                yield from check(scale)
            except LeftOut as reason:
                yield Omission(name=name, scales=(scale,), reason=str(reason))
            except (ExplosionError, NegativeIntensityError) as cause:
                yield Omission(name=name, scales=(scale,), reason=str(cause), fails=True)

    @cached_property
    def built_in(self) -> ZHawkes | QHawkes | None:
        """The model itself, or the built-in model that a process spells out, if there is one."""
        return self.model.as_kernels()

    @property
    def kernels(self) -> QHawkes:
        """The model, described by its kernels."""
        if self.built_in is None:
            raise LeftOut("it needs a model that kernels can describe")
        return self.built_in.as_qhawkes()

    @cached_property
    def _all_kernels(self) -> list[Kernel]:
        if isinstance(self.model, ProcessModel):
            return []
        return [k for k in (self.kernels.hawkes, *self.kernels.zumbach, self.kernels.leverage) if k is not None]

    @property
    def has_power_law(self) -> bool:
        """Whether some kernel is a power law, so that no finite state makes the process Markov."""
        return any(isinstance(kernel, PowerLaw) for kernel in self._all_kernels)

    def require_events(self) -> None:
        """Leave a check out if nothing would ever happen."""
        if not isinstance(self.model, ProcessModel) and not self.model.as_qhawkes().baseline:
            raise LeftOut("with baseline 0, a path that starts empty has no events")

    def moment(self, order: int, scale: int | None) -> tuple[float, float]:
        """Return the stationary E[lambda^order], and its error, at a scale or in the limit."""
        if (scale, order) not in self._moments:
            try:
                moments = intensity_moments(self.model, order=order, scale=scale)
                for lower, pair in enumerate(zip(moments.values, moments.errors, strict=True), start=1):
                    self._moments[scale, lower] = pair
            except NoAnswerError as error:
                self._moments[scale, order] = str(error)
        if isinstance(known := self._moments[scale, order], str):
            raise LeftOut(known)
        return known

    def require_finite(self, order: int, scale: int) -> None:
        """Leave a check out unless the moment that sets its variance is finite."""
        if self.has_power_law:
            if order > 2:
                raise LeftOut(f"its variance needs E[lambda^{order}], which is not known for a power law")
            if self._power_law_refusal:
                raise LeftOut(self._power_law_refusal)
        # Kernels lose each moment at the same parameters at every scale.
        elif math.isinf(self.moment(order, scale if isinstance(self.model, ProcessModel) else 1)[0]):
            raise LeftOut(f"its variance is infinite, as E[lambda^{order}] is")

    @cached_property
    def _power_law_refusal(self) -> str | None:
        """The solver of C and D refuses exactly where E[lambda^2] is infinite, which leverage does not change."""
        try:
            exact_correlations(replace(self.kernels, leverage=None), [0.0])
        except NoAnswerError as error:
            return str(error)
        return None

    def top_eigenvalue(self, order: int, scale: int) -> float:
        """Return the rate at which E[lambda^order] grows, or minus that at which it forgets the start."""
        model = self.model if isinstance(self.model, ProcessModel) else replace(self.kernels, leverage=None)
        with needing_theory():
            generator = moment_generator(jump_process(model), scale=scale).rounded()
            blocks = generator.blocks(generator.power(order), most=1500)
        spectra = (np.linalg.eigvals(sparse_matrix(generator, block).toarray()) for block in blocks)
        return max((float(spectrum.real.max()) for spectrum in spectra), default=-1.0)

    def relaxation_time(self, scale: int) -> float:
        """Return the time in which the moments forget the start by a factor e."""
        if self.has_power_law:
            raise LeftOut("a power law never forgets its start, so no run is stationary")
        if math.isinf(self.moment(1, scale)[0]):
            raise LeftOut("the mean intensity is infinite, and so is the expected cost of a stationary run")
        if not isinstance(self.model, ProcessModel):
            return self._kernel_relaxation_time
        rate = self.top_eigenvalue(2 if math.isfinite(self.moment(2, scale)[0]) else 1, scale)
        if rate >= 0:
            raise LeftOut("a moment of the state never settles, so no run is known to be stationary")
        return -1 / rate

    @cached_property
    def _kernel_relaxation_time(self) -> float:
        leverage = self.kernels.leverage
        slowest = min(leverage.rates) if isinstance(leverage, Exponentials) else math.inf
        return 1 / min(-self.top_eigenvalue(1, 1), slowest)

    def event_rate(self, scale: int) -> float:
        """Return the stationary number of events in a unit of time."""
        clock = float(self.model.numeric.clock.subs(SCALE, scale)) if isinstance(self.model, ProcessModel) else scale
        rate = clock * self.moment(1, scale)[0]
        if not rate > 0:
            raise LeftOut("the stationary mean intensity is not positive, so there are no events to count")
        return rate

    def budget(self, scale: int) -> float:
        """Return the events for one run: more where the gap to the limit is small, and fewer where each costs more."""
        terms = sum(len(kernel.rates) if isinstance(kernel, Exponentials) else 30 for kernel in self._all_kernels)
        cost = 1 if isinstance(self.model, ZHawkes) else 4 + terms / 6
        weight = math.sqrt(scale / 16)
        return self.events * self.effort * (max(1.0, weight) if self.sampled else weight) / cost

    def duration(self, scale: int, events: float) -> float:
        """Return the time that holds so many events, if that is enough for stationary paths."""
        self.require_events()
        least = 2 * FEWEST_PATHS * BURN_IN * self.relaxation_time(scale)
        duration = events / self.event_rate(scale)
        if duration < least:
            effort = math.ceil(self.effort * least / duration)
            remedy = f": raise the effort to {effort}" if effort <= 1000 else ""
            raise LeftOut(f"stationary paths take too many events{remedy}")
        return duration

    def simulate(self, purpose: str, scale: int, **options: Any) -> Simulation:
        """Run the simulator under test."""
        return simulate(self.model, scale=scale, seed=self.seed_for(f"{purpose} at {scale}"), **options)

    def stationary_run(self, scale: int) -> Simulation:
        """Return independent paths that have forgotten their start. Several checks share them."""
        if scale not in self._runs:
            duration, relaxation = self.duration(scale, self.budget(scale)), self.relaxation_time(scale)
            paths = 4 * FEWEST_PATHS if duration > 32 * FEWEST_PATHS * BURN_IN * relaxation else FEWEST_PATHS
            options: dict[str, Any] = {"horizon": duration / paths}
            if self.sampled:
                samples = math.ceil(min(2 * duration / relaxation, MOST_SAMPLES) / paths)
                spacing = float(f"{duration / paths / samples:.3g}")
                options = {"record": "grid", "spacing": spacing, "horizon": samples * spacing}
            self._runs[scale] = self.simulate("run", scale, paths=paths, burn_in=BURN_IN * relaxation, **options)
        return self._runs[scale]

    def samples(self, scale: int, name: str) -> Any:
        """Return "intensity", or a state variable, on the grid of the stationary run: a row for each path."""
        if isinstance(self.model, ProcessModel):
            raise LeftOut("sampling a process defined outright is too slow for it: give the model by its kernels")
        run = self.stationary_run(scale)
        return run.intensity if name == "intensity" else run.state(name)
