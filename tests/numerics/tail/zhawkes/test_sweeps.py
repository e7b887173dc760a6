"""The compiled solver, sweeps, their files, and their executors."""

import csv
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from qhawkes.numerics import InputError, load_sweep, read_points, sweep, tail_exponent, tail_exponents
from qhawkes.numerics.common.executors import connect
from qhawkes.numerics.study import zhawkes_points as batch
from qhawkes.numerics.study import zhawkes_sweep as sweeps
from qhawkes.numerics.tail.zhawkes import compiled

FIXTURES = Path(__file__).parents[3] / "fixtures"
GRID = {"hawkes_norm": np.linspace(0.1, 0.9, 25)[:, None], "zumbach_norm": np.linspace(0.05, 0.6, 10), "chi": 1}


def test_compiled_solver_meets_the_reference(point, reference):
    tails = tail_exponents(**{name: float(value) for name, value in point.items()})
    assert tails.mu.shape == ()
    assert abs(tails.mu - float(reference)) <= tails.error < 1e-10 * reference


def test_every_kind_of_point_gets_its_status():
    rows = [
        (0.5, 0.2, 1, "ok"),
        (0, 0.5, 1, "ok"),
        (0.5, 0.2, np.inf, "ok"),
        (0.5, 0, 1, "no_power_tail"),
        (0.8, 0.5, 1, "not_stationary"),
        (1.5, 0.1, 1, "not_stationary"),
        (0.5, 1e-9, 1, "not_converged"),
        (-1, 0.2, 1, "invalid"),
        (np.nan, 0.2, 1, "invalid"),
    ]
    hawkes, zumbach, chi, status = zip(*rows, strict=True)
    tails = tail_exponents(hawkes_norm=hawkes, zumbach_norm=zumbach, chi=chi)
    assert tuple(tails.status) == status
    assert tails.nu[1:4].tolist() == [3, 6, np.inf]
    assert np.isnan(tails.mu[4:]).all()
    with pytest.raises(InputError):
        tail_exponents(hawkes_norm=[1, 2], zumbach_norm=[1, 2, 3], chi=1)


def test_an_uncertain_point_falls_back_to_the_slow_route(monkeypatch):
    monkeypatch.setattr(compiled, "solve_rows", lambda rows: np.array([[2.2, 0.1, 0]]))
    assert tail_exponents(hawkes_norm=0.5, zumbach_norm=0.2, chi=1).mu == pytest.approx(2.212989121136624, rel=1e-10)


@pytest.mark.parametrize(("side", "samples"), [(10, 10), pytest.param(100, 100, marks=pytest.mark.slow)])
def test_rows_of_a_sweep_match_tail(cli, tmp_path, side, samples):
    out = tmp_path / "map.csv"
    grid = ["--nh", f"0.01:0.95:{side}", "--nz", "0.04", "--chi", f"0.01:100:{side}:log"]
    assert cli("sweep", *grid, "--out", out, "--json").json["status"] == {"ok": side**2}
    with out.open() as file:
        rows = list(csv.DictReader(file))
    for index in np.random.default_rng(0).choice(len(rows), samples, replace=False):
        row = rows[index]
        tail = tail_exponent(hawkes_norm=row["n_h"], zumbach_norm=row["n_z"], chi=row["chi"])
        assert float(row["nu"]) == pytest.approx(tail.nu, rel=1e-9)
        assert float(row["a_star"]) == pytest.approx(tail.a_star, rel=1e-8, abs=tail.a_star_error)


def test_an_interrupted_sweep_resumes_without_repeating_work(tmp_path, monkeypatch):
    whole, out = tmp_path / "whole.csv", tmp_path / "out.csv"
    sweep(**GRID, out=whole)

    def interrupt(fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep(**GRID, out=out, progress=interrupt)
    journal = tmp_path / "out.csv.partial"
    assert not out.exists()
    journal.write_text(journal.read_text()[:-9])
    with pytest.raises(InputError, match="not from this sweep"):
        sweep(**GRID | {"chi": 2}, out=out)
    blocks = []
    monkeypatch.setattr(
        sweeps, "solve_points", lambda points, _=None: blocks.append(len(points)) or batch.solve_points(points)
    )
    sweep(**GRID, out=out)
    assert np.count_nonzero(blocks) == 2
    assert out.read_bytes() == whole.read_bytes()
    assert not journal.exists()


@pytest.mark.slow
def test_a_killed_sweep_ends_with_the_same_file(cli, tmp_path):
    words = ["sweep", "--nh", "0.1:0.9:100", "--nz", "0.01:1:100", "--chi", "1", "--out"]
    assert cli(*words, tmp_path / "whole.csv").status == 0
    journal = tmp_path / "out.csv.partial"
    with subprocess.Popen([sys.executable, "-m", "qhawkes.numerics.cli", *words, tmp_path / "out.csv"]) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 20_000):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert cli(*words, tmp_path / "out.csv").status == 0
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_any_executor_will_do():
    with ThreadPoolExecutor(3) as executor:
        np.testing.assert_array_equal(sweep(**GRID, executor=executor).mu, tail_exponents(**GRID).mu)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_result(cli, tmp_path):
    import psutil
    from distributed import Client, LocalCluster

    grid = GRID | {"chi": np.geomspace(0.1, 10, 20)[:, None, None]}
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victims = [psutil.Process(next(iter(client.run(os.getpid).values())))]

        def kill_once(fraction):
            if fraction > 0.2 and victims:
                victims.pop().kill()

        with connect(cluster.scheduler_address) as executor:
            sweep(**grid, out=tmp_path / "cluster.csv", executor=executor, progress=kill_once)
        assert not victims
        words = ["sweep", "--nh", "0:1:11", "--nz", "0.06", "--chi", "1", "--out"]
        assert cli(*words, tmp_path / "a.csv", "--scheduler", cluster.scheduler_address).status == 0
    sweep(**grid, out=tmp_path / "local.csv")
    cli(*words, tmp_path / "b.csv")
    assert (tmp_path / "cluster.csv").read_bytes() == (tmp_path / "local.csv").read_bytes()
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


@pytest.mark.parametrize(
    "data",
    [
        b"n_h,n_z,chi\n0.8,0.06,1\n0.5,0.2,1000\n",
        b"n_h;n_z;chi\n0,8;0,06;1\n0,5;0,2;1.000,0\n",
        "\ufeffN_H;N_Z;Chi\r\n0,8;0,06;1\r\n0,5;0,2;1,00E+03\r\n;;\r\n".encode(),
        "Meine Läufe\n\nχ\tnH\tnZ\tnote\n1\t0.8\t6%\t=1+1\n1e3\t1/2\t0.2\t\n".encode("utf-16"),
        'sep=,\n"n_h","n_z","chi",née\n"0,8","0,06",1,x\n"0,5","0,2",1000,y'.encode("cp1252"),
    ],
)
def test_points_as_spreadsheets_save_them(tmp_path, data):
    (tmp_path / "points.csv").write_bytes(data)
    points = read_points(tmp_path / "points.csv")
    assert np.column_stack(list(points.values())).tolist() == [[0.8, 0.06, 1], [0.5, 0.2, 1000]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n_h;n_z;chi\n0,5;0,2;1.000\n", "line 2: 1.000 could be"),
        ('n_h,n_z,chi\n0.5,0.2,"1,000"\n', "line 2: 1,000 could be"),
        ("n_h,n_z,chi\n0,5,0,2,1\n", "line 2: more cells"),
        ("n_h,n_z\n0.5,0.2\n", "no header"),
        ("n_h,n_z,chi,CHI\n0.5,0.2,1,2\n", "two columns"),
        ("n_h,n_z,chi\n", "no rows"),
    ],
)
def test_ambiguous_points_are_refused(tmp_path, text, message):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_points(tmp_path / "points.csv")


def test_a_bad_row_loses_no_other(cli, tmp_path):
    (tmp_path / "in.csv").write_text("n_h,n_z,chi\n=cmd(),0.2,1\n0,0.5,1\n0.5,,1\n")
    outcome = cli("sweep", "--points", tmp_path / "in.csv", "--out", tmp_path / "out.csv")
    assert (outcome.status, "line 2" in outcome.err, "line 4" in outcome.err) == (0, True, True)
    assert load_sweep(tmp_path / "out.csv").status.tolist() == ["invalid", "ok", "invalid"]
    assert "cmd" not in (tmp_path / "out.csv").read_text()
    assert cli("sweep", "--points", tmp_path / "in.csv", "--out", tmp_path / "in.csv").status == 2


def test_format_one_opens_whole_and_its_journal_resumes(tmp_path, monkeypatch):
    stored = load_sweep(FIXTURES / "sweep_v1.csv")
    assert stored.status.tolist() == ["no_power_tail", "ok", "ok", "not_stationary"]
    assert (stored.mu[1], stored.a_star[2]) == (pytest.approx(2.212989121136624), np.inf)
    (tmp_path / "a.csv.partial").write_bytes((FIXTURES / "sweep_v1.csv.partial").read_bytes())
    monkeypatch.setattr(sweeps, "solve_points", lambda points, _=None: None)
    sweep(**read_points(FIXTURES / "sweep_v1.csv"), out=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == (FIXTURES / "sweep_v1.csv").read_bytes()


@pytest.mark.slow
def test_nu_is_monotone_in_each_parameter_as_inversion_assumes():
    hawkes, zumbach, chi = np.ix_(np.linspace(0.01, 0.99, 8), np.geomspace(0.01, 3, 9), np.geomspace(1e-3, 1e3, 12))
    nu = np.nan_to_num(tail_exponents(hawkes_norm=hawkes, zumbach_norm=zumbach, chi=chi).nu)
    assert (np.diff(nu, axis=0) <= 0).all()
    assert (np.diff(nu, axis=1) <= 0).all()
    assert (np.diff(nu, axis=2) * (1 - hawkes - zumbach) >= -1e-12).all()


def test_the_map_draws_the_line_of_an_infinite_mean_exactly(drawn):
    def line(**grid):
        return drawn(tail_exponents(**grid).plot()).get("$n_H + n_Z = 1$")

    hawkes, small = np.linspace(0.1, 0.9, 9)[:, None], np.geomspace(0.01, 0.05, 9)
    across, up = line(hawkes_norm=hawkes, zumbach_norm=np.geomspace(0.02, 0.7, 9), chi=1)
    assert (across + up, across[[0, -1]]) == (pytest.approx(1), pytest.approx([0.3, 0.9]))
    across, up = line(hawkes_norm=hawkes, zumbach_norm=0.25, chi=np.geomspace(0.1, 10, 9))
    assert (list(across), list(up)) == ([0.75, 0.75], [0.1, 10])
    assert line(hawkes_norm=hawkes, zumbach_norm=small, chi=1) is None
