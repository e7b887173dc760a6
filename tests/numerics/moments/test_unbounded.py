"""A mean that grows without bound need not be the stationary law's moment, nor have its sign."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qhawkes.numerics import ProcessModel, ZHawkes, intensity_moments


def diffusion(flow, noise, observe="x", **start):
    noises = {f"W{name}": {name: size} for name, size in noise.items()}
    return ProcessModel(state=list(flow), flow=flow, noises=noises, start=start, observe=observe)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(start=st.integers(-20, 20), side=st.sampled_from([-1, 1]))
def test_an_infinite_moment_has_the_sign_of_the_law_and_not_of_the_start(start, side):
    # The process crosses 0 for good, and side * x is inverse gamma with the shape 5/2 and the scale 2.
    found = intensity_moments(diffusion({"x": f"{side} - 3*x/4"}, {"x": "x"}, x=start), order=5)
    assert found.values == pytest.approx((side * 4 / 3, 16 / 3, side * math.inf, math.inf, side * math.inf))
    assert not found.notes


@pytest.mark.parametrize(("flow", "order"), [("1 - x", 3), ("1 + x/4", 1)])
def test_an_odd_moment_with_two_infinite_sides_is_undefined(flow, order):
    # Pearson's type IV, with the exponent 3 or 1/2 on both sides.
    found = intensity_moments(diffusion({"x": flow}, {"x": "sqrt(1 + x^2)"}), order=order)
    assert math.isnan(found.values[-1])


def test_the_sign_of_a_growing_mean_is_in_doubt_in_several_variables():
    # x and y are independent, and each has an infinite mean.
    model = diffusion({"x": "1 + x/4", "y": "1 + y/8"}, {"x": "x", "y": "y"}, "x - y")
    assert "may take both signs" in intensity_moments(model, order=1).doubts[0]


def test_a_diffusion_that_dies_away_from_the_origin_is_in_doubt():
    assert "x comes to rest at 1" in intensity_moments(diffusion({"x": "(x - 1)/4"}, {"x": "x - 1"}, x=2)).doubts[0]


def test_an_infinite_moment_says_that_a_part_may_die_out():
    # y dies out, and x ends with a gamma law. Yet E[y^2] grows.
    found = intensity_moments(diffusion({"x": "1 - x + y", "y": "-y"}, {"x": "sqrt(x)", "y": "2*y"}, y=1))
    assert found.values[1] == math.inf and "a part of the process dies out" in found.notes[-1]
    kernels = intensity_moments(ZHawkes(hawkes_norm=0.1, zumbach_norm=0.5))
    assert kernels.values[1] == math.inf and not kernels.notes
