"""The paper's parametric kernel: K = diag(phi) + k k, with phi = g tau^-alpha and k = k0 exp(-omega tau)."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from qhawkes.numerics.common.arrays import Array, Mask
from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.optimiser import Box
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.market.fit.constraints import LEAST_BASELINE, with_dof
from qhawkes.numerics.market.fit.estimation import START_DOF, KernelFit, QarchEstimate, maximum_likelihood
from qhawkes.numerics.market.fit.likelihood import moment_equations
from qhawkes.numerics.market.fit.sample import ReturnSample, sample_of
from qhawkes.numerics.market.inference.results import attributes, estimate_columns, estimate_text
from qhawkes.numerics.market.inputs import Returns
from qhawkes.numerics.models.qarch import QARCH, lag_range

# The coordinates are baseline, g, alpha, k0^2 and omega: the variance is linear in k0^2, and flat in k0 at 0.
NAMES = ("baseline", "g", "alpha", "k0", "omega")
BOUNDS = Box(np.array([LEAST_BASELINE, 0, 0, 0, 1e-3]), np.array([np.inf, np.inf, 4, np.inf, 2]))
# The 0.1% point of chi-square with two degrees of freedom: a guide only, since omega means nothing when k0 = 0.
CRITICAL_RATIO = 13.8
# If more of an endless k^2 than this lay beyond the last lag, the cut would set its memory, and not omega.
_MOST_CUT = 0.25
_ALPHAS = (0.1, 0.3, 0.5, 0.75, 1.0, 1.5, 2.5)  # with _OMEGAS, the grid of the first estimate
_OMEGAS = (0.01, 0.03, 0.06, 0.1, 0.16, 0.25, 0.5, 1.0)
_ORDERS = np.arange(3)[:, None]
# Each attribute of `ParametricFit` that is an estimate, with its key in JSON and its label.
_ESTIMATES = {
    "g": ("g", Formula("g", "g")),
    "alpha": ("alpha", Formula("alpha", r"\alpha")),
    "k0": ("k0", Formula("k0", "k_0")),
    "omega": ("omega", Formula("omega", r"\omega")),
    "baseline": ("baseline", "baseline"),
    "dof": ("dof", "dof"),
    "hawkes_norm": ("n_h", Formula("n_H", "n_H")),
    "zumbach_norm": ("n_z", Formula("n_Z", "n_Z")),
    "trace": ("trace", Formula("Tr K", r"\mathrm{Tr}\,K")),
}


@dataclass(frozen=True, eq=False)
class ParametricVariance:
    """sigma^2 = baseline + g sum tau^-alpha r^2 + k0^2 (sum exp(-omega tau) r)^2."""

    lag: Array

    def shapes(self, parameters: Array) -> tuple[Array, Array]:
        """Return tau^-alpha and exp(-omega tau), each above its first two derivatives in its own parameter."""
        lag = self.lag
        return (-np.log(lag)) ** _ORDERS * lag ** -parameters[2], (-lag) ** _ORDERS * np.exp(-parameters[4] * lag)

    def _sums(self, parameters: Array, past: Array, orders: int) -> tuple[Array, Array]:
        power, decay = self.shapes(parameters)
        return power[:orders] @ past**2, decay[:orders] @ past

    def value(self, parameters: Array, past: Array) -> Array:
        activity, trend = self._sums(parameters, past, 1)
        return parameters[0] + parameters[1] * activity[0] + parameters[3] * trend[0] ** 2

    def jacobian(self, parameters: Array, past: Array) -> Array:
        activity, trend = self._sums(parameters, past, 2)
        by_omega = 2 * parameters[3] * trend[0] * trend[1]
        return np.array([np.ones(past.shape[1]), activity[0], parameters[1] * activity[1], trend[0] ** 2, by_omega])

    def curvature(self, parameters: Array, past: Array, weights: Array) -> Array:
        activity, trend = self._sums(parameters, past, 3)
        matrix = np.zeros((5, 5))
        matrix[1, 2] = matrix[2, 1] = activity[1] @ weights
        matrix[2, 2] = parameters[1] * activity[2] @ weights
        matrix[3, 4] = matrix[4, 3] = 2 * (trend[0] * trend[1]) @ weights
        matrix[4, 4] = 2 * parameters[3] * (trend[1] ** 2 + trend[0] * trend[2]) @ weights
        return matrix

    def norms(self, parameters: Array) -> tuple[Array, Array]:
        """Return n_H and n_Z, and their gradients as two rows."""
        power, decay = self.shapes(parameters)
        hawkes, zumbach = power.sum(axis=1), decay @ decay[0]
        slopes = [
            [0, hawkes[0], parameters[1] * hawkes[1], 0, 0],
            [0, 0, 0, zumbach[0], 2 * parameters[3] * zumbach[1]],
        ]
        return np.array([parameters[1] * hawkes[0], parameters[3] * zumbach[0]]), np.array(slopes)


def moment_estimate(sample: ReturnSample) -> Array:
    """Solve the moment conditions for baseline, g and k0^2 on a grid, and keep the best alpha and omega."""
    lag = lag_range(sample.lags)
    powers, decays = lag ** -np.array(_ALPHAS)[:, None], np.exp(-np.outer(_OMEGAS, lag))

    def terms_of(past: Array) -> Array:
        return np.vstack([np.ones(past.shape[1]), powers @ past**2, (decays @ past) ** 2])

    matrix, right = moment_equations(terms_of, sample, 1 + len(_ALPHAS) + len(_OMEGAS))
    box = Box(np.array([0.01, 1e-3, 1e-4]), np.full(3, np.inf))
    candidates = []
    for (first, alpha), (second, omega) in itertools.product(enumerate(_ALPHAS), enumerate(_OMEGAS)):
        terms = [0, 1 + first, 1 + len(_ALPHAS) + second]
        part = matrix[np.ix_(terms, terms)]
        best = box.step(2 * box.lower, right[terms] - part @ (2 * box.lower), part)[0]
        candidates.append((best @ part @ best / 2 - best @ right[terms], best[0], best[1], alpha, best[2], omega))
    return np.array(min(candidates)[1:])


def held_at(point: Array, box: Box) -> Mask:
    """Say which parameters have no standard error: those on a bound, and the shape of a term that is absent."""
    held = box.on_bound(point)
    held[[2, 4]] |= point[[1, 3]] == 0
    return held


def bound_warnings(point: Array, box: Box) -> list[str]:
    """Name each of the variance's parameters that is free to move, and ended on a bound."""
    warnings = []
    for place in np.flatnonzero((box.on_bound(point) & (box.lower < box.upper))[:5]):
        name = NAMES[place]
        if name in ("g", "k0"):
            term = "Hawkes" if name == "g" else "Zumbach"
            warnings.append(f"{name} is at its bound, 0: no {term} term is found, so {NAMES[place + 1]} has no value")
        elif name == "baseline":
            warnings.append("the baseline is at its lower bound: the returns may not be stationary, or be mostly zero")
        elif point[place - 1] > 0:
            warnings.append(f"{name} is at its bound, {point[place]:g}: it has no error, and the others' are too small")
    return warnings


def is_cut_short(omega: float, lags: int) -> bool:
    """Tell whether k is still so large at the last lag that an endless exponential cannot stand for it."""
    return math.exp(-2 * omega * lags) > _MOST_CUT


@dataclass(frozen=True, kw_only=True, eq=False)
class ParametricFit(KernelFit):
    """The fitted parametric kernel.

    Attributes
    ----------
    baseline, g, alpha, k0, omega, dof : float
        The baseline is in the squared units of the returns. alpha is NaN if g = 0, and omega if k0 = 0.
    hawkes_norm, zumbach_norm, trace : float
        n_H = sum of phi, n_Z = sum of k^2 and Tr K = n_H + n_Z, over the fitted lags.
    standard_errors : mapping
        For each of the above, by name. NaN for a parameter on a bound.
    covariance : array, shape (6, 6)
        Of baseline, g, alpha, k0, omega and dof. Zero for a parameter on a bound.
    log_likelihood, likelihood_ratio : float
        The ratio is twice the gain in log likelihood over the best model with k0 = 0.
    moments : mapping
        The first estimate, by the method of moments, from which the likelihood was maximised.
    model : QARCH
    lags, observations : int
    method : str
    warnings : tuple of str
    """

    baseline: float
    g: float
    alpha: float
    k0: float
    omega: float
    dof: float
    hawkes_norm: float
    zumbach_norm: float
    trace: float
    standard_errors: Mapping[str, float]
    covariance: Array = field(repr=False)
    likelihood_ratio: float
    moments: Mapping[str, float]
    lags: int

    def _blocks(self) -> Iterator[Block]:
        yield f"Parametric kernel: {self.lags} lags, {self.observations:,} returns"
        rows = [
            (label, estimate_text(getattr(self, name), self.standard_errors[name]))
            for name, (_, label) in _ESTIMATES.items()
        ]
        yield Rows([*rows, ("likelihood ratio", f"{self.likelihood_ratio:.1f} against no Zumbach term")])

    def _by_key(self) -> tuple[dict[str, float], dict[str, float]]:
        """Return the estimates and their errors, under their keys in JSON."""
        keys = {key: name for name, (key, _) in _ESTIMATES.items()}
        estimates = {key: getattr(self, name) for key, name in keys.items()}
        return estimates, {key: self.standard_errors[name] for key, name in keys.items()}

    def _json(self) -> dict[str, object]:
        estimates, errors = self._by_key()
        others = attributes(self, "likelihood_ratio log_likelihood lags observations method warnings")
        return {**estimates, "standard_errors": errors, **others}

    def _columns(self) -> dict[str, object]:
        return estimate_columns(*self._by_key())


def _named(parameters: Array, unit: float) -> dict[str, float]:
    baseline, g, alpha, square, omega = map(float, parameters[:5])
    return dict(zip(NAMES, (baseline * unit**2, g, alpha, math.sqrt(square), omega), strict=True))


def _estimates(variance: ParametricVariance, sample: ReturnSample, start: Array) -> tuple[QarchEstimate, QarchEstimate]:
    """Return the maximum of the likelihood, and that with no Zumbach term."""
    box = with_dof(BOUNDS)
    full = maximum_likelihood(variance, sample, box, np.append(start, 1 / START_DOF))
    hawkes_norm, zumbach_norm = variance.norms(full.point)[0]
    no_zumbach = full.point * [1, 1 + zumbach_norm / (hawkes_norm + zumbach_norm or 1), 1, 0, 1, 1]
    nested = maximum_likelihood(variance, sample, box.fixing(no_zumbach, [3, 4]), no_zumbach)
    if full.value - nested.value < CRITICAL_RATIO:
        # A weak Zumbach term leaves several local maxima along omega, and the moments may have chosen the wrong one.
        for omega in (BOUNDS.lower[4], *_OMEGAS[1::2], BOUNDS.upper[4]):
            point = nested.point.copy()
            point[4] = omega
            profile = maximum_likelihood(variance, sample, box.fixing(point, [4]), point)
            if profile.value > full.value:
                full = maximum_likelihood(variance, sample, box, profile.point)
    return (full, nested) if full.point[3] > 0 and full.value > nested.value else (nested, nested)


def fit_parametric(returns: Returns, *, lags: int = 18) -> ParametricFit:
    """Fit the paper's kernel by the method of moments, and then by Student-t likelihood.

        sigma_t^2 = baseline + sum_tau g tau^-alpha r_(t-tau)^2 + (sum_tau k0 exp(-omega tau) r_(t-tau))^2

    The bounds are g, k0 >= 0, 0 <= alpha <= 4, 0.001 <= omega <= 2 and 2.05 <= dof <= 500.

    Parameters
    ----------
    returns : Panel, array, Series, DataFrame, Bars or paths
        Returns of zero mean, in any unit: one series, or of shape (sessions, bins) or (symbols, sessions, bins). NaN
        marks a missing bar. No lag crosses one, or a session's end: the first `lags` bars serve only as the past.
        In pandas, time runs down the rows and the columns are symbols. `Bars`, files and tables of bars go through
        `normalise` with its defaults. Other prices are refused.
    lags : int
        The largest tau, in bars.

    Raises
    ------
    NoAnswerError
        If there are too few returns, or the likelihood has no clear maximum.

    Examples
    --------
    >>> from qhawkes.numerics import QARCH, simulate_qarch
    >>> truth = QARCH.parametric(baseline=0.4, g=0.09, alpha=0.6, k0=0.14, omega=0.15, dof=8)
    >>> fit = fit_parametric(simulate_qarch(truth, bins=78, sessions=500, seed=1))
    >>> abs(fit.k0 - 0.14) < 3 * fit.standard_errors["k0"]
    True
    """
    lags = as_integer(lags, "lags", least=3, most=1000)
    sample = sample_of(returns, lags=lags, parameters=6)
    variance, box, start = ParametricVariance(lag_range(lags)), with_dof(BOUNDS), moment_estimate(sample)
    estimate, nested = _estimates(variance, sample, start)
    held, values = held_at(estimate.point, box), _named(estimate.point, sample.unit)
    model = QARCH.parametric(**values, lags=lags, dof=estimate.dof)

    influences = estimate.influences(held)
    (hawkes_norm, zumbach_norm), slopes = variance.norms(estimate.point)
    norms = influences[:, :5] @ slopes.T
    named = influences * [1, 1, 1, 1 / (2 * values["k0"] or 1), 1, -(estimate.dof**2)]
    units = np.array([sample.unit**2, 1, 1, 1, 1, 1])
    errors = np.linalg.norm(np.column_stack([named, norms, norms.sum(axis=1)]), axis=0) * np.append(units, [1, 1, 1])
    names = (*NAMES, "dof", "hawkes_norm", "zumbach_norm", "trace")
    standard_errors = {name: float(error) or math.nan for name, error in zip(names, errors, strict=True)}

    warnings = bound_warnings(estimate.point, box) + estimate.dof_warnings(held)
    ratio = 2 * (estimate.value - nested.value)
    for name, doubtful in (("g", False), ("k0", ratio < CRITICAL_RATIO)):
        if values[name] and (doubtful or values[name] < 3 * standard_errors[name]):
            warnings.append(f"{name} is not clearly above 0: there is too little data for the errors to be trusted")
    if values["k0"] and is_cut_short(values["omega"], lags):
        warnings.append(
            f"k has not decayed by lag {lags}, so n_Z depends on that cut, and the model in continuous time remembers "
            "trends for longer than the fit does: use more lags"
        )
    if model.trace >= 1:
        warnings.append(f"Tr K = {model.trace:.3g} is not below 1: the fitted model has an infinite mean variance")
    return ParametricFit(
        baseline=values["baseline"],
        g=values["g"],
        alpha=values["alpha"] if values["g"] else math.nan,
        k0=values["k0"],
        omega=values["omega"] if values["k0"] else math.nan,
        dof=estimate.dof,
        hawkes_norm=float(hawkes_norm),
        zumbach_norm=float(zumbach_norm),
        trace=model.trace,
        standard_errors=standard_errors,
        covariance=(named * units).T @ (named * units),
        likelihood_ratio=ratio,
        moments=_named(start, sample.unit),
        model=model,
        lags=lags,
        **estimate.reported(warnings),
    )
