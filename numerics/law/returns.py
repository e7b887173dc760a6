"""The size of the return over a short time.

Over a time dt too short for the variance rate V to change, the return is sqrt(V dt) times a standard normal variable N.
So R = |return| / sqrt(dt) has log R = log(V) / 2 + log |N|, and the density of log R is a convolution.
"""

import math

import numpy as np
from scipy.special import gammaln

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.law.axis import Axis
from qhawkes.numerics.law.mixture import Mixture
from qhawkes.numerics.law.panels import PiecewiseChebyshev
from qhawkes.numerics.law.table import LOG_TINY, DensityTable

# In e-foldings of V.
_BEYOND = 50.0  # derived: a variance this far past its table adds less than exp(-25) to any density
_MARGIN = 6.0  # tuned: the table of R ends this far before that of V
_BELOW = 60.0  # chosen: below this, the density of R is a power law to rounding
_LARGEST_NORMAL = 39.0  # derived: its density underflows
_PANELS = 12
_HALVINGS = 8


def log_amplitude_gain(mu: float, factor: float) -> float:
    """Return log E[(factor N^2)^mu]. By Breiman's lemma, the tail of R has that times the amplitude of V / factor.

    >>> round(math.exp(log_amplitude_gain(2, 1)), 12)
    3.0
    """
    return mu * math.log(2 * factor) + float(gammaln(mu + 0.5)) - math.log(math.pi) / 2


def size_of_return(variance: Mixture, factor: float, *, is_heavy: bool, tolerance: float) -> Mixture:
    """Return the law of R when V is `factor` times a quantity with the law `variance`."""
    rules = [(weight, table, *table.nodes(*(table.ends + [-_BEYOND, _BEYOND]))) for weight, table in variance.parts]
    values = np.concatenate([table.axis.value(points) for _, table, points, _ in rules])
    log_weights = np.concatenate([math.log(weight) + log_weights for weight, _, _, log_weights in rules])
    usable = (values > 0) & np.isfinite(values)
    middle = math.log(factor * variance.quantile(np.array([0.5]), upper=True)[0]) / 2
    farthest = math.log(factor * max(float(table.axis.value(table.ends[1])) for table in variance.tables))
    high = (farthest - _MARGIN) / 2 if is_heavy else farthest / 2 + math.log(_LARGEST_NORMAL)
    return _convolved(np.log(factor * values[usable]), log_weights[usable], middle, high, tolerance)


def size_of_normal(variance: float, tolerance: float) -> Mixture:
    """Return the law of R when V is constant."""
    middle = math.log(variance) / 2
    return _convolved(np.array([2 * middle]), np.zeros(1), middle, middle + math.log(_LARGEST_NORMAL), tolerance)


def _convolved(log_variances: Array, log_weights: Array, middle: float, high: float, tolerance: float) -> Mixture:
    """Tabulate log R around `middle` and up to `high`, from a quadrature rule for log V."""

    def log_density(points: Array) -> Array:
        found = np.empty(len(points))
        for place, point in enumerate(points):
            square = 2 * point - log_variances  # log N^2
            terms = log_weights + (square - np.exp(np.minimum(square, -LOG_TINY / 2))) / 2
            top = terms.max()
            found[place] = top + np.log(np.exp(terms[terms > top - _BEYOND] - top).sum())
        return found

    low = min(middle, float(log_variances[log_weights > -_BEYOND].min()) / 2) - _BELOW / 4
    breaks = middle + np.sinh(np.linspace(np.arcsinh(low - middle), np.arcsinh(high - middle), _PANELS + 1))

    def allowed(found: Array) -> Array:
        return np.where(found.max(axis=1) < LOG_TINY, tolerance**0.5, tolerance) * (1 + np.abs(found).max(axis=1))

    panels = PiecewiseChebyshev.fit(log_density, breaks, allowed=allowed, halvings=_HALVINGS)
    return Mixture([1.0], [DensityTable(Axis(0, math.inf), panels)])
