"""Nothing reads a fixed interval as an intensity. What cannot be solved names its cause."""

from dataclasses import replace

import pytest

from qhawkes import numerics, theory
from qhawkes.numerics import NoAnswerError, ProcessModel, QHawkesError
from qhawkes.numerics.validation.suite import case_of, run_cases

DAY = {"every": 1, "jump": {"x": "xi - x / 2"}}
NO_CHAINS = {
    "x flows between": {"flow": {"x": "-x"}, "events": {"day": DAY}},
    "the noise W acts between": {"noises": {"W": {"x": "1"}}, "events": {"day": DAY}},
    "news comes at random times": {"events": {"day": DAY, "news": {"intensity": "1", "jump": {"x": "1"}}}},
    "different intervals": {"events": {"day": DAY, "week": {"every": 5, "jump": {"x": "1"}}}},
    "each draw a mark": {"events": {"day": DAY, "night": DAY}},
}
SOLVERS = {
    "moments": numerics.intensity_moments,
    "moments at a time": lambda model: numerics.intensity_moments(model, at=1, scale=2),
    "returns": numerics.return_moments,
    "tail": numerics.model_tail,
    "growth": lambda model: numerics.model_growth_rate(model, 1),
    "particles": numerics.particle_tail_exponent,
    "Lyapunov": numerics.particle_lyapunov_exponent,
    "splitting": numerics.simulate_tail,
    "law": numerics.stationary_law,
    "generator": lambda model: theory.exact_generator(numerics.jump_process(model)),
    "expansion": lambda model: theory.expansion(numerics.jump_process(model)),
    "matrix": lambda model: theory.moment_matrix(numerics.jump_process(model), 1),
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_is_no_chain_is_refused_with_its_cause(solver):
    for cause, parts in NO_CHAINS.items():
        with pytest.raises(NoAnswerError, match=cause):
            SOLVERS[solver](ProcessModel(state=["x"], observe="x", price="x", clock=1, **parts))


def test_what_does_not_feed_the_quantity_may_move_as_it_likes():
    events = {"day": DAY, "trade": {"intensity": "x^2", "jump": {"p": "xi"}}}
    model = ProcessModel(state=["x", "p"], observe="x", price="p", clock=1, events=events)
    assert numerics.intensity_moments(model).values[1] == pytest.approx(4 / 3)
    with pytest.raises(NoAnswerError, match="trade comes at random times"):
        numerics.return_moments(model)


@pytest.mark.parametrize(
    "solver",
    [
        numerics.tail_exponent,
        numerics.prove_tail,
        lambda model: numerics.exact_correlations(model, [1]),
        lambda model: numerics.simulate_diffusion(model, horizon=1),
    ],
)
def test_the_solvers_of_kernels_and_of_limits_refuse_a_chain(chains, solver):
    with pytest.raises(QHawkesError):
        solver(chains.gjr())


def test_a_chain_has_no_intensity_and_no_price_but_its_own(chains):
    model = chains.of({"x": "xi - x"})
    with pytest.raises(NoAnswerError, match="no price"):
        numerics.return_moments(model)
    with pytest.raises(numerics.InputError, match="intensity"):
        numerics.intensity_moments(model, of="intensity")


@pytest.mark.slow
def test_validation_passes(chains):
    scaled = {"v": "(2 - v) / T + (xi^2 - 1) * v / (3 * sqrt(T))", "p": "sqrt(v / T) * xi"}
    nelson = case_of(chains.of(scaled, every="1/T", start={"v": 1}))
    cases = [case_of(chains.gjr(0.02, 0.1, 0.8)), replace(nelson, scales=(4, 16, 64))]  # At T = 1, v turns negative.
    slowest = ("far slope", "stationary law", "particles")  # which other tests cover
    cases = [replace(c, families=[f for f in c.families if f not in slowest]) for c in cases]
    result = run_cases(cases, 1, 0.1)
    names = " ".join(check.name for check in result.checks)
    assert result.passed and all(part in names for part in ("mean at time", "kurtosis", "Dynkin", "limit at time"))
