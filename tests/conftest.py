import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

from qhawkes.numerics.cli import main

# Test processes already fill the cores, and BLAS threads on top of them only fight. numpy is not loaded yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def _refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse_constant)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: cli("tail", "--nh", 0.5, ...)."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run
