"""A fit to events: its baseline and kernels, the search over omega, and its checks."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.market.events.result import Calibration
from qhawkes.numerics.plots.canvas import new_figure

_HOUR = 3600.0


def draw_day(axes: Axes, title: str, edges: Array, values: Array, errors: Array | float, *, on_clock: bool) -> None:
    """Draw the baseline in each piece of the day."""
    edges, reach = edges / _HOUR if on_clock else edges, 2 * np.nan_to_num(errors)
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    axes.errorbar(middles, values, reach, widths, fmt="o", ms=3, lw=1, label="baseline")
    axes.set(title=f"{title}, with two standard errors", xlabel="hour of the day" if on_clock else "time")
    axes.set_ylim(0, 1.1 * np.max(values + reach) or None)


def _baseline(axes: Axes, fit: Calibration) -> None:
    on_clock = fit._history.on_clock
    draw_day(axes, "Baseline", fit.edges, fit.baselines, fit.standard_errors["baselines"], on_clock=on_clock)
    axes.set(ylabel="events per second" if on_clock else "events per unit of time")


def _kernels(axes: Axes, fit: Calibration) -> None:
    """Times the lag, on a logarithmic axis, each exponential is a hump whose area is its norm."""
    model = fit.model.as_qhawkes()
    rates = np.append(fit.hawkes_rates, 2 * fit.omega)
    lags = np.geomspace(0.01 / np.nanmax(rates), 10 / np.nanmin(rates), 400)
    if model.hawkes:
        axes.plot(lags, lags * model.hawkes(lags), label=r"Hawkes, $t\,\phi(t)$")
    for kernel in model.zumbach:
        axes.plot(lags, lags * kernel(lags) ** 2, "C3", label=r"Zumbach, $t\,k(t)^2$")
    axes.set(title="Feedback by time scale", xlabel="lag $t$", ylabel="norm per unit of $\\ln t$", xscale="log")
    axes.legend()


def _profile(axes: Axes, fit: Calibration) -> None:
    omegas, heights = fit.profile.T
    axes.plot(omegas, heights - fit.log_likelihood, ".-", label=r"best at each $\omega$")
    axes.axhline(-fit.likelihood_ratio / 2, color="0.5", ls="--", lw=1, label="linear Hawkes")
    if fit.n_z:
        axes.plot(fit.omega, 0, "C3*", ms=11, label="the fit")
    if fit.rivals:
        places = [(rival["omega"], -rival["deficit"]) for rival in fit.rivals]
        axes.plot(*np.transpose(places), "C1o", mfc="none", label="rival maxima")
    axes.set(title=r"Search over $\omega$", xlabel=r"$\omega$", ylabel="log-likelihood, from its maximum", xscale="log")
    axes.legend(fontsize="small")


def _shuffles(axes: Axes, fit: Calibration) -> None:
    test = fit.zumbach_test
    assert test is not None
    low, high = test.shuffled_excesses.min(axis=1), test.shuffled_excesses.max(axis=1)
    axes.fill_between(test.omegas, low, high, color="0.85", label=f"range of {test.shuffles} shuffles")
    axes.plot(test.omegas, test.excesses, "C3.-", label="observed signs")
    axes.set(title=f"Zumbach test: p = {test.p_value:.3g}", xlabel=r"$\omega$", xscale="log")
    axes.set(ylabel="excess, in standard deviations")
    axes.legend(fontsize="small")


def _quantiles(axes: Axes, fit: Calibration) -> None:
    test = fit.gap_test
    assert test is not None
    axes.plot(test.expected, test.expected, "k", lw=0.8, label="a right model")
    axes.plot(test.expected, test.observed, ".", ms=4, label="rescaled gaps")
    axes.set(title=f"Q-Q plot: distance {test.distance:.2g}", xlabel="exponential quantile", ylabel="observed quantile")
    axes.set(xscale="log", yscale="log")
    axes.legend(fontsize="small")


def _intensity(axes: Axes, fit: Calibration) -> None:
    """The last events of the history, few enough to be told apart."""
    times = next(session.times for session in reversed(fit._history.sessions) if len(session.times))[-500:]
    values = fit.intensity[-len(times) :]
    axes.plot(times - times[-1], values, ".", ms=3, label="intensity")
    axes.set_yscale("log" if values.max() > 10 * values.min() else "linear")
    axes.set(title=f"Intensity at the last {len(times)} events", xlabel="time from the last event")


def plot_calibration(fit: Calibration) -> Figure:
    """Draw the panels that apply to a fit."""
    wanted = {
        _baseline: True,
        _kernels: fit.trace > 0,
        _intensity: True,
        _quantiles: fit.gap_test is not None,
        _profile: fit.profile.size > 0,
        _shuffles: fit.zumbach_test is not None,
    }
    panels = [panel for panel, applies in wanted.items() if applies]
    columns = 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    description = f"QHawkes fit to {fit.events:,} events"
    figure = new_figure(size=(4.4 * columns, 3.7 * rows + 0.3), description=f"{description}, seed {fit.seed}")
    for place, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, columns, place), fit)
    figure.suptitle(description)
    return figure
