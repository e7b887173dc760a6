"""The compiled likelihood against its definition, and the linear fit against hawkesbook."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.numerics import EventSession, Ticks, calibrate
from qhawkes.numerics.market.events.forecast import _drift_matrix
from qhawkes.numerics.market.events.history import make_history
from qhawkes.numerics.market.events.likelihood import HawkesLikelihood
from qhawkes.numerics.market.events.parameters import Parameters
from qhawkes.numerics.market.events.residuals import intensities_and_gaps
from qhawkes.numerics.market.events.shuffles import scores_of_run
from qhawkes.theory import MARK, SCALE, JumpProcess, Mark
from qhawkes.theory.generator import act

FORMS = st.tuples(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 3), st.booleans())


def some_point(seed, pieces, terms, zumbach):
    """Return sessions of unlike hours, one of them empty, and parameters that have nothing to do with them."""
    random = np.random.default_rng(seed)
    sessions = []
    for count, opens, closes in ((35, 2.0, 20.0), (0, 3.0, 5.0), (25, 6.0, 23.0)):
        times, changes = np.sort(random.uniform(opens, closes, count)), random.standard_normal(count)
        sessions.append(EventSession(symbol="", day=None, times=times, changes=changes, opens=opens, closes=closes))
    history = make_history(Ticks(sessions=sessions), marks="sizes", only=None)
    kernels = np.column_stack([random.uniform(0.05, 0.4, terms + zumbach), random.uniform(-3, 1, terms + zumbach)])
    vector = np.concatenate([random.uniform(0.2, 1, pieces), kernels.ravel(), random.normal(size=int(zumbach))])
    return history, Parameters(vector=vector, pieces=pieces, terms=terms, zumbach=zumbach, leverage=zumbach)


def marks_by_session(history):
    return np.split(history.marks, np.cumsum([len(session.times) for session in history.sessions])[:-1])


def in_own_units(truth, sample, parameters):
    mean_rate = sample.mean_rate
    return truth(
        baselines=parameters.baselines * mean_rate,
        edges=sample.edges[1:-1],
        norms=parameters.hawkes_norms,
        rates=parameters.hawkes_rates * mean_rate,
        n_z=parameters.zumbach_norm,
        omega=parameters.omega * mean_rate,
        leverage=parameters.leverage_amplitude * mean_rate,
    )


@given(FORMS)
def test_the_likelihood_is_the_direct_sum(truth, form):
    history, parameters = some_point(*form)
    sample = history.sample(parameters.pieces)
    model = in_own_units(truth, sample, parameters)
    direct = sum(map(model.log_likelihood, history.sessions, marks_by_session(history)))
    assert HawkesLikelihood(sample)(parameters).value + sample.events * math.log(sample.mean_rate) == pytest.approx(
        direct, 1e-10
    )


@given(FORMS)
def test_the_derivatives_are_those_of_the_likelihood(form):
    history, parameters = some_point(*form)
    likelihood, step = HawkesLikelihood(history.sample(parameters.pieces)), 1e-6
    here = likelihood(parameters)
    for place, move in enumerate(step * np.eye(len(parameters.vector))):
        above, below = (likelihood(parameters.at(parameters.vector + sign * move)) for sign in (1, -1))
        assert here.gradient[place] == pytest.approx((above.value - below.value) / (2 * step), rel=1e-6, abs=1e-6)
        bend = (above.gradient - below.gradient) / (2 * step)
        assert -here.information[place] == pytest.approx(bend, rel=1e-6, abs=1e-6)


def test_the_residuals_are_the_intensity_and_its_integrals(truth):
    history, parameters = some_point(1, pieces=3, terms=2, zumbach=True)
    sample = history.sample(3)
    model, direct = in_own_units(truth, sample, parameters), []
    for session, marks in zip(history.sessions, marks_by_session(history), strict=True):
        for before, time in zip([session.opens, *session.times], session.times, strict=False):
            past = session.times, marks
            direct.append((model.intensity(time, *past), model.integral(before, time, *past)))
    np.testing.assert_allclose(np.transpose(intensities_and_gaps(sample, parameters)), direct, rtol=1e-10)


@pytest.mark.slow
def test_a_fit_reports_the_likelihood_of_what_it_reports(truth):
    """Long sessions that are not cut into stretches, so that a segment spans several blocks of the compiled pass."""
    model = truth(baselines=(0.5,), norms=(0.3,), rates=(2.0,), n_z=0.2, omega=0.5, leverage=-0.2)
    long, short = model.ticks(0, 600, seed=1).sessions, model.ticks(0, 1, seed=2, sessions=50).sessions
    fit = calibrate(Ticks(sessions=[*long, *short]), terms=1, leverage=True, checks=False)
    assert fit._fit.sample.counts.max() > 512
    direct = sum(truth.of(fit).log_likelihood(session, np.sign(session.changes)) for session in (*long, *short))
    assert fit.log_likelihood == pytest.approx(direct, rel=1e-9)


def test_the_statistic_of_the_shuffles_is_the_slope_of_the_likelihood(truth):
    linear = truth(norms=(0.4,), rates=(1.5,))
    session = linear.ticks(0, 30, seed=3).sessions[0]
    signs, omega, norm = np.sign(session.changes), 0.3, 1e-7
    tilted = truth(norms=(0.4,), rates=(1.5,), n_z=norm, omega=omega)
    slope = (tilted.log_likelihood(session, signs) - linear.log_likelihood(session, signs)) / norm
    intensities = np.array([linear.intensity(time, session.times, signs) for time in session.times])
    scores = scores_of_run((session.times, signs, intensities), 30.0, np.array([omega]), 19, np.random.default_rng(0))
    assert scores[0, 0] - len(signs) == pytest.approx(slope, rel=1e-4)


# From hawkesbook 0.1.0: exp_mle(times, horizon), as (baseline, norm * rate, rate), and exp_log_likelihood there.
HAWKESBOOK = [
    (1, (1.0, 0.5, 2.0), 1000, (0.9756175840611588, 0.9911595948779428, 1.9113078867602462), -361.86662290788155),
    (2, (0.2, 0.85, 0.7), 3000, (0.2193772133307837, 0.618478947038013, 0.7366031369668553), -874.793557511289),
    (3, (3.0, 0.2, 40.0), 500, (3.0925122829011884, 7.873068118434077, 43.279536398895786), 780.979145256223),
]


@pytest.mark.parametrize(("seed", "true", "horizon", "estimates", "log_likelihood"), HAWKESBOOK)
def test_the_linear_fit_is_hawkesbooks(truth, seed, true, horizon, estimates, log_likelihood):
    """The tolerances are those at which its optimiser stops."""
    ticks = truth(baselines=true[:1], norms=true[1:2], rates=true[2:]).ticks(0, horizon, seed=seed)
    alone = calibrate(ticks.sessions[0].times, start=0, end=horizon, checks=False)
    for fit in (alone, calibrate(ticks, zumbach=False, checks=False)):
        (rate,) = fit.hawkes_rates
        assert (fit.baseline, fit.n_h * rate, rate) == pytest.approx(estimates, rel=1e-4)
        assert -1e-9 < fit.log_likelihood - log_likelihood < 1e-6
        assert fit.n_z == 0


def test_the_equations_of_the_forecast_are_those_of_the_generator():
    parameters = some_point(seed=1, pieces=1, terms=2, zumbach=True)[1]
    *hawkes, z, count, baseline = state = sp.symbols("h1 h2 z count baseline")
    norms, rates, omega = parameters.hawkes_norms, parameters.hawkes_rates, parameters.omega
    amplitude = math.sqrt(2 * parameters.zumbach_norm * omega)
    terms = [*hawkes, z**2, parameters.leverage_amplitude / amplitude * z, baseline]
    process = JumpProcess(
        state=state,
        flow=(*(-rates * hawkes), -omega * z, 0, 0),
        intensity=sum(terms),
        jump=(*(norms * rates * MARK**2), amplitude * MARK, 1, 0),
        mark=Mark(),
    )
    point = dict(zip((*state, SCALE), (0.3, 0.7, -1.1, 5, 0.4, 1), strict=True))
    values, slopes = np.transpose([(f.subs(point), act(process, f).subs(point)) for f in (*terms, count)]).astype(float)
    assert _drift_matrix(parameters) @ values == pytest.approx(slopes, rel=1e-12)
