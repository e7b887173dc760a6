from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from qhawkes.numerics import (
    InputError,
    ProcessModel,
    ZHawkes,
    intensity_moments,
    load_model,
    model_tail,
    simulate,
)
from qhawkes.numerics.derivation.model_chapters import model_chapters
from qhawkes.theory.generator import limit
from qhawkes.theory.typeset.document import Equation, Verbatim
from qhawkes.theory.typeset.render import markdown

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
BUILT_IN = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5)


def example(name):
    return load_model(EXAMPLES / f"{name}.toml")


def test_zhawkes_written_out_gives_the_same_equations():
    def equations(model):
        blocks = [block for chapter in model_chapters(model).chapters for block in chapter.blocks]
        return [(str(block.left), str(block.right)) for block in blocks if isinstance(block, Equation)]

    written = equations(example("zhawkes_process"))
    assert written == equations(BUILT_IN) and len(written) > 20


def test_zhawkes_written_out_gives_the_same_numbers(cli):
    file, flags = ("--model", EXAMPLES / "zhawkes_process.toml"), ("--nh", 0.5, "--nz", 0.05)
    words = ("moments", "--scale", 4, "--json")
    assert cli(*words, *file).json == cli(*words, *flags, "--omega", 0.5).json
    assert cli("tail", *file, "--json").json["mu"] == cli("tail", *flags, "--chi", 1, "--json").json["mu"]


def test_a_variant_is_not_taken_for_zhawkes():
    model = example("zhawkes_process")
    assert model.as_kernels() == BUILT_IN
    for change in (
        {"intensity": "baseline + h + z^2 + h * z"},
        {"intensity": "baseline + h - z^2"},
        {"flow": {"h": "-h", "z": "h - z"}},
        {"start": {"h": 1}},
        {"clock": "2 * T"},
        {"jumps": {"values": [-2, 0.5], "probabilities": [0.2, 0.8]}},
    ):
        with pytest.raises(InputError, match="given by kernels"):
            replace(model, **change).as_qhawkes()
    with_leverage = replace(model, intensity="baseline + h + z^2 - z / 2")
    exact = intensity_moments(with_leverage, order=3, scale=2)
    assert intensity_moments(with_leverage.as_qhawkes(), order=3, scale=2).values == pytest.approx(exact.values)


def test_nearly_critical_hawkes_tends_to_cir_with_a_gamma_law():
    model = example("nearly_critical_hawkes")
    diffusion, (x,) = limit(model.process), model.process.state
    a, baseline, beta = sp.symbols("a baseline beta", positive=True)
    assert sp.expand(diffusion.drift[0] - beta * (baseline - a * x)) == 0 and diffusion.covariance[0] == beta**2 * x
    gamma = x ** (2 * baseline / beta - 1) * sp.exp(-2 * a * x / beta)
    assert sp.expand(diffusion.fokker_planck(gamma).doit() / gamma) == 0
    assert intensity_moments(model, order=5).exact == (2, 6, 24, 120, 720)
    tail = model_tail(model, method="moments")
    assert (tail.lower, tail.upper, tail.method) == (np.inf, np.inf, "density")


def test_nearly_critical_hawkes_simulates_to_the_gamma_law():
    model = example("nearly_critical_hawkes")
    run = simulate(model, scale=16, horizon=6000, burn_in=20, record="grid", spacing=10, seed=1)
    assert stats.kstest(run.intensity[0], stats.gamma(2).cdf).pvalue > 1e-3
    assert stats.kstest(run.intensity[0], stats.gamma(1, scale=2).cdf).pvalue < 1e-6


@pytest.mark.slow
def test_leverage_keeps_the_mean_and_raises_the_variance():
    model = example("leverage")
    mean, second = intensity_moments(model, order=2, scale=1).values
    without = intensity_moments(BUILT_IN, order=2, scale=1).values
    squares = simulate(model, horizon=10000, burn_in=50, paths=32, seed=1).path_squares
    assert mean == without[0]
    assert abs(squares.mean() - second) < 4 * stats.sem(squares)
    assert squares.mean() - without[1] > 8 * stats.sem(squares)


def test_the_power_law_of_the_paper():
    model = example("power_law")
    assert (model.hawkes_norm, model.zumbach_norm) == pytest.approx((0.8, 0.1), rel=1e-14)
    assert intensity_moments(model, order=1).exact == (10,)
    assert model_chapters(model).limit.fields["limit"]["drift"] == {"h": "baseline + h + z^2", "z": "-omega*z"}


def test_derive_writes_the_documents_of_a_model(cli, tmp_path):
    assert cli("derive", "--model", EXAMPLES / "nearly_critical_hawkes.toml", "--out", tmp_path).status == 0
    assert r"\beta \sqrt{x} \, dW" in (tmp_path / "model-limit.md").read_text()
    assert r"= \frac{\lambda_\infty}{a}" in (tmp_path / "model-moments.md").read_text()


def test_a_scaling_without_limit_names_the_term(cli, tmp_path):
    text = (EXAMPLES / "nearly_critical_hawkes.toml").read_text().replace('"1 - a/T"', "0.9")
    (tmp_path / "model.toml").write_text(text)
    for words in (("derive", "--out", tmp_path / "out"), ("moments",)):
        outcome = cli(*words, "--model", tmp_path / "model.toml")
        assert outcome.status == 1 and "T*" in outcome.err and "d/dx of the generator diverges" in outcome.err


def test_a_limit_that_holds_at_the_given_values_only_is_derived():
    model = example("nearly_critical_hawkes")
    critical = replace(model, parameters={"baseline": 1, "beta": 1, "one": 1, "norm": "one - 1/T"})
    assert any(
        isinstance(block, Equation) and block.right == 1 for block in model_chapters(critical).chapters[1].blocks
    )


def test_moments_that_do_not_close_leave_the_rest_of_the_derivation():
    model = ProcessModel(state=["x"], intensity="exp(-x)", flow={"x": "-x^3"}, jump={"x": "xi / sqrt(T)"}, note="$ #")
    first, second, *_ = model_chapters(model).chapters
    assert first.blocks[0] == Verbatim("$ #")
    assert any(isinstance(block, Verbatim) and "do not close" in block.text for block in second.blocks)


def test_names_are_set_apart_from_the_notation_of_the_text():
    model = ProcessModel(
        state=["f"],
        parameters={"lambda": 1, "x1": 2, "x_1": 1},
        intensity="lambda + f",
        flow={"f": "-x1 * f"},
        jump={"f": "x_1 / T"},
    )
    page = markdown(model_chapters(model).chapters[0])
    assert r"\lambda = \mathtt{f} + \mathtt{lambda}" in page
    assert r"\Delta \mathtt{f} = \frac{\mathtt{x\_1}}{T}" in page
