"""The dynamics of a process defined outright, as a `Stepper` for `simulate`."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.values import Number, positive
from qhawkes.numerics.models.builtin import JumpLaw
from qhawkes.numerics.simulation.process import loops
from qhawkes.numerics.simulation.process.source import bound_source, values_source
from qhawkes.numerics.simulation.result import ExplosionError, NegativeIntensityError
from qhawkes.theory.errors import InputError
from qhawkes.theory.process import JumpProcess

if TYPE_CHECKING:
    from qhawkes.numerics.models.process_model import ProcessModel

_POINTER = numba.types.CPointer(numba.float64)


@cache
def _compiled(source: str) -> Any:
    """Compile a function written by `source.py`. The cache keeps it alive, as the loops know only its address."""
    names: dict[str, Any] = {"math": math}
    exec(source, names)
    return numba.cfunc(numba.void(_POINTER, _POINTER), error_model="numpy")(names["function"])


@dataclass(frozen=True, kw_only=True, eq=False)
class ProcessStepper:
    """Holds source and numbers only, so that it can be sent to another process, which compiles it on first use."""

    state_names: tuple[str, ...]
    initial: tuple[float, ...]
    parameters: Mapping[str, Any]
    exact: bool
    sources: tuple[str, str, str]
    numbers: tuple[Any, ...]

    @property
    def method(self) -> str:
        """How events are found."""
        if self.exact:
            return "exact thinning, on generated code"
        return f"Runge-Kutta time change with a local error of {loops.TOLERANCE:g}, on generated code"

    def intensity(self, state: Array) -> float:
        """Return lambda in a state."""
        out = ctypes.c_double()
        _compiled(self.sources[0]).ctypes((ctypes.c_double * len(state))(*state), ctypes.byref(out))
        return out.value

    def advance(
        self,
        state: Array,
        stream: loops.Stream,
        time: float,
        until: float,
        times: Array,
        marks: Array,
    ) -> tuple[float, int, float, float]:
        """Run to the time `until`, or until the buffers are full."""
        model = loops.Dynamics(*(_compiled(source).address for source in self.sources), *self.numbers)
        loop = loops.thin if self.exact else loops.integrate
        status, time, count, integral, square = loop(model, state, stream, time, until, times, marks)
        if status == loops.FINE:
            return time, count, integral, square
        where = ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.state_names, state, strict=True))
        where = f"at the time {time:.6g}, near {where}"
        if status == loops.NEGATIVE:
            raise NegativeIntensityError(f"the intensity turns negative {where}; keep it positive, as with max(0, ...)")
        if status == loops.UNDEFINED:
            raise ExplosionError(f"the process overflows or is not defined {where}; check its roots, logs and growth")
        raise ExplosionError(f"time stops advancing {where}: the process explodes or leaves its domain there; tame it")


def _affine(process: JumpProcess) -> tuple[list[float], list[float]] | None:
    """Return drive and decay, if each variable follows dx/dt = drive - decay x."""
    drive, decay = [], []
    for x, flow in zip(process.state, process.flow, strict=True):
        if not (flow.free_symbols <= {x} and flow.is_polynomial(x) and (slope := sp.expand(flow).diff(x)).is_number):
            return None
        drive.append(float(flow.xreplace({x: sp.S.Zero})))
        decay.append(-float(slope))
    return drive, decay


def stepper_of(model: ProcessModel, scale: Number) -> ProcessStepper:
    """Generate the code of a model at scale T."""
    definition = model.definition.at_scale(positive(scale, "scale"))
    process = definition.numeric
    affine = _affine(process)
    between = bound_source(process) if affine else values_source([*process.flow, process.intensity], process)
    levels = np.cumsum([float(chance) for chance in process.mark.probabilities], dtype=float)
    described = asdict(model)
    if isinstance(model.jumps, JumpLaw):
        described["jumps"] = {"law": model.jumps.name, "kurtosis": float(model.jumps.moment(4))}
    stepper = ProcessStepper(
        state_names=model.state_names,
        initial=tuple(map(float, definition.start)),
        parameters={"model": "process", **described},
        exact=affine is not None,
        sources=(values_source([process.intensity], process), between, values_source(process.jump, process)),
        numbers=(
            float(process.clock),
            *(np.array(numbers, dtype=float) for numbers in (*(affine or ([], [])), process.mark.values)),
            levels,
        ),
    )
    first = stepper.intensity(np.array(stepper.initial))
    if not 0 <= first < math.inf:
        raise InputError(f"process.intensity is {first:g} at the start; give another state in process.start")
    return stepper
