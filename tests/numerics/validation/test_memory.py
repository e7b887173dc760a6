"""`validate` on models with a memory."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qhawkes.numerics import derive, load_model, simulate, validate
from qhawkes.numerics.validation.convergence import Measured
from qhawkes.numerics.validation.memory import closing_in
from qhawkes.numerics.validation.results import Check

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
STREAMS = load_model(EXAMPLES / "two_streams.toml")
SCALES = [10**k for k in range(6, 11)]


def scores(gap, target=1.0):
    moments = [Measured(1 + gap(scale), 1e-8) for scale in SCALES]
    findings = closing_in("mean", SCALES, moments, Measured(target, 1e-8), 0.25)
    return [abs(finding.z) for finding in findings if isinstance(finding, Check)]


def test_a_gap_passes_only_if_it_closes_on_the_limit_as_fast_as_derived():
    assert scores(lambda scale: scale**-0.25 - 3 * scale**-0.5) == [0, 0]
    assert scores(lambda scale: scale**-0.4) == [0, 0]
    assert scores(lambda scale: scale**-0.1)[1] > 10
    for crossing in np.logspace(2, 12, 41):  # Two powers that all but coincide add up to a logarithm.
        assert not any(scores(lambda scale, crossing=crossing: scale**-0.25 * math.log(scale / crossing) / 100))
    assert scores(lambda scale: scale**-0.25, target=0.99)[0] > 10


@pytest.mark.slow
def test_two_streams_pass_at_each_scale_and_close_on_rough_heston(tmp_path):
    result = validate(STREAMS, scales=[16, 64], seed=1, effort=0.3)
    names = {(check.name, check.scale) for check in result.checks}
    assert result.passed and not result.omitted
    assert {("covariance with the price at time 1", 64), ("variance at time 1, in the limit", None)} <= names
    assert ("power of 1/T in the gap of the variance, at least", None) in names
    result.plot(tmp_path / "validation.png")


@pytest.mark.slow
def test_a_simulator_without_the_asymmetry_fails(break_simulator):
    break_simulator(lambda model: model.with_values(b=1))
    failed = {check.name for check in validate(STREAMS, scales=[64], seed=1, effort=0.3).failed}
    assert "covariance with the price at time 1" in failed and "mean at time 1" not in failed


@pytest.mark.slow
def test_a_wrong_limit_fails(monkeypatch):
    from qhawkes.numerics.moments import intensity

    def with_stronger_pull(definition, derived=intensity.limit_definition):
        found = derived(definition)
        return replace(found, numeric=replace(found.numeric, flow=tuple(1.05 * b for b in found.numeric.flow)))

    monkeypatch.setattr(intensity, "limit_definition", with_stronger_pull)
    failed = {check.name for check in validate(STREAMS, scales=[16], seed=1, effort=0.1).failed}
    assert "exact mean, against the limit" in failed


@pytest.mark.slow
def test_simulated_ticks_have_the_correlation_of_rough_heston():
    """In rough Heston, the fractional integral of the variance, less that of its drift, is the variance's noise."""
    model, paths = STREAMS.with_values(kappa=0.3), 4000
    run = simulate(model, scale=1000, horizon=1, spacing=1 / 256, record="grid", paths=paths, seed=1)
    variance = (run.observed[:, 1:] + run.observed[:, :-1]) / 2
    weights = -np.diff(np.linspace(1, 0, 257) ** 0.4) / math.gamma(1.4)
    noise = variance @ weights - 0.3 * (2 - variance).mean(axis=1)
    found = np.corrcoef(noise, run.state("p")[:, -1])[0, 1]
    right, wrong = (derive(model.with_values(b=b)).as_dict()["correlation"]["u"]["value"] for b in (3, 2))
    error = (1 - right**2) / math.sqrt(paths)
    assert abs(found - right) < 4 * error < abs(found - wrong)
