"""Models, and data from recursions that are typed here and share nothing with the fit."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from qhawkes.numerics import ProcessModel, simulate


def process(parameters, *, signed=(), **fields):
    """Every parameter is free, and positive unless it is `signed`."""
    bounds = {name: (-math.inf if name in signed else 0, math.inf) for name in parameters}
    return ProcessModel(parameters=parameters, **{"clock": 1, "bounds": bounds} | fields)


def daily(parameters, jump, *, law=None, **fields):
    day = {"every": 1, "jumps": law or {"law": "normal"}, "jump": jump}
    return process(
        parameters, **{"state": ["v", "p"], "price": "p", "start": {"v": 1}, "events": {"day": day}} | fields
    )


GJR = daily(
    {"omega": 0.02, "alpha": 0.03, "gamma": 0.12, "beta": 0.88},
    {"p": "sqrt(v) * xi", "v": "omega + (alpha * xi^2 + gamma * min(xi, 0)^2 + beta - 1) * v"},
    bounds={"omega": (0, math.inf), **dict.fromkeys(["alpha", "gamma", "beta"], (0, 1))},
)
UP_AND_DOWN = process(
    {"baseline": 0.2, "same": 0.4, "other": 0.2, "beta": 5, "n_z": 0.05, "omega": 0.1},
    state=["u", "d", "z", "p"],
    price="p",
    flow={"u": "-beta * u", "d": "-beta * d", "z": "-omega * z"},
    events={
        name: {
            "intensity": f"baseline + same * {own} + other * {rival} + n_z * z^2 / 2",
            "jump": {own: "beta", "z": f"{sign} * sqrt(2 * omega)", "p": sign},
        }
        for name, own, rival, sign in (("up", "u", "d", 1), ("down", "d", "u", -1))
    },
)
HAWKES = process(
    {"b": 0.5, "n": 0.5, "k": 2}, state=["h"], intensity="b + h", flow={"h": "-k * h"}, jump={"h": "n * k"}
)


def gjr_returns(count, seed):
    variance, returns = 1.0, []
    for shock in np.random.default_rng(seed).standard_normal(count).tolist():
        returns.append(math.sqrt(variance) * shock)
        variance = 0.02 + (0.03 + 0.12 * (shock < 0)) * returns[-1] ** 2 + 0.88 * variance
    return np.array(returns)


@pytest.fixture(scope="session")
def kit():
    return SimpleNamespace(
        process=process, daily=daily, gjr=GJR, up_and_down=UP_AND_DOWN, hawkes=HAWKES, gjr_returns=gjr_returns
    )


@pytest.fixture(scope="session")
def ticks():
    """The times of up and down events, their signs, and the end of their observation."""
    run = simulate(UP_AND_DOWN, horizon=3000, seed=1, record="events")
    return run.path_events(0)[0], 1.0 - 2.0 * run.path_kinds(0), 3000.0
