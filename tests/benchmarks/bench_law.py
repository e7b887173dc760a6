"""Time `law` on seeded points, and against py-pde and our own simulator at an equal error.

Run alone: python tests/benchmarks/bench_law.py [--points 100] [--seconds 900]. The peer is `pip install py-pde`.
All times are processor time on one core, after imports.
"""

import argparse
import os
import statistics
import time
from collections import Counter
from itertools import chain

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import sympy as sp
from scipy.integrate import simpson
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq

from qhawkes.numerics import ZHawkes, intensity_moments, jump_process, stationary_law, tail_exponent
from qhawkes.theory import limit
from qhawkes.theory.errors import NotConvergedError, NotStationaryError

MODEL = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, zumbach_rate=0.5)
TOP, EQUAL_ERROR = (0.5, 0.01), 1e-3
# The peer is given good coordinates, half the plane, and a box just large enough:
# 1 + h = 2 exp(STRETCH sinh x) and z = y sqrt(1 + h).
STRETCH, FOLDS, WALL = 0.1, 7.0, 4.5


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def numbers(law):
    """The median, the top 1% level, and Hill's exponent there."""
    return np.array([*law.quantiles, law.hill[1]])


def seeded_models(count):
    random = np.random.default_rng(13)
    while count:
        n_h, n_z, log_chi = random.uniform([0.05, 0.02, np.log(0.05)], [0.95, 1, np.log(20)])
        model = ZHawkes(
            hawkes_norm=round(n_h, 4), zumbach_norm=round(n_z, 4), zumbach_rate=round(np.exp(log_chi) / 2, 4)
        )
        try:
            tail_exponent(model)
        except NotStationaryError:
            continue
        count -= 1
        yield model


def points(count):
    seconds, tally, worst = [], Counter(), 0.0
    for model in seeded_models(count):
        start = time.process_time()
        try:
            law = stationary_law(model)
        except NotConvergedError:
            continue
        finally:
            seconds.append(time.process_time() - start)
        errors = np.array([*law.quantile_errors, *law.hill_errors]) / [*law.quantiles, *law.hill]
        exact = zip(law.moments, law.moment_errors, intensity_moments(model, order=4).values, strict=True)
        shares = [abs(value - known) / error for value, error, known in exact if np.isfinite(known)]
        tally.update(solved=int(errors.max() <= 1e-5), uncovered=int(max(shares, default=0) > 1), moments=len(shares))
        worst = max([worst, *shares])
    yield "points solved to 1e-5", f"{tally['solved']} of {count}", "at least 95%"
    covering = f"{tally['uncovered']} ({tally['moments']} moments, the worst at {worst:.2f} of its error)"
    yield "points whose error misses an exact moment", covering, "0"
    slow = sum(each >= 3 for each in seconds)
    yield (
        "a point",
        f"median {statistics.median(seconds):.2f} s, most {max(seconds):.1f} s, {slow} over 3 s",
        "under 3 s",
    )


def peer_equation(pde, grid):
    """The Fokker-Planck equation of the derived limit, in the peer's coordinates by Ito's formula."""
    diffusion, (x, y) = limit(jump_process(MODEL)), sp.symbols("x y", real=True)
    (h, z), size = diffusion.state, 2 * sp.exp(STRETCH * sp.sinh(x))
    new_x, new_y = sp.asinh(sp.log((1 + h) / 2) / STRETCH), z / sp.sqrt(1 + h)
    parts = diffusion.act(new_x), diffusion.act(new_y), diffusion.covariance[1, 1] * new_y.diff(z) ** 2 / 2
    places = np.moveaxis(grid.cell_coords, -1, 0)
    fields = [
        sp.lambdify((x, y), part.subs({h: size - 1, z: y * sp.sqrt(size)}, simultaneous=True))(*places)
        for part in parts
    ]
    zero, flat = {"value": 0}, {"derivative": 0}
    return pde.PDE(
        {"p": "-d_dx(a * p) - d_dy(b * p) + d2_dy2(c * p)"},
        bc={"x": zero, "y": zero},
        bc_ops={"p:d2_dy2": {"x": zero, "y-": flat, "y+": zero}},
        consts={name: pde.ScalarField(grid, field) for name, field in zip("abc", fields, strict=True)},
    )


def peer_numbers(field):
    xs, ys = field.grid.axes_coords
    end = field.grid.axes_bounds[0][1]
    spline = RectBivariateSpline(xs, ys, field.data, bbox=[0, end, 0, WALL])
    fine_x, fine_y = np.linspace(0, end, 4001), np.linspace(0, WALL, 1001)
    density = spline(fine_x, fine_y)
    density /= density.sum()
    density[:, 0] /= 2
    levels = np.log(2) + STRETCH * np.sinh(fine_x)[:, None] + np.log1p(fine_y**2)
    counts, edges = np.histogram(levels, 20_000, weights=density / density.sum())
    above = np.append(np.cumsum(counts[::-1])[::-1], 0)
    logs = [brentq(lambda v, share=share: np.interp(v, edges, above) - share, edges[0], edges[-1]) for share in TOP]
    beyond = np.linspace(logs[1], edges[-1], 20_001)
    return np.array([*np.exp(logs), TOP[1] / simpson(np.interp(beyond, edges, above), x=beyond)])


def peer_run(pde, cells, truth):
    """Step until the numbers stand still, and return their error and the time of the stepping alone."""
    grid = pde.CartesianGrid([(0, np.arcsinh(FOLDS / STRETCH)), (0, WALL)], [cells, cells])
    state = pde.ScalarField.from_expression(grid, "exp(-2 * (x - 1.5)**2 - 3 * y**2)")
    step = pde.RungeKuttaSolver(peer_equation(pde, grid), adaptive=True, tolerance=1e-6).make_stepper(state, dt=1e-4)
    now, spent, before = step(state, 0.0, 1e-3), 0.0, np.inf
    while True:
        now, seconds = timed(lambda now=now: step(state, now, now + 3))
        spent, found = spent + seconds, peer_numbers(state)
        error, change = np.abs(found / truth - 1).max(), np.abs(before / found - 1).max()
        if not change > max(EQUAL_ERROR / 3, error / 10) or now > 100:
            return error, spent
        before = found


def against_peers(most_seconds):
    runs = [timed(lambda: stationary_law(MODEL, top=TOP)) for _ in range(3)]
    truth, ours = numbers(runs[0][0]), statistics.median(seconds for _, seconds in runs)
    yield "law at (0.5, 0.2, 1)", f"{ours:.2f} s", "under 3 s"
    try:
        import pde
    except ImportError:
        yield "py-pde", "not installed", ""
    else:
        for cells in (90, 128, 181, 256):
            (error, seconds), whole = timed(lambda cells=cells: peer_run(pde, cells, truth))
            is_equal = error <= EQUAL_ERROR
            measured = f"error {error:.1e} in {seconds:.1f} s: {seconds / ours:.0f} times ours"
            measured += f"; {whole / ours:.0f} times with its compilation, which each grid needs anew"
            yield f"py-pde, {cells} x {cells} cells", measured, "100 times" * int(is_equal)
            if is_equal or 4 * seconds > most_seconds:
                break
    stationary_law(MODEL, top=TOP, method="simulation", seed=0, effort=0.01)
    law, seconds = timed(lambda: stationary_law(MODEL, top=TOP, method="simulation", seed=1, effort=2))
    error = (np.array([*law.quantile_errors, law.hill_errors[1]]) / truth).max()
    scaled = seconds * (error / EQUAL_ERROR) ** 2
    yield "simulation", f"standard error {error:.1e} in {seconds:.1f} s", ""
    yield "the same, extrapolated to 1e-3", f"{scaled:.0f} s: {scaled / ours:.0f} times ours", "100 times"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=900, help="the most for one run of py-pde; 0 skips the peers")
    arguments = parser.parse_args()
    stationary_law(ZHawkes(hawkes_norm=0.3, zumbach_norm=0.3))
    timings = points(arguments.points) if arguments.points else ()
    for row in chain(timings, against_peers(arguments.seconds) if arguments.seconds else ()):
        print(*filter(None, row), sep="  |  ", flush=True)  # work, measured, target: each as it comes
