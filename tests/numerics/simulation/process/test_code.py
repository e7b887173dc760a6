"""The generated machine code: its arithmetic, its bounds, and its store on disk."""

import ctypes
import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from qhawkes.numerics import ProcessModel, simulate
from qhawkes.numerics.common import store
from qhawkes.numerics.simulation.lanes import DOUBLE, Function
from qhawkes.numerics.simulation.process.code import native
from qhawkes.numerics.simulation.process.code.functions import ARITHMETIC
from qhawkes.numerics.simulation.process.code.intervals import Bounds
from qhawkes.numerics.simulation.process.evaluation import Evaluator
from qhawkes.numerics.simulation.process.expressions import Translator

X, Y = sp.symbols("x y", real=True)
TANGLED = (
    (X - Y) ** 2 * X**3
    - abs(Y) * sp.tanh(X)
    + sp.exp(-X * Y) / (1 + Y**4)
    - sp.Min(X, Y**2) * sp.sign(Y)
    + sp.Max(X, 1) ** sp.Rational(-3, 2)
    - sp.log(3 + X) * (3 - Y) ** sp.Rational(2, 3)
)
COUNTER = ProcessModel(state=["secret"], intensity="rate + secret/T", jump={"secret": 0.01}, parameters={"rate": 2})


def compiled(write, lanes):
    """Return `write`, which maps rows of lanes to rows of lanes, as machine code that maps arrays to arrays."""
    code = Function("f", lanes, {"rows": DOUBLE, "out": DOUBLE}, ())
    results = write(lambda row: code.load("rows", row * lanes))
    for row, result in enumerate(results):
        code.store("out", row * lanes, result)
    code.finish(code.word(0))
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
    function = native.link(native.machine_code(str(code.module)), "f", signature)

    def call(rows):
        rows, out = np.array(rows, dtype=float), np.empty((len(results), lanes))
        function(rows.ctypes.data, out.ctypes.data)
        return out

    return call


@pytest.mark.parametrize("name", ["exp", "log", "tanh", "sign"])
def test_the_functions_match_numpy_at_every_size(name):
    sizes = [0, 5e-324, 1e-310, 1e-200, 1e-17, 1e-5, 0.3, 1, 1 + 1e-9, 2.5, 19, 300, 707, 800, 1e300, np.inf, np.nan]
    function = compiled(lambda row: [getattr(ARITHMETIC, name)(row(0))], 2)
    with np.errstate(all="ignore"):
        for size in sizes:
            np.testing.assert_allclose(function([[size, -size]])[0], getattr(np, name)([size, -size]), rtol=1e-13)


@cache
def value_and_bounds():
    translator = Translator([X, Y])
    node = translator.formula(TANGLED)

    def write(row):
        def number(slot):
            return row(0).filled(translator.numbers[slot])

        bounds = Bounds(number, [(row(2), row(4)), (row(3), row(5))])
        return [Evaluator(ARITHMETIC, number, [row(0), row(1)])(node), *bounds(node)]

    return compiled(write, 16), sp.lambdify([X, Y], TANGLED, "math")


@given(st.lists(st.floats(-2, 2), min_size=4, max_size=4))
def test_the_interval_bounds_hold_over_the_box_and_close_on_a_point(corners):
    function, reference = value_and_bounds()
    low, high = np.sort(np.reshape(corners, (2, 2, 1)), axis=0) * np.ones(16)
    points = low + np.random.default_rng(0).random((2, 16)) * (high - low)
    values, least, most = function([*points, *low, *high])
    assert values == pytest.approx(list(map(reference, *points)), abs=1e-12)
    assert np.all(least - 1e-12 <= values) and np.all(values <= most + 1e-12)
    assert function([*points] * 3)[1:] == pytest.approx(np.array([values, values]), abs=1e-12)


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """The texts that are compiled, with an empty store. Nothing is kept in memory, as in a new process."""
    texts, compile_ = [], native.machine_code
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(native, "machine_code", lambda text: (texts.append(text), compile_(text))[1])
    monkeypatch.setattr(native, "_load", native._load.__wrapped__)
    return texts


def run(model=COUNTER, **options):
    return simulate(model, horizon=5, seed=1, **options).mean_intensity


def test_stored_code_serves_later_runs_and_other_numbers(compilations):
    first = run()
    assert run() == first != run(replace(COUNTER, parameters={"rate": 3}), scale=7)
    assert len(compilations) == 1 and "secret" not in compilations[0] and "rate" not in compilations[0]


def test_another_version_compiles_again(compilations, monkeypatch):
    run()
    monkeypatch.setattr(native, "source_digest", lambda file: "upgraded")
    run()
    assert len(compilations) == 2


@pytest.mark.parametrize(
    "harm", [lambda file: file.write_bytes(file.read_bytes()[:-1]), lambda file: file.chmod(0o666)]
)
def test_code_that_is_damaged_or_open_to_others_is_replaced(compilations, tmp_path, harm):
    first = run()
    for file in (tmp_path / "qhawkes").iterdir():
        harm(file)
    assert run() == first and len(compilations) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs the modes of files")
@pytest.mark.parametrize("place", ["file/cache", "shared"])
def test_nothing_is_kept_without_a_private_folder(monkeypatch, tmp_path, place):
    (tmp_path / "file").touch()
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared").chmod(0o777)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / place))
    store.write("key", b"code")
    assert store.read("key") is None and not list(tmp_path.rglob("*.code"))


def test_the_store_does_not_grow_for_ever(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(store, "_MOST_FILES", 4)
    for key in "abcdefghijk":
        store.write(key, b"code")
    assert 1 < len(list(tmp_path.rglob("*.code"))) <= 4
