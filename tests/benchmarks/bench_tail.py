"""Time `tail`, `phases`, `derive`, the compiled solver and sweeps. Run alone: python tests/benchmarks/bench_tail.py"""

import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np

from qhawkes.numerics import tail_exponents
from qhawkes.numerics.cli.output import print_table
from qhawkes.numerics.tail.zhawkes.shooting import shoot_exponent


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def python(*words):
    return seconds(partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True))


def command(line):
    return python("-m", "qhawkes.numerics.cli", *line.split())


def start_up():
    rounds = [
        (
            python("-c", "import scipy.integrate, scipy.optimize"),
            command("tail --nh 0.8 --nz 0.06 --chi 1"),
            command("tail --nh 0.5 --nz 1 --chi 1"),
            command("phases --epsilon 0.2 --delta 0.7"),
        )
        for _ in range(9)
    ]
    peer, tail, heavy, phases = map(statistics.median, zip(*rounds, strict=True))
    yield "tail (0.8, 0.06, 1) / importing scipy", f"{tail:.2f} s / {peer:.2f} s = {tail / peer:.2f}", "at most 2"
    yield "tail (0.5, 1, 1) / importing scipy", f"{heavy / peer:.2f}", "at most 2"
    yield "phases / tail", f"{phases / tail:.2f}", "at most 1"


def solvers():
    random = np.random.default_rng(0)
    points = random.uniform([0.001, np.log(0.002), np.log(0.001)], [0.995, np.log(3), np.log(1000)], (200, 3))
    points[:, 1:] = np.exp(points[:, 1:])
    solve = lambda n_h, n_z, chi: tail_exponents(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi)  # noqa: E731
    points = points[solve(*points.T).status == "ok"].tolist()
    fast = statistics.median(seconds(partial(solve, *point)) for point in points)
    slow = statistics.median(seconds(partial(shoot_exponent, tuple(point))) for point in points)
    yield "compiled solver, median a point", f"{fast * 1e3:.2f} ms", "at most 1 ms"
    yield "scipy shooting / compiled solver", f"{slow / fast:.0f}", "at least 100"


def long_commands(folder):
    grids = [f"--nh 0.01:0.99:{count} --nz 0.01:1:100:log" for count in (100, 1000)]
    start, small, large = (
        min(command(f"sweep {grid} --chi 1 --out {folder}/a.csv") for _ in range(2))
        for grid in ("--nh 0.5 --nz 0.2", *grids)
    )
    yield "sweep of 100 x 100", f"{small:.1f} s, of which {start:.1f} s to start", "under 15 s"
    yield "ten times the grid, without the start", f"{(large - start) / (small - start):.1f}", "about 10"
    yield "derive", f"{command(f'derive --out {folder}'):.0f} s", "under 60 s"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table([*start_up(), *solvers(), *long_commands(scratch)], header=("work", "measured", "target"))
