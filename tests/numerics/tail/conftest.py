import csv
from fractions import Fraction
from pathlib import Path

with (Path(__file__).parents[2] / "fixtures" / "tail_reference.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def pytest_generate_tests(metafunc):
    """Run a test that asks for `point` and `reference` on each row of the table of mu, which has 19 digits."""
    if "reference" in metafunc.fixturenames:
        cases = [
            ({"hawkes_norm": r["n_h"], "zumbach_norm": r["n_z"], "chi": r["chi"]}, Fraction(r["mu"])) for r in ROWS
        ]
        metafunc.parametrize(("point", "reference"), cases, ids=["-".join(list(row.values())[:3]) for row in ROWS])
