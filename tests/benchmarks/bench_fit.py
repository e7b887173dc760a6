"""Time the QARCH fits against arch's Student-t ARCH(18), and measure the memory of a large panel.

Run it on an idle machine: python tests/benchmarks/bench_fit.py. It needs the extra `market`, and Linux or macOS.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from arch import arch_model
from pyarrow import csv

from qhawkes.numerics import QARCH, fit_free_kernel, fit_parametric, simulate_qarch
from qhawkes.numerics.cli.output import print_table

TRUTH = QARCH.parametric(baseline=0.4, g=0.09, alpha=0.6, k0=0.14, omega=0.15, dof=7.9)
# Ten times a panel of 30 stocks over 209 days.
SYMBOLS, SESSIONS, BARS = 300, 209, 78


def seconds(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def write_panel(folder):
    days = np.busday_offset("2024-01-02", np.arange(SESSIONS)).astype("datetime64[s]")
    stamps = (days[:, None] + np.timedelta64(570, "m") + np.timedelta64(5, "m") * np.arange(BARS)).ravel()
    for symbol in range(SYMBOLS):
        prices = 100 * np.exp(1e-3 * np.cumsum(simulate_qarch(TRUTH, bins=len(stamps) + 1, seed=symbol)))
        first, last = prices[:-1], prices[1:]
        high, low = np.maximum(first, last) * 1.0003, np.minimum(first, last) / 1.0003
        columns = {"open": first, "high": high, "low": low, "close": last}
        table = pa.table({"time": stamps} | {name: values.round(4) for name, values in columns.items()})
        csv.write_csv(table, folder / f"S{symbol:03}.csv")


def peak_gigabytes():
    """Run the whole command, from reading the files to printing, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        write_panel(Path(folder))
        subprocess.run([sys.executable, "-m", "qhawkes.numerics.cli", "fit", folder], check=True, capture_output=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, usage.ru_utime + usage.ru_stime


def main():
    memory, whole = peak_gigabytes()
    returns = simulate_qarch(TRUTH, bins=200_000, seed=0)[0]
    peer = seconds(lambda: arch_model(returns, mean="Zero", vol="ARCH", p=18, dist="t").fit(disp="off"), 2)
    parametric, free = seconds(lambda: fit_parametric(returns), 3), seconds(lambda: fit_free_kernel(returns), 2)
    rows = [
        ("arch, ARCH(18), 200,000 returns", f"{peer:.2f}", "", "", True),
        ("parametric kernel", f"{parametric:.2f}", f"{peer / parametric:.1f}x", "5x", peer >= 5 * parametric),
        ("free kernel", f"{free:.2f}", f"{peer / free:.1f}x", "1x", peer >= free),
        (f"qhawkes fit, {SYMBOLS * SESSIONS * BARS:,} bars", f"{whole:.0f}", f"{memory:.2f} GB", "4 GB", memory <= 4),
    ]
    print_table(rows, header=("work", "CPU seconds", "measured", "target", "met"))
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
