"""What `derive` says of the example models, and of wide ones, against the limits known for them."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import sympy as sp

from qhawkes.numerics import ProcessModel, check_derivation, derive, load_model
from qhawkes.theory.parsing import parse, variable

EXAMPLES = Path(__file__).parents[3] / "docs/examples"


def read_back(result, part):
    """The drift and the covariance in the JSON, parsed as a model file would be, at the parameters' values."""
    drift, noises = result[part]["drift"], result[part]["noise"].values()
    names = {name: variable(sp.Symbol(name, positive=True)) for name in (*result["limit"]["drift"], *drift)}
    names |= {name: parse(text, {}) for name, text in result["parameters"].items()}
    noise = sp.Matrix(len(drift), len(noises), lambda i, j: parse([*[*noises][j].values()][i], names).numeric)
    return [*(parse(text, names).numeric for text in drift.values()), *(noise * noise.T)], names


SIGMA = "(0.08 - 0.08*r + 0.5*sqrt(q))"
FIRST, SECOND = "(1 + ha + 0.15*za^2 + 0.05*zb^2)", "(1 + hb + 0.05*za^2 + 0.1*zb^2)"


@pytest.mark.parametrize(
    ("name", "part", "expected"),
    [
        ("garch_diffusion", "limit", ["1.25*(1 - v)", "v^2"]),
        # The correlation is -(5/9) / sqrt(5/9 * 50/9) = -1 / sqrt(10).
        ("heston", "limit", ["1 - u/2", "0", "5*u/9", "-5*u/9", "-5*u/9", "2*u/0.6^2"]),
        ("immigration_death", "limit", ["1 - x/10", "0"]),
        ("immigration_death", "linear_noise", ["-eta_x/10", "1 + x/10"]),
        ("kirman", "limit", ["(1 - 2*x)/2", "2*x*(1 - x)"]),
        ("marked_hawkes", "linear_noise", ["-eta_h/2", "(1 + h)/2"]),
        ("path_dependent_2", "limit", ["-62*r", f"40*({SIGMA}^2 - q)", f"62^2*{SIGMA}^2", "0", "0", "0"]),
        ("schloegl", "limit", ["(1 - x)*(2 - x)*(3 - x)/4", "0"]),
        ("spread", "limit", ["2 - s^2", "2*s"]),
        (
            "two_assets",
            "limit",
            [
                *(f"0.4*{FIRST} + 0.1*{SECOND} - ha", f"0.2*{FIRST} + 0.6*{SECOND} - 2*hb", "-za/2", "-zb"),
                *[*"0" * 10, FIRST, *"0" * 4, f"2*{SECOND}"],
            ],
        ),
    ],
)
def test_an_example_has_the_limit_in_its_comment(cli, name, part, expected):
    ours, names = read_back(cli("derive", "--model", EXAMPLES / f"{name}.toml", "--json").json, part)
    assert {sp.expand(found - parse(text, names).numeric) for found, text in zip(ours, expected, strict=True)} == {0}


def test_without_a_folder_the_limit_is_printed_and_nothing_is_written(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "dz = -omega*z dt + sqrt(2*n_z*omega*lambda) dW" in cli("derive", "--nh", 0.5, "--nz", 0.1).out
    printed = cli("derive", "--model", EXAMPLES / "path_dependent_2.toml").out
    assert "l1*sigma dW" in printed and "sigma = b0 + b1*r + b2*sqrt(q)" in printed
    assert cli("derive", "--model", EXAMPLES / "kirman.toml", "--check").status == 2
    assert not list(tmp_path.iterdir())


def test_the_result_is_a_list_of_paths_that_shows_the_limit_in_a_notebook(tmp_path):
    model = load_model(EXAMPLES / "immigration_death.toml")
    result = derive(model=model, out=tmp_path)
    assert sorted(result) == sorted(tmp_path.iterdir())
    assert str(result).splitlines() == result.as_dict()["files"] == list(map(str, result))
    assert r"$\frac{d x}{dt} = a - b x$" in result._repr_markdown_()
    assert r"\mathrm{Var}\left[\eta_{x}\right] = \frac{a}{b}" in result[0].read_text()
    assert check_derivation(model=model, out=tmp_path) == []


def test_a_model_without_a_limit_says_why_and_keeps_its_generator(cli, tmp_path):
    outcome = cli("derive", "--model", EXAMPLES / "cogarch.toml", "--out", tmp_path)
    assert outcome.status == 1 and "the jump of v at the event shock does not shrink" in outcome.err
    assert r"\mathbb{E}\left[f(v + \Delta v) - f\right]" in (tmp_path / "model-limit.md").read_text()


def assets(count):
    """Each asset has an activity, a trend and a price, and is excited by the activity and the trend of every one."""
    every = range(count)
    parameters = {f"n{i}_{j}": 0.3 if i == j else 0.01 for i in every for j in every}
    events = {
        f"asset{i}": {
            "intensity": " + ".join([f"1 + h{i}", *(f"n{i}_{j} * z{j}^2 / 4" for j in every)]),
            "jump": {**{f"h{j}": f"n{j}_{i} / T" for j in every}, f"z{i}": "xi / sqrt(T)", f"p{i}": "xi / sqrt(T)"},
        }
        for i in every
    }
    flow = {f"{letter}{i}": f"-{letter}{i}" for letter in "hz" for i in every}
    state = [f"{letter}{i}" for letter in "hzp" for i in every]
    return ProcessModel(state=state, parameters=parameters, flow=flow, events=events)


def chain(count):
    """Reactions round a ring of ten species. Every other one needs a second molecule."""
    events = {
        f"reaction{k}": {
            "intensity": f"k{k} * x{k % 10}" + f" * x{(k + 5) % 10}" * (k % 2),
            "jump": {f"x{k % 10}": "-1 / T", f"x{(k + 1 + k // 10) % 10}": "1 / T"},
        }
        for k in range(count)
    }
    parameters = {f"k{k}": 1 + k / 8 for k in range(count)}
    return ProcessModel(state=[f"x{i}" for i in range(10)], parameters=parameters, events=events, observe="x0")


def test_ten_assets_and_fifty_reactions_fit():
    assert (len(assets(10).numeric.state), len(chain(50).numeric.events)) == (30, 50)


@pytest.mark.slow
def test_ten_assets_and_fifty_reactions_derive():
    found = derive(model=assets(10)).as_dict()["limit"]
    assert len(found["noise"]) == 10 and found["noise"]["asset3"]["z3"] == found["noise"]["asset3"]["p3"] != "0"
    assert found["noise"]["asset3"]["z4"] == "0" and "n2_9" in found["drift"]["h2"]
    result = derive(model=chain(50)).as_dict()
    assert len(result["linear_noise"]["noise"]) == 50
    assert sp.expand(sum(read_back(result, "limit")[0][:10])) == 0  # no reaction changes the number of molecules


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", ["heston", "schloegl", "path_dependent_4", "two_assets", "assets", "chain"])
def test_a_derivation_fits_the_page(tmp_path, name):
    wide = {"assets": lambda: assets(4), "chain": lambda: chain(50)}
    derive(model=wide[name]() if name in wide else load_model(EXAMPLES / f"{name}.toml"), out=tmp_path)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "derivations.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-1000:]
    assert not re.findall("Overfull.*|Shrunk to fit.*", run.stdout)
