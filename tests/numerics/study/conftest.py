from pathlib import Path

import pytest

from qhawkes.numerics import ProcessModel, load_model

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"

OWN = {
    # mu = 1 + 2 k / s^2, by the density
    "garch": {"state": ["v"], "flow": {"v": "1 - k*v"}, "noises": {"W": {"v": "s*v"}}, "parameters": {"k": 1, "s": 1}},
    # Falls excite more than rises do: a kink in the state.
    "kinked": {
        "state": ["h", "z"],
        "parameters": {"n_h": 0.4, "n_z": 0.15, "a": 0.3},
        "intensity": "1 + h + z^2 + a * min(z, 0)^2",
        "flow": {"h": "-h", "z": "-z / 2"},
        "jump": {"h": "n_h / T", "z": "sqrt(n_z / T) * xi"},
    },
    # COGARCH with a parameter in each awkward place: a kink, the mark's law, two powers, and a term that is zero.
    "awkward": {
        "state": ["v"],
        "parameters": {"eta": 0.6, "phi": 0.3, "g": 0.3, "d": 2, "top": 1.5, "r": 1, "e": 0},
        "observe": "v^r",
        "clock": 1,
        "flow": {"v": "1 - eta*v + e*v"},
        "start": {"v": 1},
        "events": {
            "shock": {
                "intensity": 1,
                "jumps": {"law": "uniform", "low": 0, "high": "top"},
                "jump": {"v": "phi * v * abs(xi + g)^d"},
            }
        },
    },
}


@pytest.fixture
def example():
    """A model by its name: one of the manual's, or one of those above."""
    return lambda name: ProcessModel(**OWN[name]) if name in OWN else load_model(EXAMPLES / f"{name}.toml")


@pytest.fixture
def example_file():
    return lambda name: EXAMPLES / f"{name}.toml"
