"""The ZHawkes solvers in threads, on long work, and on input that is no real number."""

import _thread
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qhawkes.numerics import (
    InputError,
    NotStationaryError,
    ratio_density,
    sweep,
    tail_exponent,
    tail_exponents,
)
from qhawkes.numerics.cli import sweep as sweep_command
from qhawkes.numerics.common.executors import cores
from qhawkes.numerics.study import zhawkes_points as batch

USUAL = {"hawkes_norm": 0.5, "zumbach_norm": 0.2, "chi": 1}


@pytest.mark.slow
def test_threads_get_the_same_numbers_and_leave_the_warning_filters_alone(monkeypatch):
    def solve(chi):
        point = USUAL | {"chi": chi}
        return tail_exponent(**point, method="shooting").mu, *ratio_density([0.5, 2], **point).values

    chis, filters = [0.5, 1, 2], list(warnings.filters)
    alone = list(map(solve, chis))
    with monkeypatch.context() as patch, ThreadPoolExecutor(len(chis)) as pool:
        patch.setattr(warnings, "catch_warnings", None)  # it swaps the filters of every thread
        together = list(pool.map(solve, chis))
    assert (together, warnings.filters) == (alone, filters)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fraction", "series"])
def test_many_digits_report_their_progress_and_can_be_stopped(method):
    fractions = []

    def stop_halfway(fraction):
        fractions.append(fraction)
        if fraction > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tail_exponent(**USUAL, digits=30, method=method, progress=stop_halfway)
    assert 0 <= np.diff(fractions).min() <= np.diff(fractions).max() < 0.02


@pytest.fixture
def ctrl_c_interrupts():
    """A shell's background job starts with SIGINT ignored, and Python then leaves it so."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.slow
def test_ctrl_c_stops_a_sweep_inside_its_hard_points(monkeypatch, ctrl_c_interrupts):
    slow_route, first, finished = batch._by_slow_route, threading.Lock(), []

    def interrupted(*arguments):
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        finished.append(slow_route(*arguments))
        return finished[-1]

    monkeypatch.setattr(batch, "_by_slow_route", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(hawkes_norm=np.linspace(2e-7, 3e-7, 200), zumbach_norm=0.00144, chi=397872)
    assert len(finished) <= min(cores(), 2)


def test_a_huge_grid_is_refused_before_its_axes_are_built(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep_command, "parse_grid", None)
    axis = "0.1:0.9:1000000"
    outcome = cli("sweep", "--nh", axis, "--nz", axis, "--chi", axis, "--out", tmp_path / "a.csv")
    assert (outcome.status, "split it" in outcome.err) == (2, True)
    with pytest.raises(InputError, match="split it"):
        tail_exponents(**dict(zip(USUAL, np.ix_(*[np.ones(10**6)] * 3), strict=True)))


@pytest.mark.parametrize("flags", [("--nh", 0.5, "--nz", 0.2, "--chi", 1), ("--model", "my.toml")])
def test_a_sweep_does_not_replace_a_model_file(cli, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    text = "version = 1\n[hawkes]\nnorm = 0.5\nrate = 1\n"
    (tmp_path / "my.toml").write_text(text)
    outcome = cli("sweep", *flags, "--out", "my.toml")
    assert (outcome.status, "will not replace" in outcome.err) == (2, True)
    assert (tmp_path / "my.toml").read_text() == text


def test_a_point_where_shooting_cannot_tell_has_the_verdict_of_a_sweep():
    point = {"hawkes_norm": 0.99880896, "zumbach_norm": 0.255296, "chi": 9.31256e-06}
    assert tail_exponents(**point).status == "not_stationary"
    with pytest.raises(NotStationaryError):
        tail_exponent(**point)


@pytest.mark.parametrize("solve", [tail_exponent, tail_exponents, sweep])
@pytest.mark.parametrize(
    "chi", [True, np.True_, 1 + 0j, np.array([1 + 2j]), [2, True], np.datetime64("2020"), np.array([True])], ids=repr
)
def test_what_is_no_real_number_is_refused(solve, chi):
    with pytest.raises(InputError, match="chi"):
        solve(**USUAL | {"chi": chi})


def test_a_masked_entry_is_invalid():
    chi = np.ma.array([1, 2], mask=[False, True])
    assert tail_exponents(**USUAL | {"chi": chi}).status.tolist() == ["ok", "invalid"]


def test_a_tolerance_that_is_no_number_is_refused(cli):
    outcome = cli("simulate", "--nh", 0.5, "--nz", 0.2, "--horizon", 1, "--tolerance", "nan")
    assert (outcome.status, "tolerance" in outcome.err) == (2, True)
