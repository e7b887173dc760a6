"""Prove the reference rows and 500 seeded points, and time each. Run alone: python tests/benchmarks/bench_proof.py"""

import csv
import json
import statistics
import time
from fractions import Fraction
from pathlib import Path

import numpy as np

from qhawkes.numerics import NoAnswerError, TailProof, prove_tail, tail_exponents
from qhawkes.numerics.common.display import Rows, as_text

NAMES = ("hawkes_norm", "zumbach_norm", "chi")


def timed(work, *arguments, **options):
    """Return the result, or None for a refusal, and the CPU seconds."""
    start = time.process_time()
    try:
        result = work(*arguments, **options)
    except NoAnswerError:
        result = None
    return result, time.process_time() - start


def holds(proof, mu, error=0):
    """Whether the interval is narrower than 1e-12, absolute and relative, and agrees with mu."""
    low, high = map(Fraction, proof.proved)
    return low - Fraction(error) < mu < high + Fraction(error) and high - low < min(low, 1) / 10**12


def spread(values, unit):
    return f"median {statistics.median(values):.2g} {unit}, at most {max(values):.2g} {unit}"


def reference_rows():
    with (Path(__file__).parents[1] / "fixtures" / "tail_reference.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    runs = [(*timed(prove_tail, **dict(zip(NAMES, row, strict=False))), Fraction(row[3])) for row in rows]
    proved = sum(proof is not None and holds(proof, mu) for proof, _, mu in runs)
    yield "reference rows proved to 1e-12", f"{proved} of {len(rows)}", "all"
    yield "time to prove one", spread([seconds for _, seconds, _ in runs], "s"), "under 5 s"


def seeded_points():
    """The points of the tests, over the whole tested range."""
    low, high = [0.001, np.log(0.002), np.log(0.001)], [0.995, np.log(3), np.log(1000)]
    points = np.random.default_rng(20261221).uniform(low, high, (500, 3))
    points[:, 1:] = np.exp(points[:, 1:])
    tails = tail_exponents(**dict(zip(NAMES, points.T, strict=True)))
    proofs, seconds = zip(
        *(timed(prove_tail, **dict(zip(NAMES, p, strict=True))) for p in points.tolist()), strict=True
    )
    for status, target in (("ok", "95%"), ("not_stationary", "")):
        rows = np.flatnonzero(tails.status == status)
        found = [row for row in rows if proofs[row] is not None]
        assert all(proofs[row].stationary == (status == "ok") for row in found)
        assert status != "ok" or all(holds(proofs[row], tails.mu[row], tails.error[row]) for row in found)
        yield f"seeded points with the status {status}, proved", f"{len(found)} of {len(rows)}", target
    certificates = [proof.certificate for proof in proofs if proof is not None]
    yield "time to prove one", spread(seconds, "s"), "under 60 s"
    yield "time to check one", spread([timed(TailProof, each)[1] for each in certificates], "s"), ""
    yield "size of a certificate", spread([len(json.dumps(each)) / 1e6 for each in certificates], "MB"), ""


if __name__ == "__main__":
    print(as_text([Rows([*reference_rows(), *seeded_points()], ("work", "measured", "target"))]))
