"""How far a model as it stands, at T = 1, is from its limit. That needs many events within each of its memories."""

import math

from qhawkes.numerics.common.values import Number
from qhawkes.numerics.law.checks import moments_up_to_two
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.processes import definition_of

_NEAR = 1.1  # chosen: standard deviations within this factor get no note
_MANY_EVENTS = 100.0  # chosen: nor does a memory that holds so many, if the deviations cannot be compared


def _spread(model: Model, of: str | None, scale: Number | None) -> tuple[float, float]:
    """The exact mean and standard deviation. They may be infinite, and are NaN where they are not known."""
    found = moments_up_to_two(model, of, scale)
    mean, square = (found.get(order, (math.nan,))[0] for order in (1, 2))
    return mean, math.sqrt(max(square - mean**2, 0)) if math.isfinite(square) else square


def _events_in_memory(model: Model, mean: float) -> float:
    """The mean number of events within the shortest memory of a model's kernels, at T = 1."""
    if (given := model.as_kernels()) is None:
        return math.nan
    kernels = given.as_qhawkes()
    parts = [part for part in (kernels.hawkes, kernels.leverage, *kernels.zumbach) if isinstance(part, Exponentials)]
    return mean / max((rate for part in parts for rate in part.rates), default=math.nan)


def distance_from_limit(model: Model, of: str | None, name: str) -> list[str]:
    """Return a note if the limit is far from the model at T = 1."""
    process = definition_of(model, periodic=True).numeric
    if not (process.events and process.is_scaled):
        return []
    (mean, own), (_, limit) = _spread(model, of, 1), _spread(model, of, None)
    events = _events_in_memory(model, mean if of is None else _spread(model, None, 1)[0])
    facts = [f"its shortest memory holds {events:.2g} events on average"] * (events < _MANY_EVENTS)
    if own > _NEAR * limit or limit > _NEAR * own:
        sizes = ["infinite" if math.isinf(size) else f"{size:.3g}" for size in (own, limit)]
        facts.append(f"the standard deviation of {name} is {sizes[0]}, against {sizes[1]} here")
    elif math.isfinite(own) and math.isfinite(limit):
        return []
    return [f"this limit is not the model at T = 1, where {' and '.join(facts)}; `--scale 1` gives that law"] * bool(
        facts
    )
