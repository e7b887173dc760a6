"""Textbook processes that have nothing to do with Hawkes's, against moments worked out by hand."""

import math

import pytest

from qhawkes.numerics import ProcessModel, intensity_moments, return_moments


def process(flow, noises=(), events=(), **others):
    """A process in its own time. A noise maps variables to coefficients, and an event is (rate, jumps[, law])."""
    return ProcessModel(
        state=list(flow),
        flow=flow,
        clock=1,
        noises={f"W{place}": noise for place, noise in enumerate(noises)},
        events={
            f"e{place}": dict(zip(("intensity", "jump", "jumps"), event, strict=False))
            for place, event in enumerate(events)
        },
        **others,
    )


GENE = [("1 - g", {"g": 1}), ("g", {"g": -1}), ("10*g", {"m": 1}), ("m", {"m": -1})]
LAWS = {
    "gamma, in tiny units": (process({"x": "1e-9*(1e-6 - x)"}, [{"x": "sqrt(4e-15*x)"}]), [1e-6, 3e-12, 1.5e-17]),
    "damped oscillator": (
        process({"x": "p", "p": "-4*x - 0.3*p"}, [{"p": 1}], observe="x"),
        [0, 5 / 12, 0, 3 * (5 / 12) ** 2],
    ),
    "arcsine, from a circle": (
        process({"c": "-c/2", "s": "-s/2"}, [{"c": "-s", "s": "c"}], start={"c": 1}, observe="c"),
        [0, 1 / 2, 0, 3 / 8],
    ),
    "Laplace, from resetting": (process({"x": 0}, [{"x": 1}], [(2, {"x": "-x"})], observe="x"), [0, 1 / 2, 0, 3 / 2]),
    "Pareto, on the edge": (
        process({"x": "x"}, events=[(3, {"x": "1 - x"})], start={"x": 1}, observe="x"),
        [3 / 2, 3, math.inf],
    ),
    "a gene that switches": (process({"g": 0, "m": 0}, events=GENE, observe="m"), [5, 25 + 5 + 25 / 3]),
}


@pytest.mark.parametrize("name", LAWS)
def test_stationary_moments(name):
    model, expected = LAWS[name]
    result = intensity_moments(model, order=len(expected), scale=1)
    assert result.values == pytest.approx(expected, rel=1e-13, abs=0) and not result.doubts


PRICES = {
    "Merton": (process({"p": 0}, [{"p": "sqrt(2)"}], [(3, {"p": "xi"}, {"law": "normal"})], price="p"), 5, 3 + 9 / 25),
    "reverting": (process({"p": "-p"}, [{"p": 1}], price="p"), 1 - 1 / math.e, 3),
    "hidden drift": (process({"p": "m", "m": "-m"}, [{"p": 1}, {"m": 1}], price="p"), 1 + 1 / math.e, 3),
    "shot noise": (
        process({"p": 0, "v": "-v"}, [{"p": "sqrt(v)"}], [(1, {"v": "xi"}, {"law": "exponential"})], price="p"),
        1,
        3 + 6 / math.e,
    ),
    "season": (
        process({"p": 0, "c": "-s", "s": "c"}, [{"p": "sqrt(1 + c/2)"}], start={"c": 1}, price="p"),
        1,
        3 + 1.5 * math.sin(0.5) ** 2,
    ),
}


@pytest.mark.parametrize("name", PRICES)
def test_variance_and_kurtosis_of_returns(name):
    model, *expected = PRICES[name]
    result = return_moments(model, scale=1, lags=[1])
    assert [result.variance, result.kurtosis] == pytest.approx(expected, rel=1e-12)
