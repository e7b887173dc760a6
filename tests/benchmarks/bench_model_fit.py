"""Time the fit of a model file against arch, intensify and the built-in calibration, warm and on one core.

Run it on an idle machine: python tests/benchmarks/bench_model_fit.py. It needs `pip install arch intensify`.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import math
import sys
import time
from pathlib import Path

import numpy as np

from qhawkes.numerics import ProcessModel, calibrate, fit_events, fit_returns, load_model, simulate
from qhawkes.numerics.cli.output import print_table

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
PEER_ALLOWANCE = 1e-3  # the peer's maximum may lie this far above ours, for rounding
STREAMS = range(5)


def timed(work, repeats):
    """Return the least CPU time, and the last outcome. The least leaves out compiling."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        outcome = work()
        times.append(time.process_time() - start)
    return min(times), outcome


def against_arch():
    """Both start from the same variance, and give robust errors. arch climbs once, from the best point of a grid."""
    from arch import arch_model

    day = {"p": "sqrt(v) * xi", "v": "omega + (alpha * xi^2 + gamma * min(xi, 0)^2 + beta - 1) * v"}
    model = ProcessModel(
        state=["v", "p"],
        price="p",
        start={"v": "omega + alpha + gamma / 2 + beta"},
        parameters={"omega": 0.02, "alpha": 0.03, "gamma": 0.12, "beta": 0.88},
        bounds={"omega": (0, math.inf), **dict.fromkeys(["alpha", "gamma", "beta"], (0, 1))},
        events={"day": {"every": 1, "jumps": {"law": "normal"}, "jump": day}},
    )
    returns = np.diff(simulate(model, horizon=5000, seed=1, record="grid", spacing=1).price[0])
    model = model.with_values(omega=0.05, alpha=0.05, gamma=0.05, beta=0.85)

    def peer():
        found = arch_model(returns, mean="Zero", o=1, rescale=False).fit(disp="off", backcast=1.0)
        return found.loglikelihood, found.std_err

    theirs, (height, _) = timed(peer, 20)
    for starts in (1, 4):
        ours, fit = timed(lambda starts=starts: fit_returns(returns, model, starts=starts, checks=False), 20)
        assert fit.log_likelihood > height - PEER_ALLOWANCE
        yield f"GJR, 5,000 returns, {starts} start{'s' * (starts > 1)}, against arch", ours, theirs, 5


def streams(baseline, norm, rate):
    """Five linear Hawkes streams, with a norm and a rate of decay for each ordered pair."""
    pairs = [(i, j) for i in STREAMS for j in STREAMS]
    parameters = {f"m{i}": baseline for i in STREAMS}
    parameters |= {f"n{i}{j}": norm(i, j) for i, j in pairs} | {f"k{i}{j}": rate(i, j) for i, j in pairs}
    events = {
        f"e{i}": {
            "intensity": f"m{i} + " + " + ".join(f"n{i}{j} * x{i}{j}" for j in STREAMS),
            "jump": {f"x{j}{i}": f"k{j}{i}" for j in STREAMS},
        }
        for i in STREAMS
    }
    flow = {f"x{i}{j}": f"-k{i}{j} * x{i}{j}" for i, j in pairs}
    bounds = dict.fromkeys(parameters, (0, math.inf))
    return ProcessModel(state=list(flow), clock=1, flow=flow, events=events, parameters=parameters, bounds=bounds)


def against_intensify():
    """Both start from the same values."""
    import intensify

    truth, horizon = streams(0.3, lambda i, j: 0.3 if i == j else 0.1, lambda i, j: 1 + (i + 2 * j) % 4), 20_000
    run, model = simulate(truth, horizon=horizon, seed=1, record="events"), streams(0.5, lambda *_: 0.1, lambda *_: 1.5)
    apart = [run.times[run.kinds == kind] for kind in STREAMS]

    def peer():
        kernels = [[intensify.ExponentialKernel(0.1, 1.5) for _ in STREAMS] for _ in STREAMS]
        return intensify.MultivariateHawkes(n_dims=5, mu=[0.5] * 5, kernel=kernels).fit(
            apart, T=horizon, fit_decay=True
        )

    theirs, found = timed(peer, 1)
    for starts in (1, 4):
        ours, fit = timed(lambda starts=starts: fit_events(run, model, starts=starts, checks=False), 2)
        assert fit.log_likelihood > found.log_likelihood - PEER_ALLOWANCE
        title = f"five streams, 25 decays, {run.events:,} events, {starts} start{'s' * (starts > 1)}, against intensify"
        yield f"{title}, which ends {fit.log_likelihood - found.log_likelihood:.2f} lower", ours, theirs, 1


def zhawkes(count):
    """Return the built-in fit and that of the file, of about so many events. The file's values are not the truth."""
    model = load_model(EXAMPLES / "zhawkes_process.toml")
    truth = model.with_values(baseline=0.4, n_z=0.1, beta=2, omega=0.1)
    times, signs = simulate(truth, horizon=count, seed=1, record="events").path_events(0)
    return (
        lambda: calibrate(times, signs, terms=1, checks=False, threads=1),
        lambda: fit_events(times, model, changes=signs, free=model.parameters, checks=False),
    )


def against_calibrate():
    for count in (100_000, 1_000_000):
        (theirs, built_in), (ours, fit) = (timed(work, 3) for work in zhawkes(count))
        assert fit.log_likelihood - fit.mark_log_likelihood > built_in.log_likelihood - PEER_ALLOWANCE
        yield f"ZHawkes as a file, {count:,} events, against calibrate", ours, theirs, 0.5


def main():
    results = [*against_arch(), *against_intensify(), *against_calibrate()]
    rows = [
        (name, f"{ours:.4f}", f"{theirs:.4f}", f"{theirs / ours:.2f}x", f"{target}x", theirs >= target * ours)
        for name, ours, theirs, target in results
    ]
    large = timed(zhawkes(10_000_000)[1], 1)[0]
    ratio = large / results[-1][1]
    rows.append(("the same, ten times the events", f"{large:.4f}", "", f"{ratio:.1f}x", "up to 13x", ratio <= 13))
    print_table(rows, header=("", "CPU seconds", "the peer's", "measured", "target", "met"))
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
