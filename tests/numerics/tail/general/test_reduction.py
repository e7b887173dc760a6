"""Power laws and long sums of exponentials."""

import math
from pathlib import Path

import numpy as np
import pytest

from qhawkes.numerics import Exponentials, PowerLaw, QHawkes, load_model, model_tail
from qhawkes.numerics.tail.general import reduction
from qhawkes.numerics.tail.general.gain import Gain

EXAMPLES = Path(__file__).parents[4] / "docs/examples"


def test_a_reduced_kernel_keeps_its_discounted_integral_and_its_sign():
    rates = np.geomspace(1e-3, 1e3, 20)
    kernel = Exponentials(amplitudes=-np.sqrt(rates), rates=rates)
    few = reduction.reduced(kernel, terms=3, discount=0.5)
    transforms = [sum(a / (r + 0.5) for a, r in zip(k.amplitudes, k.rates, strict=True)) for k in (kernel, few)]
    assert transforms[0] == pytest.approx(transforms[1], rel=1e-10) and max(few.amplitudes) < 0


@pytest.mark.slow
def test_reducing_a_kernel_stays_within_the_error():
    rates = [0.05, 0.2, 0.7, 2, 9]
    hawkes = Exponentials(amplitudes=[0.1 * rate for rate in rates], rates=rates)
    model = QHawkes(hawkes=hawkes, zumbach=[Exponentials(amplitudes=[0.2**0.5], rates=[0.5])])
    tail, (whole, error) = model_tail(model, method="spectral"), Gain(model).root(2)
    assert "reduced" in tail.notes[0] and tail.error < 1e-3 * tail.mu
    assert abs(tail.mu - whole) < tail.error + error < 0.02


@pytest.mark.slow
def test_a_stiff_kernel_with_a_thin_tail_is_solved():
    """Rates like those of a fit to ticks. The slow terms add little to the one that is as fast as the trend."""
    hawkes = Exponentials(amplitudes=[600, 30, 0.2, 0.01], rates=[3000, 150, 1.2, 0.1])
    model = QHawkes(hawkes=hawkes, zumbach=[Exponentials(amplitudes=[1], rates=[20])])
    tail, (mu, error) = model_tail(model, method="spectral"), Gain(model).root(13)
    assert abs(tail.mu - mu) < tail.error + error and tail.error < 1e-3 * mu


@pytest.mark.slow
def test_the_three_routes_agree_on_the_power_law_of_the_paper():
    tail = model_tail(load_model(EXAMPLES / "power_law.toml"), seed=1, effort=0.3)
    assert (tail.lower, tail.upper, len(tail.estimates)) == (5, 6, 3) and tail.error < 1e-3
    assert all(abs(mu - 5.37307) < error + 3e-5 for mu, error in tail.estimates.values())


@pytest.mark.slow
def test_a_zumbach_power_law_just_lacks_a_variance_where_the_exact_equations_say_so():
    """Without Hawkes feedback, E[lambda^2] diverges where a linear map on the covariances of the terms reaches 1."""
    exponent, rates = 0.8, np.exp(np.arange(-24, 4, 0.7))
    weights = 0.7 * rates**exponent * np.exp(-rates) / math.gamma(exponent)
    kernel = Exponentials(amplitudes=weights, rates=rates)

    # Q_jk = E[lambda z_j z_k] solves a closed system. Its gain is found from the four-point moments of the z.
    def gain(height):
        a, total = height * weights, np.add.outer(rates, rates)
        pairs = np.outer(a, a)
        four = 1 / np.add.outer(total, total)
        q = np.ones_like(total)
        for _ in range(40):
            new = np.einsum("ijkl,kl->ij", four, q) * pairs + np.einsum("ijkl,kl->ij", four, pairs) * q
            crossed = a[:, None] * np.einsum("ijkl,k,jl->ij", four, a, q)
            new += 2 * (crossed + crossed.T)
            growth, q = new.sum() / q.sum(), new / new.sum()
        return growth

    height = gain(1.0) ** -0.5
    assert kernel(3.0) == pytest.approx(4**-exponent, rel=1e-4)
    tail = model_tail(QHawkes(zumbach=[PowerLaw(amplitude=height, exponent=exponent)]), method="spectral")
    assert abs(tail.mu - 2) < tail.error < 1e-2
