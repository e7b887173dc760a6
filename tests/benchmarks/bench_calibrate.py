"""Time the linear fit to events against hawkesbook and HawkesPyLib, and measure how its time and memory grow.

Run it on an idle machine: python tests/benchmarks/bench_calibrate.py [EVENTS [MANY]]. The fits are timed on EVENTS, by
default 1e6. The memory is measured on MANY, by default 5e7, which takes most of the time. It needs
`pip install hawkesbook HawkesPyLib`, and Linux or macOS.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from qhawkes.numerics import Exponentials, QHawkes, ZHawkes, calibrate, simulate
from qhawkes.numerics.cli.output import print_table

ONE = QHawkes(baseline=0.5, hawkes=Exponentials(amplitudes=[1.0], rates=[2.0]))
# HawkesPyLib gives every exponential the same norm, so this kernel does too. It fits two parameters fewer than we do.
THREE = QHawkes(baseline=0.4, hawkes=Exponentials(amplitudes=[4.0, 0.4, 0.04], rates=[20.0, 2.0, 0.2]))
QUADRATIC = ZHawkes(baseline=0.4, hawkes_norm=0.5, zumbach_norm=0.1, hawkes_rate=2, zumbach_rate=0.1)
PEER_ALLOWANCE = 1e-3  # the peer's maximum may lie this far above ours, for rounding

linear_fit = partial(calibrate, checks=False, threads=1)


def events(model, count):
    """Each model has a mean rate of 1."""
    return simulate(model, horizon=count, seed=1, record="events", memory_limit=1e10).path_events(0)


def timed(work, repeats):
    """Return the least CPU time, and the last outcome. The least leaves out compiling."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        outcome = work()
        times.append(time.process_time() - start)
    return min(times), outcome


def against_hawkesbook(count):
    import hawkesbook

    times = events(ONE, count)[0]
    ours, fit = timed(lambda: linear_fit(times, terms=1), 5)
    theirs, estimates = timed(lambda: hawkesbook.exp_mle(times, times[-1]), 3)
    assert fit.log_likelihood > hawkesbook.exp_log_likelihood(times, times[-1], estimates) - PEER_ALLOWANCE
    return "one exponential, against hawkesbook", ours, theirs, 10


def against_hawkespylib(count):
    """It starts at random, so its time is the median of three fits."""
    from HawkesPyLib.inference import SumExpHawkesProcessInference

    times = events(THREE, count)[0]
    ours, fit = timed(lambda: linear_fit(times, terms=3), 3)
    peer = SumExpHawkesProcessInference(3)
    peer.estimate(times[:1000], times[999])
    theirs = np.median([timed(lambda: peer.estimate(times, times[-1]), 1)[0] for _ in range(3)])
    assert fit.log_likelihood > peer.logL - PEER_ALLOWANCE
    return "three exponentials, against HawkesPyLib", ours, theirs, 20


def growth(count):
    samples = events(THREE, count)[0], events(THREE, 10 * count)[0]
    small, large = (timed(partial(linear_fit, times, terms=3), 2)[0] for times in samples)
    return large, large / small


def peak_gigabytes(count):
    """Fit the whole model, with every check, in a process of its own. The events count towards its memory."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "events.npz"
        subprocess.run([sys.executable, __file__, "--write", str(file), str(count)], check=True)
        printed = subprocess.run([sys.executable, __file__, "--fit", str(file)], check=True, stdout=subprocess.PIPE)
    return map(float, printed.stdout.split())


def fit_file(file):
    """More terms and more shuffles take longer, but hold nothing more for each event."""
    fit = calibrate(*np.load(file).values(), terms=1, shuffles=19, threads=1)
    assert fit.bars and fit.zumbach_test and abs(fit.n_z - 0.1) < 5 * fit.standard_errors["n_z"]
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, usage.ru_utime + usage.ru_stime)


def main(count=1_000_000, many=50_000_000):
    memory, whole = peak_gigabytes(many)  # first, since a child inherits its parent's peak on Linux
    rows = [
        (name, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}x", f"{target}x", theirs >= target * ours)
        for name, ours, theirs, target in (against_hawkesbook(count), against_hawkespylib(count))
    ]
    seconds, ratio = growth(count)
    rows += [
        ("three exponentials, ten times the events", f"{seconds:.2f}", "", f"{ratio:.1f}x", "up to 13x", ratio <= 13),
        (
            f"ZHawkes with all checks, {many:,} events",
            f"{whole:.0f}",
            "",
            f"{memory:.2f} GB",
            "4 GB",
            memory <= 4,
        ),
    ]
    print_table(rows, header=(f"{count:,} events", "CPU seconds", "the peer's", "measured", "target", "met"))
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--write", file, count]:
            np.savez(file, *events(QUADRATIC, int(count)))
        case ["--fit", file]:
            fit_file(file)
        case given:
            sys.exit(main(*(int(float(number)) for number in given)))
