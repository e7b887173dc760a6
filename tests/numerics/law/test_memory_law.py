"""The stationary law of models with a memory."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from qhawkes.numerics import NoAnswerError, ProcessModel, intensity_moments, load_model, stationary_law

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
QUICK = {"effort": 0.1, "seed": 1}


def agree(values, errors, exact, wrong):
    values, errors, exact = map(np.array, (values, errors, exact))
    return (np.abs(values - exact) < 4 * errors).all() and (np.abs(values - wrong * exact) > 4 * errors).any()


@pytest.mark.slow
def test_a_gaussian_memory_has_a_normal_law_and_normal_returns():
    """The start is far from the mean, which a power law would not forget within the run."""
    model = ProcessModel(
        state=["x", "p"],
        flow={"x": "3 - x"},
        start={"x": -50},
        noises={"W": {"x": 1}, "B": {"p": 2}},
        memory={"x": {"order": 0.75}},
        price="p",
    )
    law = stationary_law(model, top=[0.5, 0.1, 0.01], bar=0.25, **QUICK)
    deviation = math.sqrt(-1 / (0.75 * math.tan(0.375 * math.pi) * math.sin(math.pi / 0.75)))
    assert agree(law.quantiles, law.quantile_errors, stats.norm.isf(law.top, 3, deviation), 1.02)
    assert agree(law.returns.quantiles, law.returns.quantile_errors, stats.norm.isf(law.top), 1.05)
    assert law.exponent == math.inf


@pytest.mark.slow
def test_rough_heston_has_the_higher_moments_that_the_scheme_does_not_aim_at():
    model = load_model(EXAMPLES / "rough_heston.toml")
    law = stationary_law(model, effort=0.3, seed=1)
    assert agree(law.moments, law.moment_errors, intensity_moments(model, order=4).values, 1.2)
    assert law.returns.moments[1] == pytest.approx(law.moments[0], rel=0.01)


@pytest.mark.slow
def test_the_error_does_not_vanish_where_the_laws_of_two_steps_cross():
    """A step 16 times shorter lifts the level at 0.15 by 2%, and Hill's exponent at 0.1 by 1.7%."""
    law = stationary_law(load_model(EXAMPLES / "rough_heston.toml"), top=[0.15, 0.1], **QUICK)
    assert law.quantile_errors[0] > 0.03 * law.quantiles[0] and law.hill_errors[1] > 0.03 * law.hill[1]
    assert np.isfinite(law.error_of("pdf", [-1, 0.1, 1e9])).all()
    assert law.error_of("sf", law.quantiles[0]) > 0.5 * law.pdf(law.quantiles[0]) * law.quantile_errors[0]


@pytest.mark.slow
def test_a_capped_quantity_has_a_law_though_its_exponent_is_not_known():
    model = load_model(EXAMPLES / "quadratic_rough_heston.toml").with_values(H=0.25, n=0.2, floor=1, shift=0)
    free, capped = (stationary_law(model, of=of, top=[0.5, 0.01], **QUICK) for of in ("v", "min(v, 1.5)"))
    assert capped.sf(1.501) == 0 and free.quantiles[1] > 1.6
    assert abs(capped.quantiles[0] - free.quantiles[0]) < 3 * capped.quantile_errors[0] < 0.05


@pytest.mark.slow
def test_a_scale_too_large_to_settle_is_refused():
    with pytest.raises(NoAnswerError, match="still changes|is known"):
        stationary_law(load_model(EXAMPLES / "rough_hawkes.toml"), scale=1e4, **QUICK)


def test_an_exponential_memory_is_solved_without_simulation():
    law = stationary_law(load_model(EXAMPLES / "rough_heston.toml").with_values(H=0.5, nu=0.1), top=[0.1])
    assert law.quantiles[0] == pytest.approx(stats.gamma.isf(0.1, 2.4, scale=1 / 60), rel=1e-8)


def test_a_law_that_is_not_shown_to_exist_is_refused():
    wells = ProcessModel(state=["x"], flow={"x": "x - x^3"}, noises={"W": {"x": 0.1}}, memory={"x": {"order": 0.7}})
    with pytest.raises(NoAnswerError, match="not shown to exist"):
        stationary_law(wells)
