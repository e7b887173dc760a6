"""A Hawkes kernel whose rates span many decades, brought within the reach of a simulation.

The trend sees a term that is far faster than itself as instantaneous, and one that is far slower as constant. Only the
norm of such a term matters, so its rate can be moved in. The exact variance of the intensity shows what that changes.
"""

import math
from dataclasses import replace

import numpy as np

from qhawkes.numerics.law.checks import exact_moments
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.kernels import Exponentials

_SLOWEST, _FASTEST = 1 / 300, 100  # tuned: in units of the rates of the trend
_MOST_CHANGE = 0.01  # chosen: of the standard deviation of the intensity


def narrowed(model: Model) -> tuple[QHawkes, str] | None:
    """Return the model with its extreme rates moved in, and a note. None if there are none, or if it would matter."""
    if not (isinstance(model, QHawkes) and isinstance(model.hawkes, Exponentials)):
        return None
    trend = [rate for k in (*model.zumbach, model.leverage) if isinstance(k, Exponentials) for rate in k.rates]
    rates = np.array(model.hawkes.rates)
    moved = np.clip(rates, _SLOWEST * min(trend, default=0), _FASTEST * max(trend, default=math.inf))
    if np.all(moved == rates):
        return None
    other = replace(
        model, hawkes=Exponentials(amplitudes=list(model.hawkes.amplitudes * moved / rates), rates=list(moved))
    )
    moments = [exact_moments(each, None) for each in (model, other)]
    if not all(2 in each for each in moments):
        return None
    old, new = (math.sqrt(each[2][0] - each[1][0] ** 2) for each in moments)
    if abs(new / old - 1) > _MOST_CHANGE:
        return None
    return other, (
        f"Hawkes rates outside {moved.min():.3g} to {moved.max():.3g} were moved to those ends, with their norms "
        f"kept; that changes the standard deviation of the intensity by {new / old - 1:.2%}, which the errors leave out"
    )
