import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

from qhawkes.numerics.cli import main, output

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
def drawn():
    """The curves of a figure or of one of its panels, as {label: (x, y)}. Points with error bars count too."""

    def curves(picture):
        panels = picture.axes if isinstance(picture.axes, list) else [picture]
        lines = {line.get_label(): line for panel in panels for line in panel.lines}
        lines |= {bars.get_label(): bars[0] for panel in panels for bars in panel.containers if hasattr(bars, "lines")}
        return {label: tuple(line.get_xydata().T) for label, line in lines.items() if line is not None}

    return curves


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process: cli("tail", "--nh", 0.5, ...)."""
    monkeypatch.setattr(output, "HEARTBEAT_SECONDS", 3600)  # what is printed must not depend on the machine's speed

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run
