"""Memory and speed of reading, normalising and measuring 4.9 million bars: 300 symbols, 210 days, 5 minutes.

Run as `python tests/benchmarks/bench_bars.py`. Each case runs in a process of its own, so that its peak is its own.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from qhawkes.numerics import normalise, read_bars, stylised_facts

SYMBOLS, DAYS, SLOTS = 300, 210, 78
TARGET_GIGABYTES = 4


def write_bars(folder):
    generator = np.random.default_rng(0)
    days = pd.bdate_range("2024-01-02", periods=DAYS).to_numpy().astype("datetime64[s]")
    times = (days[:, None] + np.timedelta64(570, "m") + np.arange(SLOTS) * np.timedelta64(5, "m")).ravel()
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    (folder / "files").mkdir()
    tables = []
    for index in range(SYMBOLS):
        walk = (200 * np.exp(np.cumsum(generator.normal(0, 7e-4, times.size * 5)))).reshape(-1, 5).round(4)
        prices = {"open": walk[:, 0], "high": walk.max(1), "low": walk.min(1), "close": walk[:, -1]}
        table = pa.table({"time": times, **prices, "volume": generator.integers(10**4, 10**6, times.size)})
        pyarrow.csv.write_csv(table, folder / "files" / f"S{index}.csv", options)
        tables.append(table.append_column("symbol", pa.repeat(f"S{index}", times.size)))
    pyarrow.csv.write_csv(pa.concat_tables(tables), folder / "long.csv", options)


def measure(path):
    start = time.process_time()
    bars = read_bars(path)
    reading = time.process_time() - start
    stylised_facts(normalise(bars))
    total = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    assert bars.count == SYMBOLS * DAYS * SLOTS
    start = time.process_time()
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        pd.read_csv(file, parse_dates=["time"])
    ratio = reading / (time.process_time() - start)
    verdict = "met" if peak < TARGET_GIGABYTES else "MISSED"
    print(f"{path.name:10}{reading:8.1f}{ratio:18.1f}{total:14.1f}{peak:9.2f}  under {TARGET_GIGABYTES} GB: {verdict}")


def main():
    if len(sys.argv) == 3:
        return {"write": write_bars, "measure": measure}[sys.argv[1]](Path(sys.argv[2]))
    with tempfile.TemporaryDirectory() as folder:
        print("layout      read s  x plain read_csv  with facts s  peak GB  target", flush=True)
        for step, name in (("write", ""), ("measure", "files"), ("measure", "long.csv")):
            subprocess.run([sys.executable, __file__, step, str(Path(folder, name))], check=True)


if __name__ == "__main__":
    main()
