import pickle
from fractions import Fraction
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.numerics import (
    Exponentials,
    InputError,
    JumpLaw,
    PowerLaw,
    ProcessModel,
    QHawkes,
    ZHawkes,
    intensity_moments,
    load_model,
    save_model,
)

ROOT = Path(__file__).parents[3]
FILES = [*sorted(ROOT.glob("docs/examples/*.toml")), *sorted(ROOT.glob("tests/fixtures/model_v*.toml"))]
PROCESS = 'version = 1\n[process]\nstate = ["x"]\n'


@pytest.fixture
def write(tmp_path):
    def to_file(content):
        path = tmp_path / "model.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return to_file


def test_version_1_kernels():
    assert load_model(ROOT / "tests/fixtures/model_v1_kernels.toml") == QHawkes(
        baseline=0.25,
        hawkes=PowerLaw(amplitude=0.02, exponent=1.5, time_scale=10),
        zumbach=[Exponentials(amplitudes=[1], rates=[4]), Exponentials(amplitudes=[0.1, 0.2], rates=[1, 3])],
        leverage=Exponentials(amplitudes=[-0.5], rates=[4]),
        jumps=JumpLaw(kurtosis=2),
    )


def test_version_1_process():
    model = load_model(ROOT / "tests/fixtures/model_v1_process.toml")
    assert str(model.process.jump) == "(E*xi/sqrt(T),)" and not model.process.jump[0].has(sp.E)
    assert list(map(float, model.definition.start)) == [0.5]
    # E[xi^2] = 3, so 2 E[x^2] = E[lambda] / 3.
    assert intensity_moments(model, order=1, scale=7).exact == (Fraction(12, 5),)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_saving_and_pickling_lose_nothing(path, tmp_path):
    model = load_model(path)
    save_model(model, tmp_path / "copy.toml")
    assert load_model(tmp_path / "copy.toml") == model == pickle.loads(pickle.dumps(model))


@pytest.mark.slow
@given(
    norm=st.fractions(0, 2, max_denominator=10**6),
    rates=st.lists(st.floats(1e-9, 1e9), min_size=2, max_size=12),
    note=st.text() | st.sampled_from(['"""\n[hawkes]\nnorm = 9\\', "." * 1000, "\x7f\x00\u2028\r"]),
)
def test_any_numbers_and_note_come_back(tmp_path_factory, norm, rates, note):
    path = tmp_path_factory.mktemp("saved") / "model.toml"
    for model in (
        ZHawkes(hawkes_norm=norm, zumbach_norm=rates[0], zumbach_rate=rates[1], jumps=JumpLaw(name="normal")),
        QHawkes(hawkes=Exponentials(amplitudes=rates[::-1], rates=rates)),
    ):
        save_model(model, path, note=note)
        assert load_model(path) == model
    save_model(ProcessModel(state=["x"], intensity=norm), path, note=note)
    assert load_model(path).note == note


def test_plain_kernels_are_zhawkes_with_exact_numbers(write):
    text = 'version = 1\nhawkes = {amplitude = "2/3", rate = 2}\nzumbach = {norm = 0.1000000000000000000001, rate = 3}'
    expected = ZHawkes(hawkes_norm="1/3", hawkes_rate=2, zumbach_norm="0.1000000000000000000001", zumbach_rate=3)
    assert load_model(write(text)) == expected


@pytest.mark.parametrize(
    "spell",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: f"# café\n{text}".encode("cp1252"),
        lambda text: text.replace("\n", "\r"),
        lambda text: f"```toml\n{text}```\n",
        lambda text: text.replace(" = ", "\xa0=\xa0"),
    ],
)
def test_files_as_editors_save_them(write, spell):
    path = ROOT / "docs/examples/two_time_scales.toml"
    assert load_model(write(spell(path.read_text()))) == load_model(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("baseline = 1", "version = 3"),
        ("version = 4\nnovelty = 1", "upgrade qhawkes"),
        ("version = 1", "describes no model"),
        ("version = 1\nhawks = 1", "hawks; did you mean hawkes"),
        ("version = 1\n[hawkes]\nnorm = 0.5\nrate = 1\nbaseline = 2", "hawkes.baseline; move it above"),
        ("version = 1\nhawkes = 0.5", "hawkes must be a table"),
        ("version = 1\nhawkes = {norm = 0.5, rate = 0}", "hawkes.rate must be positive"),
        ("version = 1\nhawkes = {norm = nan, rate = 1}", "hawkes.norm must be a finite"),
        ("version = 1\nhawkes = {norm = true, rate = 1}", "hawkes.norm must be a finite"),
        ("version = 1\nhawkes = {norm = 1e99999999999, rate = 1}", "hawkes.norm must be a finite"),
        ("version = 1\nhawkes = {norm = -0.5, rate = 1}", "hawkes.norm must be zero or positive"),
        ("version = 1\nhawkes = {norm = [0.1, 0.2], rate = 1}", "hawkes.norm has 2 numbers"),
        ("version = 1\nhawkes = {amplitude = 0.1, exponent = 0.9}", "hawkes.exponent must be above 1"),
        ("version = 1\nzumbach = [{norm = 0.1, rate = 1}, {norm = 0.1}]", r"zumbach\[2\] needs either rate"),
        ("version = 1\nzumbach = {norm = [0.1, 0.1], rate = [1, 2]}", "zumbach.norm cannot be shared"),
        ("version = 1\nbaseline = 1\njumps.kurtosis = 0.5", "jumps: kurtosis"),
        ("version = 1\nbaseline = 0,5", "line 2.*'baseline = 0,5'"),
        (bytes(range(256)), "not UTF-8 text"),
        ("version = 1\n" + "#" * 70000, "at most 65536 bytes"),
        ("version = 1\nbaseline = " + "[" * 20000, "nested too deeply"),
        ("version = 1\nbaseline = " + "9" * 20000, "too long"),
        ("version = 1\n" + "a." * 20000 + "a = 1", "full stops"),
        (PROCESS, "process.intensity is missing"),
        (PROCESS + 'intensity = "1 + y"', "process.intensity: unknown name 'y'"),
        (PROCESS + 'intensity = 1\nflow.y = "1"', "process.flow.y: no such variable"),
        (PROCESS + 'intensity = 1\nflow.x = "xi"', "process.flow.x: unknown name 'xi'"),
        (PROCESS + "intensity = 1\nclock = 0", "process.clock must be positive"),
        (PROCESS + "intensity = 1\n[parameters]\nx = 1", "the name x is used twice"),
        (PROCESS + "intensity = 1\n[parameters]\nT = 1", "parameters: T is the scale"),
        (PROCESS + 'intensity = 1\n[parameters]\n"a b" = 1', "parameters: 'a b' is not a name"),
        (PROCESS + "intensity = 1\n[hawkes]", "hawkes cannot stand beside"),
        (PROCESS + "intensity = 1\n[jumps]\nvalues = [1]\nprobabilities = [0.5]", "jumps.probabilities: .* add up"),
        (PROCESS + 'intensity = "c"\n[parameters]\na = "T^4"\nb = "a^4"\nc = "b^4"', "parameters.c: too large"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_errors_name_the_key(write, content, cause):
    with pytest.raises(InputError, match=f"model.toml: .*{cause}"):
        load_model(write(content))


@pytest.mark.parametrize("expression", ["__import__('os').mkdir('ran')", "__import__('os')", "9**9**9**9"])
@pytest.mark.parametrize("words", [("moments",), ("simulate", "--horizon", 1), ("derive", "--out", "out"), ("tail",)])
def test_python_and_towers_exit_2(cli, write, monkeypatch, tmp_path, expression, words):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*words, "--model", write(f'{PROCESS}intensity = "{expression}"'))
    assert outcome.status == 2 and "process.intensity" in outcome.err and outcome.err.count("\n") == 1
    assert not (tmp_path / "ran").exists()


def test_what_is_not_a_file_or_a_model_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(InputError, match="cannot read"):
            load_model(path)
    with pytest.raises(InputError, match="must be a ZHawkes"):
        save_model("model.toml", tmp_path / "out.toml")
