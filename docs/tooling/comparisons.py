"""The figure of each page of the gallery: one function for each file in docs/examples, under that file's name."""

from collections.abc import Callable

import numpy as np
import sympy

import qhawkes.numerics as qh
from qhawkes.theory import SCALE
from tooling.pages import DOCS
from tooling.panels import Curve, Panel, Points, density, far_slope, label_of, moment_in_time, survival

SEED = 1
PATHS = 64  # of a stationary run
MEAN_INTENSITY = r"$E[\lambda]$, from no history"

COMPARISONS: dict[str, Callable[[qh.Model], list[Panel]]] = {}


def _listed(function):
    COMPARISONS[function.__name__] = function
    return function


def compare(name: str) -> list[Panel]:
    """Return the panels of an example's figure."""
    return COMPARISONS[name](qh.load_model(DOCS / "examples" / f"{name}.toml"))


def _stationary(model, *, time, spacing, burn_in, **options):
    """Sample PATHS long paths, which last `time` together."""
    horizon = spacing * round(time / PATHS / spacing)
    options |= {"horizon": horizon, "spacing": spacing, "burn_in": burn_in}
    return qh.simulate(model, paths=PATHS, record="grid", seed=SEED, **options)


def _from_the_start(model, *, horizon, paths, **options):
    return qh.simulate(model, horizon=horizon, spacing=horizon / 16, paths=paths, record="grid", seed=SEED, **options)


def _mean_and_tail(model, *, horizon):
    young = _from_the_start(model, horizon=horizon, paths=4000, scale=4)
    return [moment_in_time(model, young, y_label=MEAN_INTENSITY), far_slope(model, symbol=r"\lambda", seed=SEED)]


@_listed
def zhawkes_process(model):
    jumps = [_stationary(model, time=2e5, spacing=0.5, burn_in=50, scale=scale) for scale in (1, 16)]
    limit = qh.simulate_diffusion(model, horizon=4000, spacing=0.5, burn_in=50, paths=PATHS, record="grid", seed=SEED)
    levels = np.geomspace(2.1, 7, 14)
    return [survival(qh.stationary_law(model).sf, limit, levels, symbol=r"\lambda", others=jumps)]


@_listed
def leverage(model):
    lags = np.arange(1, 13)
    returns = np.diff(_stationary(model, time=1e6, spacing=1, burn_in=50).price)
    products = np.transpose([np.mean(returns[:, :-lag] * returns[:, lag:] ** 2, axis=1) for lag in lags])
    exact = np.array(qh.return_moments(model, scale=1, lags=lags.tolist()).leverage)
    y_label = "covariance of a return\nwith a later squared return"
    return [Panel("lag", y_label, Curve("exact", lags, exact), Points("simulated", lags, products), exact)]


@_listed
def two_time_scales(model):
    return _mean_and_tail(model, horizon=32)


@_listed
def two_zumbach_rates(model):
    return _mean_and_tail(model, horizon=16)


@_listed
def two_assets(model):
    return _mean_and_tail(model, horizon=16)


@_listed
def power_law(model):
    # The mean obeys m = baseline + (phi + k^2) * m, with a convolution, which the trapezoid rule solves step by step.
    times = np.arange(8001.0)
    kernel = model.hawkes(times) + model.zumbach[0](times) ** 2
    mean = np.full(len(times), float(model.baseline))
    for n in range(1, len(times)):
        mean[n] = (mean[0] * (1 - kernel[n] / 2) + kernel[n:0:-1] @ mean[:n]) / (1 - kernel[0] / 2)
    run = _from_the_start(model, horizon=times[-1], paths=400)
    points = Points("simulated", run.grid[1:], run.observed[:, 1:])
    theory = Curve("renewal equation", times, mean)
    return [Panel("time $t$, in minutes", MEAN_INTENSITY, theory, points, np.interp(points.x, times, mean))]


@_listed
def marked_hawkes(model):
    run = _from_the_start(model, horizon=12, paths=8000)
    return [
        moment_in_time(model, run, y_label=MEAN_INTENSITY),
        moment_in_time(model, run, order=2, y_label=r"$E[\lambda^2]$", limit=True),
    ]


@_listed
def nearly_critical_hawkes(model):
    run = _stationary(model, time=1e4, spacing=0.25, burn_in=16, scale=40)
    return [density(qh.stationary_law(model), run, np.linspace(0, 7, 15), symbol=r"\lambda")]


@_listed
def heston(model):
    run = _from_the_start(model, horizon=2, paths=40_000, scale=16, of="p")
    return [moment_in_time(model, run, order=k, of="p", y_label=f"$E[p^{k}]$", limit=True) for k in (2, 3)]


@_listed
def rough_heston(model):
    return [moment_in_time(model, _from_the_start(model, horizon=2, paths=250_000), order=2, y_label="$E[v^2]$")]


@_listed
def quadratic_rough_heston(model):
    return [moment_in_time(model, _from_the_start(model, horizon=0.16, paths=100_000), y_label="$E[v]$")]


def _slowly_to_the_limit(model):
    run = _from_the_start(model, horizon=4, paths=1000, scale=100)
    return [moment_in_time(model, run, y_label=MEAN_INTENSITY, limit=True)]


@_listed
def rough_hawkes(model):
    return _slowly_to_the_limit(model)


@_listed
def rough_zhawkes(model):
    return _slowly_to_the_limit(model)


@_listed
def two_streams(model):
    run = _from_the_start(model, horizon=1, paths=8000, scale=100, of="p * u")
    return [moment_in_time(model, run, of="p * u", y_label="$E[p u]$", limit=True)]


@_listed
def garch_diffusion(model):
    run = _stationary(model, time=4e5, spacing=0.5, burn_in=20)
    return [survival(qh.stationary_law(model).sf, run, np.geomspace(0.3, 20, 16), symbol="v")]


@_listed
def cogarch(model):
    run = _from_the_start(model, horizon=320, paths=8000)
    return [moment_in_time(model, run, order=k, y_label=label) for k, label in ((1, "$E[v]$"), (2, "$E[v^2]$"))]


@_listed
def gjr(model):
    run = _from_the_start(model, horizon=128, paths=100_000)
    return [moment_in_time(model, run, y_label="$E[v]$"), far_slope(model, symbol="v", seed=SEED, label="simulated")]


@_listed
def path_dependent_2(model):
    return [far_slope(model, symbol=r"\sigma^2", seed=SEED)]


@_listed
def path_dependent_4(model):
    return [far_slope(model, symbol=r"\sigma^2", seed=SEED)]


@_listed
def immigration_death(model):
    run = _from_the_start(model, horizon=48, paths=2000)
    return [
        moment_in_time(model, run, y_label="$E[x]$"),
        moment_in_time(model, run, order=2, y_label="$E[x^2]$", limit=True),
    ]


@_listed
def kirman(model):
    ants = 99
    run = _stationary(model, time=4000, spacing=0.05, burn_in=8, scale=ants)
    edges = (np.arange(5, 96, 5) - 0.5) / ants  # between the values that x can take
    return [density(qh.stationary_law(model), run, edges, symbol="x")]


@_listed
def schloegl(model):
    volume, most, shown = 100, 800, slice(55, 385, 8)
    process, counts = model.numeric, np.arange(most + 1)
    rates = {True: 0, False: 0}  # of births and of deaths
    for event in process.events:
        rate = sympy.lambdify((*process.state, SCALE), event.intensity)(counts / volume, volume)
        rates[bool(event.jump[0].subs(SCALE, volume) > 0)] += rate
    weights = np.cumprod(np.append(1, rates[True][:-1] / rates[False][1:]))
    exact = volume * weights / weights.sum()
    run = _stationary(model, time=1e5, spacing=0.25, burn_in=1000, scale=volume)
    seen = [np.bincount(np.rint(volume * path).astype(int), minlength=most + 1) / path.size for path in run.observed]
    x = counts / volume
    points = Points(label_of(run), x[shown], volume * np.array(seen)[:, shown])
    return [Panel("$x$", "probability density", Curve("birth-death chain", x[:450], exact[:450]), points, exact[shown])]


@_listed
def spread(model):
    ticks = 60
    run = _stationary(model, time=4000, spacing=0.1, burn_in=4, scale=ticks)
    edges = (np.arange(6, 200, 12) - 0.5) / ticks  # between the values that s can take
    return [density(qh.stationary_law(model), run, edges, symbol="s")]
