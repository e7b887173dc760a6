"""The linear noise, against master equations and closed forms."""

import numpy as np
import pytest
import sympy as sp

from qhawkes.theory import MARK, SCALE, Event, JumpProcess, Mark, linear_noise
from qhawkes.theory.errors import NoAnswerError

T = SCALE
x, y = sp.symbols("x y", real=True)


def reactions(state, *kinds, **changes):
    events = (
        Event(name=f"r{count}", intensity=rate, jump=tuple(entry / T for entry in step))
        for count, (rate, *step) in enumerate(kinds)
    )
    return JumpProcess(state=state, flow=(0,) * len(state), events=tuple(events), **changes)


def test_the_variance_is_that_of_the_master_equation():
    births, deaths, size = 2 + x, 3 * x * (x - 1 / T), 20_000
    noise = linear_noise(reactions((x,), (births, 1), (deaths, -1)))
    assert noise.power == sp.S.Half

    # The stationary law of a birth-death chain balances the flow between neighbours.
    levels = np.arange(size // 2, 2 * size) / size
    up, down = (sp.lambdify(x, rate.subs(T, size))(levels) for rate in (births, deaths))
    logs = np.append(0, np.cumsum(np.log(up[:-1] / down[1:])))
    weights = np.exp(logs - logs.max())
    assert np.average(levels, weights=weights) == pytest.approx(1, abs=1 / size)
    variance = size * np.cov(levels, aweights=weights, ddof=0)
    assert float(noise.stationary_covariance({x: 1})[0]) == pytest.approx(variance, rel=10 / size)


def test_gene_expression_has_its_known_fano_factor():
    k, g, p, d = sp.symbols("k g p d", positive=True)
    noise = linear_noise(reactions((x, y), (k, 1, 0), (g * x, -1, 0), (p * x, 0, 1), (d * y, 0, -1)))
    proteins = k * p / (g * d)
    covariance = noise.stationary_covariance({x: k / g, y: proteins})
    assert covariance[0, 0] == k / g
    assert sp.cancel(covariance[1, 1] / proteins - 1 - p / (g + d)) == 0


def test_a_mark_enters_by_its_mean_square():
    bursts = Event(name="burst", intensity=1, jump=(MARK / T,), mark=Mark(law="exponential"))
    # Shot noise with exponential marks has a Gamma law, of shape T and scale 1 / T.
    assert linear_noise(JumpProcess(state=(x,), flow=(-x,), events=(bursts,))).stationary_covariance({x: 1})[0] == 1


def test_a_drift_as_small_as_the_noise_shifts_it():
    noise = linear_noise(reactions((x,), (1 + 5 / sp.sqrt(T), 1), (x, -1)))
    assert noise.drift == (5 - noise.fluctuations[0],)


@pytest.mark.parametrize(
    ("process", "reason"),
    [
        (reactions((x,), (1, 1), (1, -1), clock=T**2), "noise of its own"),
        (reactions((x,), (1, 1), clock=1), "events stay few"),
        (reactions((x,), (1 + T ** sp.Rational(-1, 4), 1), (x, -1)), "outweighs the noise"),
        (reactions((x,), (2, 1), (2 + x / abs(x), -1)), "has a step"),
        (
            JumpProcess(
                state=(x,), flow=(-x,), intensity=1, jump=(MARK / T,), mark=Mark(law="student", parameters=(2,))
            ),
            "cannot be shown to exist",
        ),
    ],
)
def test_a_failed_condition_is_named(process, reason):
    with pytest.raises(NoAnswerError, match=reason):
        linear_noise(process)


@pytest.mark.parametrize(("point", "reason"), [(0, "not stable"), (2, "does not rest")])
def test_a_covariance_needs_a_stable_rest_point(point, reason):
    with pytest.raises(NoAnswerError, match=reason):
        linear_noise(reactions((x,), (x, 1), (x**2, -1))).stationary_covariance({x: point})
