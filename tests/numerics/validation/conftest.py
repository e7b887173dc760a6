import pytest

from qhawkes.numerics import simulate
from qhawkes.numerics.validation import model_under_test


@pytest.fixture
def break_simulator(monkeypatch):
    """Make the simulator run a changed model, while the theory keeps the true one."""
    return lambda change: monkeypatch.setattr(
        model_under_test, "simulate", lambda model, **options: simulate(change(model), **options)
    )
