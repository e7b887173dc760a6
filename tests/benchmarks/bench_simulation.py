"""Time the simulators beside their peers, and check that time is linear and memory constant in the events.

    pip install hawkes-rs HawkesPyLib pyito hawkesbook tick     # not dependencies; a missing peer is skipped
    python tests/benchmarks/bench_simulation.py

Each figure is the best of six runs through the public functions, in CPU time on one core. The two-core row is
wall time, so run this on a quiet machine. The exit status is 1 if a target is missed.
"""

import os

os.environ["NUMBA_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import sys
import time
import tracemalloc

import numpy as np

from qhawkes.numerics import Exponentials, PowerLaw, QHawkes, ZHawkes, simulate, simulate_diffusion
from qhawkes.numerics.common.display import Rows, as_text

LINEAR = ZHawkes(hawkes_norm=0.5, zumbach_norm=0)
QUADRATIC = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1)
POWER_LAW = PowerLaw(amplitude=0.0016, exponent=1.2, time_scale=100)
PAPER = QHawkes(hawkes=POWER_LAW, zumbach=[Exponentials(amplitudes=[0.07746], rates=[0.03])])
HORIZON, PATHS, STEP, STEPS = 2e6, 64, 0.01, 2000


def speeds(*jobs, clock=time.process_time):
    """Return each job's best count a second, or nan if it is not installed. Jobs take turns, to share any noise."""
    best = [math.nan] * len(jobs)
    for _ in range(6):
        for index, job in enumerate(jobs):
            try:
                start = clock()
                count = job()
                best[index] = np.fmax(best[index], count / (clock() - start))
            except ImportError:
                continue
    return best


def ours(model, *, horizon=HORIZON, paths=1, record="events", threads=1):
    return lambda: simulate(model, horizon=horizon / paths, paths=paths, record=record, seed=1, threads=threads).events


def our_diffusion(scheme, paths=4096):
    def job():
        simulate_diffusion(QUADRATIC, horizon=STEP * STEPS, step=STEP, scheme=scheme, paths=paths, seed=1, threads=1)
        return paths * STEPS

    return job


def hawkes_rs():
    from hawkes import univariate

    return len(univariate.simulate(univariate.Parameters(1.0, 0.5, 1.0), HORIZON, 1))


def hawkesbook():
    from hawkesbook import exp_simulate_by_thinning

    return len(exp_simulate_by_thinning(np.array([1.0, 0.5, 1.0]), HORIZON))


def tick():
    from tick.hawkes import SimuHawkesExpKernels

    run = SimuHawkesExpKernels(adjacency=[[0.5]], decays=1.0, baseline=[1.0], end_time=HORIZON, verbose=False, seed=1)
    run.simulate()
    return run.n_total_jumps


def hawkespylib():
    """Its own approximate power law of the same exponent and norm, on ten terms."""
    from HawkesPyLib.simulation import ApproxPowerlawHawkesProcessSimulation

    run = ApproxPowerlawHawkesProcessSimulation("powlaw", mu=1.0, eta=0.8, alpha=0.2, tau0=100.0, m=5.0, M=10)
    return len(run.simulate(T=5e5, seed=1))


def pyito(paths=1024):
    equations = []

    def drift(t, y, args):
        return np.array([0.5 * (1 + y[0] + y[1] ** 2) - y[0], -y[1]])

    def noise(t, y, args):
        return np.array([0.0, math.sqrt(0.2 * (1 + y[0] + y[1] ** 2))])

    def job():
        from pyito import SDE, integrate

        if not equations:
            equations.append(SDE(drift, noise))
        integrate(equations[0], np.zeros(2), (0.0, STEP * STEPS), STEP, "euler_maruyama", n_paths=paths, seed=1)
        return paths * STEPS

    return job


def peak_memory(job):
    """The kernels allocate nothing, so every array of a run is one that tracemalloc sees."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def comparisons():
    """Yield (work, our speed, peer, its speed, least ratio)."""
    jobs = ours(LINEAR), ours(LINEAR, paths=PATHS), ours(LINEAR, paths=PATHS, record="statistics"), ours(QUADRATIC)
    one, many, counted, quadratic, rust, book, ticks = speeds(*jobs, hawkes_rs, hawkesbook, tick)
    yield "exponential Hawkes, one path", one, "hawkes-rs", rust, 1.5
    yield "exponential Hawkes, one path", one, "hawkesbook", book, None
    yield "exponential Hawkes, one path", one, "tick", ticks, None
    yield "ZHawkes, one path", quadratic, "hawkes-rs (linear)", rust, None
    yield f"{PATHS} paths, events kept", many, "hawkes-rs", rust, 3.5
    yield f"{PATHS} paths, statistics only", counted, "hawkes-rs", rust, None
    linear, paper, peer = speeds(ours(QHawkes(hawkes=POWER_LAW), horizon=5e5), ours(PAPER, horizon=5e5), hawkespylib)
    yield "the paper's power law, to 1e-6", linear, "HawkesPyLib", peer, 3
    yield "the same with its Zumbach term", paper, "HawkesPyLib (linear)", peer, None
    euler, splitting, peer = speeds(our_diffusion("euler"), our_diffusion("splitting"), pyito())
    yield "diffusion, Euler", euler, "pyito", peer, 15
    yield "diffusion, splitting", splitting, "pyito (Euler)", peer, None
    jobs = (ours(QUADRATIC, horizon=2e8, paths=4 * PATHS, record="statistics", threads=count) for count in (2, 1))
    two, single = speeds(*jobs, clock=time.perf_counter)
    yield f"{4 * PATHS} paths, two cores", two, "ours, one core", single, 1.7


def growth(cases):
    """Yield (work, ratio, least, most) for ten times the horizon. A case is a name, with a model and a horizon."""
    for name, (model, horizon) in cases.items():
        short, long = (ours(model, horizon=factor * horizon, record="statistics") for factor in (1, 10))
        fast, slow = speeds(short, long)
        yield f"{name}: time for ten times the events", 10 * fast / slow, 7, 13
        yield f"{name}: peak memory for ten times the horizon", peak_memory(long) / peak_memory(short), 0, 1.5


def report(compared, grown):
    """Print the table, and return the exit status."""
    rows = []
    for work, speed, peer, other, target in compared:
        verdict = "not installed" if math.isnan(other) else "" if target is None else "met"
        if target is not None and speed < target * other:
            verdict = "MISSED"
        figures = f"{speed / 1e6:.1f}", peer, f"{other / 1e6:.1f}", f"{speed / other:.2f}"
        rows.append((work, *figures, "" if target is None else f">= {target}", verdict))
    for work, ratio, least, most in grown:
        rows.append(
            (work, "", "", "", f"{ratio:.2f}", f"{least} to {most}", "met" if least <= ratio <= most else "MISSED")
        )
    print(as_text([Rows(rows, ("work (events or steps)", "ours, M/s", "peer", "M/s", "ratio", "target", ""))]))
    return int(any(row[-1] == "MISSED" for row in rows))


if __name__ == "__main__":
    sys.exit(report(comparisons(), growth({"ZHawkes": (QUADRATIC, 2e5), "power law": (PAPER, 2e5)})))
