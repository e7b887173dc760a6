"""Diffusions, jump-diffusions and derived limits: the order of the schemes, their boundaries and their laws."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from qhawkes.numerics import InputError, NoAnswerError, ProcessModel, load_model, simulate, simulate_diffusion

EXAMPLES = Path(__file__).parents[4] / "docs" / "examples"
ONE_CORE = {"seed": 1, "threads": 1}
# Turns about two axes. They do not commute, so a scheme that ignored their order would have the weak order 1.
SPHERE = ProcessModel(
    state=["x", "y", "z"],
    flow={"x": "-x/2", "y": "-y/2", "z": "-z"},
    noises={"A": {"x": "z", "z": "-x"}, "B": {"y": "z", "z": "-y"}},
    start={"x": 0.6, "z": 0.8},
)
JUMPING = ProcessModel(
    state=["h"], flow={"h": "-h"}, intensity="1 + h", jump={"h": 0.5}, noises={"W": {"h": "0.3*h"}}, observe="h"
)
JUMPING_SQUARE = 1.5 / 0.91  # from 0 = -2 E[h^2] + E[(1 + h)(h + 1/4)] + 0.09 E[h^2], with E[h] = 1


def square_root_process(variance):
    return ProcessModel(state=["v"], flow={"v": "1 - v"}, noises={"W": {"v": f"sqrt({variance}*v)"}}, start={"v": 1})


def tells_apart(sample, right, wrong):
    return abs(sample.mean() - right) < 4 * stats.sem(sample) < abs(sample.mean() - wrong)


def has_order(coarse, fine, truth, order):
    """Whether halving the step gives this order and no other. The next power of the step is allowed 0.2."""
    biases = np.array([coarse.mean(), fine.mean()]) - truth
    error = math.hypot(stats.sem(coarse) / biases[0], stats.sem(fine) / biases[1]) / math.log(2)
    return abs(math.log2(biases[0] / biases[1]) - order) < 3 * error + 0.2 < 0.7


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "order", "step", "paths"), [("splitting", 2, 0.5, 5e5), ("euler", 1, 0.125, 1e5)])
def test_the_weak_order(scheme, order, step, paths):
    drift, one, start = np.diag([-0.5, -0.5, -1]), np.eye(3), np.array([0.6, 0, 0.8])
    turns = [np.outer(one[axis], one[2]) - np.outer(one[2], one[axis]) for axis in (0, 1)]
    generator = np.kron(drift, one) + np.kron(one, drift) + sum(np.kron(turn, turn) for turn in turns)
    truth = (linalg.expm(generator) @ np.kron(start, start))[0]
    runs = (
        simulate_diffusion(SPHERE, horizon=1, step=h, scheme=scheme, paths=paths, **ONE_CORE) for h in (step, step / 2)
    )
    assert has_order(*(run.final_states[:, 0] ** 2 for run in runs), truth, order)


def test_the_weak_order_with_jumps():
    runs = (simulate(JUMPING, horizon=1e4, burn_in=24, step=step, paths=256, **ONE_CORE) for step in (0.8, 0.4))
    assert has_order(*(run.observed_squares for run in runs), JUMPING_SQUARE, 2)


def test_a_jump_diffusion_at_its_default_step():
    run = simulate(JUMPING, horizon=1000, burn_in=24, paths=64, **ONE_CORE)
    assert tells_apart(run.event_counts / 1000, 2, 2.1) and tells_apart(run.observed_squares, JUMPING_SQUARE, 1.5)


def test_mertons_model_has_its_law_and_its_events():
    model = ProcessModel(
        state=["x"], flow={"x": 0.1}, noises={"W": {"x": 0.2}}, intensity=2, jump={"x": "xi/2"}, jumps={"law": "normal"}
    )
    run, counts = simulate(model, horizon=1, paths=10_000, record="events", **ONE_CORE), np.arange(20)

    def law(rate):
        return lambda x: stats.norm.cdf(x[:, None], 0.1, np.sqrt(0.04 + counts / 4)) @ stats.poisson.pmf(counts, rate)

    ends = run.final_states[:, 0]
    assert stats.kstest(ends, law(2)).pvalue > 1e-3 > stats.kstest(ends, law(1.5)).pvalue
    brownian = ends - np.bincount(np.repeat(np.arange(run.paths), run.event_counts), run.marks / 2, run.paths)
    assert stats.kstest(brownian, stats.norm(0.1, 0.2).cdf).pvalue > 1e-3 < stats.kstest(run.times, "uniform").pvalue


@pytest.mark.parametrize("scheme", ["splitting", "euler"])
@pytest.mark.parametrize("variance", [4, 20])
def test_a_boundary_that_is_reached_adds_nothing_to_the_mean(scheme, variance):
    """Feller's condition fails. Both schemes keep E[v] = 1 at any step, where a clamp would raise it."""
    run = simulate_diffusion(
        square_root_process(variance),
        horizon=2,
        step=0.25,
        scheme=scheme,
        paths=4e4,
        record="grid",
        spacing=0.25,
        **ONE_CORE,
    )
    random, clamped = np.random.default_rng(1), np.ones(run.paths)
    for _ in range(8):
        clamped = np.maximum(
            clamped + (1 - clamped) / 4 + np.sqrt(variance * clamped / 4) * random.normal(size=run.paths), 0
        )
    assert tells_apart(run.final_states[:, 0], 1, clamped.mean())
    assert run.states.min() > 0
    assert run.boundary_share > 0.5 and "next to a boundary" in run.cautions()[-1]


@pytest.mark.parametrize("variance", [1, 4])
def test_a_square_root_process_has_its_law(variance):
    ends = simulate_diffusion(square_root_process(variance), horizon=1, step=0.002, paths=5000, **ONE_CORE).final_states

    def law(variance):
        unit = variance * -math.expm1(-1) / 4
        return stats.ncx2(4 / variance, math.exp(-1) / unit, scale=unit)

    def chance_of_fit(law):
        return stats.chisquare(np.histogram(ends, law.ppf(np.linspace(0, 1, 6)))[0]).pvalue

    assert chance_of_fit(law(variance)) > 1e-3 > chance_of_fit(law(1.3 * variance))


@settings(max_examples=10)
@given(st.floats(0.05, 3), st.sampled_from([0.1, 0.01]), st.sampled_from([0, 0.3, 1]), st.integers(0, 2**32))
def test_a_share_stays_between_its_two_walls(pull, step, start, seed):
    model = ProcessModel(
        state=["x"], flow={"x": "e*(1 - 2*x)"}, noises={"W": {"x": "sqrt(2*x*(1 - x))"}}, parameters={"e": pull}
    )
    run = simulate_diffusion(
        model, horizon=20, step=step, initial=[start], paths=16, record="grid", spacing=step, seed=seed
    )
    assert 0 <= run.states.min() < run.states.max() <= 1


def test_a_process_that_truly_leaves_its_domain_is_not_held_back():
    with pytest.raises(NoAnswerError, match="leaves the domain"):
        simulate_diffusion(replace(square_root_process(1), flow={"v": -1}), horizon=50, **ONE_CORE)


@pytest.mark.parametrize("model", [SPHERE, JUMPING, square_root_process(4)], ids=["sphere", "jumps", "wall"])
def test_a_path_does_not_depend_on_lanes_or_records(model):
    options = {"horizon": 3, "burn_in": 1, "step": 0.02, "seed": 5}
    alone = simulate(model, paths=2, threads=1, **options)
    among = simulate(model, paths=37, record="grid", spacing=0.1, threads=2, **options)
    assert np.array_equal(alone.final_states, among.final_states[:2])
    assert np.array_equal(alone.event_counts, among.event_counts[:2])


def test_the_limit_of_zhawkes_written_as_a_process():
    run = simulate_diffusion(
        load_model(EXAMPLES / "zhawkes_process.toml"), horizon=500, burn_in=30, paths=64, **ONE_CORE
    )
    assert tells_apart(run.path_means, 1 / 0.45, 1 / 0.46)


def test_the_limit_of_two_streams_of_ticks_is_hestons_model():
    """dX = (1 - X/2) dt + sqrt(5 X / 9) dB and dp = sqrt(2 X) / 0.6 dW, with the correlation -1 / sqrt(10)."""
    events = {
        "up": {"intensity": "1/T + u", "jump": {"u": "a/T", "d": "0.2/T", "p": "1/T"}},
        "down": {"intensity": "1/T + d", "jump": {"u": "0.4/T", "d": "(a + 0.2)/T", "p": "-1/T"}},
    }
    model = ProcessModel(
        state=["u", "d", "p"],
        flow={"u": "-T*u", "d": "-T*d"},
        start={"u": 2, "d": 2},
        events=events,
        **{"clock": "T^2", "observe": "u", "price": "p", "parameters": {"a": "0.6 - 0.5/T"}},
    )
    run = simulate_diffusion(model, horizon=1, paths=20_000, record="grid", spacing=1, **ONE_CORE)
    change, price = run.observed[:, 1] - 2, run.price[:, 1]
    assert tells_apart(price**2, 100 / 9, 10) and tells_apart(change**2, 10 / 9 * -math.expm1(-1), 0.8)
    assert tells_apart(change * price, -20 / 9 * -math.expm1(-0.5), 0)


def test_a_limit_without_noise_is_the_rate_equation_and_has_no_sampling_error():
    events = {"in": {"intensity": 1, "jump": {"x": "1/T"}}, "out": {"intensity": "x/10", "jump": {"x": "-1/T"}}}
    for paths in (1, 20):
        run = simulate_diffusion(ProcessModel(state=["x"], events=events, observe="x"), horizon=10, paths=paths)
        assert run.final_states == pytest.approx(-10 * math.expm1(-1), rel=1e-9)
        assert run.mean_observed_error == 0 and "3.6787944\n" in run.summary()


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_default_step_follows_the_unit_of_time(unit):
    def steps(rate):
        model = ProcessModel(
            state=["v"], flow={"v": "r*(1 - v)"}, noises={"W": {"v": "sqrt(r)*v"}}, parameters={"r": rate}
        )
        return 20 / rate / simulate_diffusion(model, horizon=20 / rate).parameters["step"]

    assert steps(unit) == pytest.approx(steps(1), abs=1.5) and steps(1) >= 1000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"step": 5}, "shortest time scale"),
        ({"initial": {"w": 1}}, "limit's variables"),
        ({"initial": [-1]}, "not defined at the start"),
        ({"record": "events"}, "no events"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate_diffusion(square_root_process(1), horizon=10, **options)


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.stem)
def test_every_example_simulates_and_so_does_its_limit(cli, file):
    words = "simulate", "--model", file, "--horizon", 4, "--paths", 16, "--seed", 1, "--json"
    assert cli(*words, "--scale", 16).json["mean_observed_error"] > 0
    limit = cli(*words, "--diffusion")
    if cause := dict.fromkeys(["cogarch", "gjr"], "no diffusion limit").get(file.stem):
        assert limit.status == 1 and cause in limit.err
    else:
        assert limit.json["mean_observed"] > 0


def test_a_boundary_that_absorbs_takes_its_share_of_the_paths():
    """Feller's branching diffusion has died out by the time t with the probability exp(-2 / t)."""
    run = simulate_diffusion(replace(square_root_process(1), flow={}), horizon=4, step=0.01, paths=5000, **ONE_CORE)
    ends = run.final_states[:, 0]
    assert ends.min() >= 0 and tells_apart(ends < 1e-6, math.exp(-0.5), 0.55) and tells_apart(ends, 1, 1.3)
