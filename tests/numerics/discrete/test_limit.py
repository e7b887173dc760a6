"""The limit of events whose interval shrinks, against known diffusions and the chain's own exact recursion."""

import math

import numpy as np
import pytest
import sympy as sp

from qhawkes.numerics import (
    NoAnswerError,
    ProcessModel,
    derive,
    intensity_moments,
    jump_process,
    model_tail,
    simulate,
    simulate_diffusion,
    stationary_law,
)
from qhawkes.theory import exact_generator, limit, linear_noise

NORMAL = {"law": "normal"}
NELSON = {"v": "(2 - v) / T + (xi^2 - 1) * v / (2 * sqrt(T))", "p": "sqrt(v / T) * xi"}


def limit_of(model):
    process = jump_process(model)
    return limit(process), *process.state


def test_garch_tends_to_nelsons_diffusion(chains):
    model = chains.of(NELSON, every="1/T", start={"v": 1})
    diffusion, v, _ = limit_of(model)
    assert diffusion.drift == (2 - v, 0) and diffusion.covariance == sp.diag(v**2 / 2, v)
    assert model_tail(model).mu == 5  # an inverse Gamma law, of the shape 1 + 2 / (1/2)
    assert stationary_law(model).mean() == pytest.approx(2)
    squares = [intensity_moments(model, scale=scale).values[1] for scale in (100, 10_000, None)]
    assert squares[2] == pytest.approx(16 / 3) and (squares[0] - squares[2]) / (squares[1] - squares[2]) > 90
    assert simulate_diffusion(model, horizon=1, seed=1).mean_intensity == 0


@pytest.mark.parametrize(
    ("marks", "variance"),
    [({"law": "exponential"}, 1), ({"values": [0, 3], "probabilities": ["2/3", "1/3"]}, 2)],
)
def test_a_mean_jump_against_a_flow_is_no_noise(chains, marks, variance):
    model = chains.of({"x": "xi / sqrt(T)"}, law=marks, every="1/T", flow={"x": "-sqrt(T) - x"})
    diffusion, x = limit_of(model)
    assert diffusion.drift == (-x,) and diffusion.covariance[0, 0] == variance  # At random times it is 1 more.


def test_a_jump_that_shrinks_only_at_the_listed_marks_is_centred_too(chains):
    marks = {"values": [0, 3], "probabilities": ["2/3", "1/3"]}
    model = chains.of({"x": "xi * (xi - 3) + xi / sqrt(T)"}, law=marks, every="1/T", flow={"x": "-sqrt(T)"})
    assert limit_of(model)[0].covariance[0, 0] == 2


def test_large_drifts_that_take_turns_leave_a_drift(chains):
    # One step multiplies x by exp(-1 / sqrt(T)) (1 + xi / sqrt(T)), whose mean is 1 - 1 / (2 T) + ...
    law = {"law": "exponential"}
    model = chains.of({"x": "x * xi / sqrt(T)"}, law=law, every="1/T", flow={"x": "-sqrt(T) * x"}, start={"x": 1})
    diffusion, x = limit_of(model)
    assert diffusion.drift == (-x / 2,) and diffusion.covariance[0, 0] == x**2
    ends = simulate(model, scale=900, horizon=1, paths=2000, seed=1).final_states
    assert abs(ends.mean() - math.exp(-1 / 2)) < 4 * ends.std() / math.sqrt(2000) < 0.1


def test_two_kinds_that_take_turns_leave_a_drift():
    events = {
        name: {"every": "1/T", "jump": {"x": f"{sign} * x / sqrt(T)"}} for name, sign in (("up", 1), ("down", -1))
    }
    diffusion, x = limit_of(ProcessModel(state=["x"], events=events))
    assert diffusion.drift == (-x,) and diffusion.is_deterministic


def test_a_drift_that_moves_far_within_an_interval_is_refused(chains):
    with pytest.raises(NoAnswerError, match="too far between"):
        limit_of(chains.of({"x": "xi / sqrt(T)"}, every="1/T", flow={"x": "-T * x"}))


def test_sure_arrivals_add_nothing_to_the_linear_noise():
    events = {"birth": {"every": "1/T", "jump": {"x": "1/T"}}, "death": {"intensity": "x", "jump": {"x": "-1/T"}}}
    model = ProcessModel(state=["x"], observe="x", start={"x": 1}, events=events)
    process = jump_process(model)
    variance = linear_noise(process).stationary_covariance({process.state[0]: 1})[0, 0]
    ends = simulate(model, scale=100, horizon=5, paths=2000, seed=1).final_states
    assert variance == sp.S.Half and abs(100 * np.var(ends) / 0.5 - 1) < 4 * math.sqrt(2 / 2000)


def test_the_generator_of_a_chain_is_its_mean_step(chains):
    process = jump_process(chains.of({"x": "x"}, every=0.5))
    f, (x,) = sp.Function("f"), process.state
    assert sp.expand(exact_generator(process)) == 2 * f(2 * x) - 2 * f(x)
    assert r"\text{every}" in process._repr_latex_() and "rate" not in process._repr_latex_()


def test_derive_gives_the_step_and_any_limit(chains):
    plain, scaled = (
        derive(model=m).as_dict() for m in (chains.of({"x": "xi - x / 2"}), chains.of(NELSON, every="1/T"))
    )
    assert plain["chain"] == {"every": "1", "step": {"x": "x/2 + xi"}} and plain["limit"] is None
    assert scaled["chain"]["every"] == "1/T" and scaled["limit"]["drift"]["v"] == "2 - v"
