"""Time sweeps and gradients of any model, in processor time on one thread.

Run it alone: python tests/benchmarks/bench_study.py. The peer is a loop over `model_tail` in release 0.3.0, which is
unpacked from this repository's history and solves a random sample of the same grid.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from qhawkes.numerics import ProcessModel, load_model, model_gradient, model_sweep, model_tail
from qhawkes.numerics.cli.output import print_table

ROOT = Path(__file__).parents[2]
EXAMPLES, RELEASE, SAMPLE = ROOT / "docs/examples", "5b3fbd1", 30
GRID = {"hawkes_norm_1": np.linspace(0.05, 0.5, 30).round(4), "zumbach_norm": np.linspace(0.05, 0.5, 30).round(4)}
KINKED = ProcessModel(
    state=["h", "z"],
    parameters={"n_h": 0.4, "n_z": 0.15, "a": 0.3},
    intensity="1 + h + z^2 + a * min(z, 0)^2",
    flow={"h": "-h", "z": "-z / 2"},
    jump={"h": "n_h / T", "z": "sqrt(n_z / T) * xi"},
)
LOOP = """
import ast, contextlib, sys, time
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
from qhawkes import numerics
assert numerics.__file__.startswith(sys.path[0] or __import__("os").getcwd()), numerics.__file__
model, points = numerics.load_model(sys.argv[1]), ast.literal_eval(sys.argv[2])
numerics.model_tail(model)
start = time.process_time()
for point in points:
    with contextlib.suppress(numerics.NoAnswerError):
        numerics.model_tail(model.with_values(point))
print((time.process_time() - start) / len(points))
"""


def seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def released_loop(path):
    """Return the time a point of the loop in the last release."""
    generator = np.random.default_rng(0)
    points = [{name: float(generator.choice(values)) for name, values in GRID.items()} for _ in range(SAMPLE)]
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, RELEASE, "theory", "numerics"], cwd=ROOT, check=True)
        with tarfile.open(archive) as file:
            file.extractall(Path(folder, "qhawkes"), filter="data")
        words, threads = [sys.executable, "-c", LOOP, path, repr(points)], {"OPENBLAS_NUM_THREADS": "1"}
        return float(subprocess.check_output(words, cwd=folder, env=os.environ | threads))


def sweeps():
    path = EXAMPLES / "two_time_scales.toml"
    model = load_model(path)
    model_tail(model)
    peer, ours = released_loop(path), seconds(model_sweep, model, vary=GRID) / 900
    yield "two_time_scales, 30 x 30", f"{1e3 * ours:.1f}", f"{1e3 * peer:.0f}", f"{peer / ours:.1f} times (target 20)"
    process = load_model(EXAMPLES / "zhawkes_process.toml")
    model_sweep(process, vary={"n_h": [0.5]})
    total = seconds(model_sweep, process, vary=dict(zip(("n_h", "n_z"), GRID.values(), strict=True)))
    yield "zhawkes_process, 30 x 30", f"{total / 0.9:.1f}", "", f"{total:.1f} s in all (target 10)"
    for name, model, vary in (
        ("cogarch, 10 points", load_model(EXAMPLES / "cogarch.toml"), {"phi": np.linspace(0.03, 0.048, 10).round(3)}),
        ("two variables and a kink, 10 points", KINKED, {"n_z": np.linspace(0.11, 0.29, 10).round(2)}),
    ):
        model_tail(model)
        yield name, f"{100 * seconds(model_sweep, model, vary=vary):.0f}", "", "the exact tests run at each point"


def gradients():
    names = ("two_time_scales", "two_zumbach_rates", "cogarch", "zhawkes_process", "garch_diffusion")
    for name, model in {**{name: load_model(EXAMPLES / f"{name}.toml") for name in names}, "a kink": KINKED}.items():
        last, value = list(model.parameters.items())[-1]
        # Each call gets values of its own, so that it finds only the derivation in the caches.
        models = [model.with_values({last: Fraction(str(value)) * Fraction(100 + step, 100)}) for step in range(5)]
        methods = set(model_gradient(models[0]).methods.values())
        solve = min(seconds(model_tail, each) for each in models[1:3])
        both = min(seconds(model_gradient, each) for each in models[3:])
        yield name, len(model.parameters), ", ".join(sorted(methods)), f"{solve:.2f}", f"{both / solve:.1f}"


if __name__ == "__main__":
    with threadpool_limits(1):
        print_table(sweeps(), header=("sweep", "ms a point", "the released loop", "result"))
        print()
        print_table(
            gradients(), header=("gradient", "parameters", "method", "one solve, s", "mu and gradient, in solves")
        )
