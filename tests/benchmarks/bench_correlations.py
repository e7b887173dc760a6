"""`phases` against `tail` at start-up, and `phases --verify` against its minute. Run it on an idle machine."""

import subprocess
import sys
import time

from qhawkes.numerics.cli.output import print_table

POINTS = {
    "non-critical 1": "--epsilon 0.5 --delta 1.2",
    "non-critical 2": "--epsilon 0.6 --delta 0.88",
    "non-critical 3": "--epsilon 0.5 --delta 0.65",
    "critical 1": "--epsilon 0.2 --delta 0.9 --critical",
    "critical 2": "--epsilon 0.2 --delta 0.71 --critical",
    "critical 3": "--epsilon 0.1 --delta 0.61 --critical",
}


def seconds(arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "qhawkes.numerics.cli", *arguments.split()], check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    commands = "phases --epsilon 0.2 --delta 0.75", "tail --nh 0.5 --nz 0.2 --chi 1"
    phases, tail = map(min, zip(*([seconds(command) for command in commands] for _ in range(7)), strict=True))
    rows = [("phases, start to finish", f"{phases:.3f} s", f"{phases / tail:.2f} of tail", "at most 1")]
    for name, point in POINTS.items():
        taken = seconds(f"phases {point} --verify")
        rows.append((f"phases --verify, {name}", f"{taken:.1f} s", f"{taken / 60:.2f} of a minute", "at most 1"))
    print_table(rows, header=("work", "time", "ratio", "target"))


if __name__ == "__main__":
    main()
