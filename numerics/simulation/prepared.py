"""A run that is ready to start: its engine and plan, and what a reader of the result should know."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from qhawkes.numerics.common.results import Json
from qhawkes.numerics.models.builtin import JumpLaw, Model
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.simulation.engine import Engine
from qhawkes.numerics.simulation.plan import Plan


class Coarser(NamedTuple):
    """A run with a longer step. Its mean differs from that of the main run by `gain` times the main run's bias."""

    engine: Engine
    plan: Plan
    gain: float


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """`trace` is Tr K, and is infinite where it does not bound the growth. The rates count events a unit time."""

    engine: Engine
    plan: Plan
    parameters: Mapping[str, Json]
    notes: tuple[str, ...]
    kernel_error: float = 0.0
    trace: float = math.inf
    first_rate: float = 0.0
    least_rate: float = 0.0
    observed_name: str | None = None
    has_intensity: bool = True
    random: bool = True
    coarser: Coarser | None = None


def describe(model: Model) -> dict[str, Json]:
    """Turn a model into what JSON can hold."""
    if isinstance(model, ProcessModel):
        return {"model": "process", **{f.name: _as_written(getattr(model, f.name)) for f in fields(model)}}
    return _by_type(model)


def _by_type(value: Any) -> Any:
    if is_dataclass(value):
        return {"type": type(value).__name__, **{f.name: _by_type(getattr(value, f.name)) for f in fields(value)}}
    if isinstance(value, tuple):
        return [_by_type(item) for item in value]
    return float(value) if isinstance(value, Fraction) else value


def _as_written(value: Any) -> Any:
    if isinstance(value, JumpLaw):
        return {"law": value.name, "kurtosis": float(value.moment(4))}
    if isinstance(value, Mapping):
        return {name: _as_written(item) for name, item in value.items()}
    return [_as_written(item) for item in value] if isinstance(value, tuple) else value
