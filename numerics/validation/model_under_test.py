"""A model under test: what the theory knows of it, and simulations sized to a budget of events."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.correlations.exact import exact_correlations
from qhawkes.numerics.models.builtin import Model, QHawkes, ZHawkes
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.kernels import Exponentials, Kernel
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import definition_of, has_memory, has_power_law
from qhawkes.numerics.moments.intensity import intensity_moments
from qhawkes.numerics.simulation.api import simulate, simulate_diffusion
from qhawkes.numerics.simulation.result import ExplosionError, NegativeIntensityError, Simulation
from qhawkes.numerics.validation.convergence import Measured
from qhawkes.numerics.validation.results import Check, Findings, LeftOut, Omission
from qhawkes.numerics.validation.scores import compare_mean
from qhawkes.numerics.validation.timing import natural_time, slowest_decay
from qhawkes.theory.errors import InputError, NoAnswerError

SCALES = (1, 4, 16, 64, 256)

# In relaxation times. The start is then forgotten to a factor of exp(-24), or exp(-16) in the second moment.
BURN_IN = 24
FEWEST_PATHS = 64
MOST_SAMPLES = 3_000_000
MOST_EFFORT = 1000
_TRIAL_PATHS = 16
_PATHS_FROM_START = 100_000  # at the effort 1, unless the budget allows fewer
_FEWEST_FROM_START = 256
_COST_OF_MEMORY = 8  # measured: an event moves each exponential of the kernel
_SHARE_FROM_START = 0.5  # of the budget

Method = TypeVar("Method", bound=Callable[..., Any])


@contextmanager
def needing_theory() -> Iterator[None]:
    """Leave a check out, with the solver's own reason, where the theory has no answer."""
    try:
        yield
    except NoAnswerError as error:
        raise LeftOut(str(error)) from error


def _once(method: Method) -> Method:
    """Keep what several checks need of a model under test, or the reason why it cannot be had."""

    @wraps(method)
    def kept(tested: ModelUnderTest, *arguments: object) -> Any:
        if (key := (method, *arguments)) not in tested._kept:
            try:
                tested._kept[key] = method(tested, *arguments)
            except LeftOut as reason:
                tested._kept[key] = reason
        if isinstance(tested._kept[key], LeftOut):
            raise tested._kept[key]
        return tested._kept[key]

    return cast(Method, kept)


def final_values(run: Simulation) -> Array:
    """Return what each path observes at the end of its grid."""
    return np.asarray(run.observed)[:, -1]


def _time_step(run: Simulation) -> float:
    """Return the time step of a run, which is infinite if the run is exact."""
    step = run.parameters.get("step")
    return step if isinstance(step, int | float) else math.inf


@dataclass(frozen=True)
class Runs:
    """A `run` and, if it has a time step, a `coarse` one with twice that step. Their difference measures its bias."""

    run: Simulation
    coarse: Simulation | None

    def bias(self, values: Callable[[Simulation], Array]) -> float:
        """Return the bias to allow in the mean of a value of each path."""
        return 0.0 if self.coarse is None else abs(float(values(self.run).mean() - values(self.coarse).mean()))

    def measure(self, values: Callable[[Simulation], Array]) -> Measured:
        """Average a value of each path."""
        found = values(self.run)
        error = float(found.std(ddof=1)) / math.sqrt(found.size)
        return Measured(float(found.mean()), error, self.bias(values), found.size)

    def compare(
        self, name: str, scale: int | None, values: Callable[[Simulation], Array], theory: float, error: float
    ) -> Check:
        """Score the mean of a value of each path. The bias of the step is allowed, and so is the theory's `error`."""
        return compare_mean(name, scale, values(self.run), theory=theory, allowance=error + self.bias(values))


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
    _kept: dict[tuple[object, ...], Any] = field(default_factory=dict)
    _broken: dict[int, Omission] = field(default_factory=dict)

    def seed_for(self, purpose: str) -> int:
        """Return a seed that no other part of the validation uses."""
        words = [self.seed, zlib.crc32(f"{self.label}: {purpose}".encode())]
        return int(np.random.SeedSequence(words).generate_state(1, np.uint64)[0])

    def at_each_scale(self, name: str, check: Callable[[int], Findings], *, most: int | None = None) -> Findings:
        """Make a check at every scale, or the `most` smallest, where it applies and the process has not broken down."""
        for scale in self.scales[:most]:
            if scale in self._broken:
                continue
            try:
                yield from check(scale)
            except LeftOut as reason:
                yield Omission(name=name, scales=(scale,), reason=str(reason))
            except (ExplosionError, NegativeIntensityError, InputError) as cause:
                # A model may be meant for large T alone, and have a negative rate or root below. That is no fault.
                fails = isinstance(cause, ExplosionError) or scale == max(self.scales)
                self._broken[scale] = Omission(name="every check", scales=(scale,), reason=str(cause), fails=fails)
                yield self._broken[scale]

    # What the model is.

    @property
    def is_process(self) -> bool:
        """Whether the model is defined outright, and so runs on generated code."""
        return isinstance(self.model, ProcessModel)

    @cached_property
    def definition(self) -> Definition:
        """The model as a Markov process."""
        with needing_theory():
            return definition_of(self.model, periodic=True)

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

    @property
    def has_power_law(self) -> bool:
        """Whether some kernel is a power law, so that no finite state makes the process Markov."""
        return has_power_law(self.model)

    def require_events(self) -> None:
        """Leave a check out if nothing would ever happen."""
        if not self.is_process and not self.kernels.baseline:
            raise LeftOut("with baseline 0, a path that starts empty has no events")

    # What the theory knows.

    @_once
    def moment(self, order: int, scale: int | None) -> tuple[float, float]:
        """Return a stationary moment of what is observed, and its error, at a scale or in the limit."""
        with needing_theory():
            moments = intensity_moments(self.model, order=order, scale=scale)
        return moments.values[-1], moments.errors[-1]

    @_once
    def _require_correlations(self) -> None:
        """The solver of C and D refuses exactly where E[lambda^2] is infinite, which leverage does not change."""
        with needing_theory():
            exact_correlations(replace(self.kernels, leverage=None), [0.0])

    def require_finite(self, order: int, scale: int) -> None:
        """Leave a check out unless the moment that sets its variance is finite."""
        if self.has_power_law:
            if order > 2:
                raise LeftOut(f"its variance needs the moment of order {order}, which is not known for a power law")
            self._require_correlations()
        # Kernels lose each moment at the same parameters at every scale.
        elif not math.isfinite(self.moment(order, scale if self.is_process else 1)[0]):
            raise LeftOut(f"its variance is infinite, as the moment of order {order} is")

    @cached_property
    def natural_time(self) -> float:
        """A time in which the state moves appreciably from its start."""
        return natural_time(self.definition)

    @_once
    def relaxation_time(self, scale: int) -> float:
        """Return the time in which the moments forget the start by a factor e."""
        if self.has_power_law:
            raise LeftOut("a power law never forgets its start, so no run is stationary")
        if not math.isfinite(self.moment(1, scale)[0]):
            raise LeftOut("the mean is infinite, and so is the expected cost of a stationary run")
        if not self.is_process:
            return self._relaxation_of_kernels()
        order = 2 if math.isfinite(self.moment(2, scale)[0]) else 1
        with needing_theory():
            rate = slowest_decay(self.model, order, scale)
        if rate <= 0:
            raise LeftOut("a moment of the state never settles, so no run is known to be stationary")
        return 1 / rate

    @_once
    def _relaxation_of_kernels(self) -> float:
        leverage = self.kernels.leverage
        slowest = min(leverage.rates) if isinstance(leverage, Exponentials) else math.inf
        with needing_theory():
            return float(1 / min(slowest_decay(replace(self.kernels, leverage=None), 1, 1), slowest))

    # What a run costs.

    def budget(self, scale: int) -> float:
        """Return the events for one run: more where the gap to the limit is small, and fewer where each costs more."""
        kernels: list[Kernel | None] = []
        if not self.is_process:
            kernels = [self.kernels.hawkes, *self.kernels.zumbach, self.kernels.leverage]
        terms = sum(len(kernel.rates) if isinstance(kernel, Exponentials) else 30 for kernel in kernels if kernel)
        # Measured, against an event of ZHawkes.
        cost = 1 if isinstance(self.model, ZHawkes) else 2 if self.is_process else 4 + terms / 6
        cost *= _COST_OF_MEMORY if self.is_process and has_memory(self.model) else 1
        weight = math.sqrt(scale / 16) if len(self.scales) > 1 else 1.0
        return self.events * self.effort * (max(1.0, weight) if self.sampled else weight) / cost

    @_once
    def trial_cost(self, scale: int, horizon: float) -> float:
        """Return the events and time steps of one path from the start, as trial runs of growing length find them."""
        for time in horizon / 4.0 ** np.arange(6, -1, -1):
            run = self.simulate("trial", scale, horizon=float(time), paths=_TRIAL_PATHS)
            cost = 1 + run.events / run.paths + time / _time_step(run)
            if cost * _TRIAL_PATHS > self.budget(scale) / 4:
                break
        return float(cost * horizon / time)

    def _too_costly(self, runs: str, shortfall: float) -> LeftOut:
        effort = math.ceil(self.effort * shortfall)
        return LeftOut(f"{runs} take too many events" + (f": raise the effort to {effort}" * (effort <= MOST_EFFORT)))

    def duration(self, scale: int, events: float, *, relaxation: float | None = None) -> float:
        """Return the time that holds so many events, if that is enough for stationary paths."""
        self.require_events()
        relaxation = relaxation or self.relaxation_time(scale)
        if self.is_process:
            rate = self.trial_cost(scale, 8 * relaxation) / (8 * relaxation)
        else:
            rate = scale * self.moment(1, scale)[0]
        least, duration = 2 * FEWEST_PATHS * BURN_IN * relaxation, events / rate
        if duration < least:
            raise self._too_costly("stationary paths", least / duration)
        return float(duration)

    # Runs.

    def simulate(self, purpose: str, scale: int, **options: Any) -> Simulation:
        """Run the simulator under test."""
        return simulate(self.model, scale=scale, seed=self.seed_for(f"{purpose} at {scale}"), **options)

    def _runs(self, purpose: str, run: Callable[..., Simulation]) -> Runs:
        first = run(purpose)
        step = _time_step(first)
        return Runs(first, run(f"coarse {purpose}", step=2 * step) if math.isfinite(step) else None)

    def runs(self, purpose: str, scale: int, **options: Any) -> Runs:
        """Simulate, and once more with twice the time step if there is one."""
        return self._runs(purpose, partial(self.simulate, scale=scale, **options))

    def stationary_paths(
        self,
        purpose: str,
        scale: int,
        duration: float,
        *,
        spacing: float | None = None,
        multiple: int = 1,
        relaxation: float | None = None,
    ) -> Runs:
        """Share a duration among paths that have forgotten their start, on a grid of a `multiple` of `spacing`."""
        burn_in = BURN_IN * (relaxation or self.relaxation_time(scale))
        paths = 4 * FEWEST_PATHS if duration > 32 * FEWEST_PATHS * burn_in else FEWEST_PATHS
        options: dict[str, Any] = {"horizon": duration / paths}
        if spacing is not None:
            cells = multiple * math.ceil(duration / paths / spacing / multiple)
            options = {"record": "grid", "spacing": spacing, "horizon": float(f"{cells * spacing:.12g}")}
        return self.runs(purpose, scale, paths=paths, burn_in=burn_in, **options)

    @_once
    def stationary_runs(self, scale: int) -> Runs:
        """Return the stationary paths that several checks share."""
        duration, spacing = self.duration(scale, self.budget(scale)), None
        if self.sampled:
            spacing = float(f"{max(self.relaxation_time(scale) / 2, duration / MOST_SAMPLES):.3g}")
        return self.stationary_paths("run", scale, duration, spacing=spacing)

    def samples(self, scale: int, name: str) -> Array:
        """Return "intensity", or a state variable, on the grid of the stationary run: a row for each path."""
        run = self.stationary_runs(scale).run
        return np.asarray(run.intensity if name == "intensity" else run.state(name))

    def _from_start(self, paths: float) -> dict[str, Any]:
        time = self.natural_time
        return {"horizon": time, "spacing": time, "record": "grid", "paths": int(paths)}

    def affordable_paths(self, scale: int, *, most: float) -> int:
        """Return how many paths to run from the start to the natural time."""
        return self.paths_for(self.trial_cost(scale, self.natural_time), scale, most=most)

    def paths_for(self, cost: float, scale: int, *, most: float) -> int:
        """Return how many paths to run from the start, if each takes so many events."""
        affordable = _SHARE_FROM_START * self.budget(scale) / cost
        if affordable < _FEWEST_FROM_START:
            raise self._too_costly("paths from the start", _FEWEST_FROM_START / affordable)
        return int(min(affordable, most))

    @_once
    def runs_from_start(self, scale: int) -> Runs:
        """Return many paths from the start to the natural time."""
        paths = self.affordable_paths(scale, most=min(_PATHS_FROM_START * self.effort, MOST_SAMPLES))
        return self.runs("start", scale, **self._from_start(paths))

    def limit_from_start(self) -> Runs:
        """Return the same for the limit diffusion."""
        return self.limit_runs(**self._from_start(min(_PATHS_FROM_START * self.effort, MOST_SAMPLES)))

    def limit_runs(self, **options: Any) -> Runs:
        """Simulate the limit, and once more with twice the time step if there is one."""
        return self._runs(
            "limit",
            lambda purpose, **step: simulate_diffusion(self.model, seed=self.seed_for(purpose), **options, **step),
        )
