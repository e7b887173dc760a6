from pathlib import Path

import pytest

from qhawkes.numerics import ProcessModel, ZHawkes, load_model, stationary_law


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[3] / "docs" / "examples"


@pytest.fixture(scope="session")
def example(examples):
    return lambda name: load_model(examples / f"{name}.toml")


@pytest.fixture(scope="session")
def diffusion():
    """dx = flow dt + noise dW."""

    def model(flow, noise, start=1):
        return ProcessModel(state=["x"], flow={"x": flow}, noises={"W": {"x": noise}}, start={"x": start})

    return model


@pytest.fixture(scope="session")
def solved():
    """ZHawkes at (n_H, n_Z, chi) = (0.5, 0.2, 1)."""
    return stationary_law(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.2, zumbach_rate=0.5))
