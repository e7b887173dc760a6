"""Numbers, models and files, which every subject shares."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from qhawkes.numerics import Exponentials, InputError, JumpLaw, NotStationaryError, PowerLaw, QHawkes, ZHawkes
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.files import replacing
from qhawkes.numerics.common.values import exact


@given(st.floats(1e-200, 1e200), st.fractions(-1000, 1000, max_denominator=10**9))
def test_numbers_survive_being_typed(number, ratio):
    assert float(exact(repr(number), "x")) == float(exact(np.float64(number), "x")) == number
    assert exact(str(ratio), "x") == ratio


@pytest.mark.parametrize(
    "value", ["", "1,5", "1/0", "1e400", "1e99999999", "9" * 5000, math.nan, math.inf, True, None, 1j]
)
def test_what_is_no_number_is_refused(value):
    with pytest.raises(InputError, match="^x "):
        exact(value, "x")


@given(st.floats(-1e12, 1e12), st.floats(-13, 3))
def test_a_printed_error_is_never_smaller_and_the_digits_reach_it(value, log_ratio):
    error = max(abs(value), 1e-30) * 10**log_ratio
    centre, margin = map(Fraction, with_error(value, error).split(" +- "))
    assert error * (1 - 1e-10) <= margin <= error * 1.11
    assert abs(centre - Fraction(value)) <= margin / 19


@pytest.mark.parametrize(
    "kernel", [Exponentials(amplitudes=[0.3, 0.1], rates=[2, 0.5]), PowerLaw(amplitude=0.1, exponent=1.7, time_scale=3)]
)
def test_norms_match_quadrature_at_any_scale(kernel):
    model = QHawkes(hawkes=kernel, zumbach=[kernel, kernel]).at_scale(4)
    assert model.hawkes_norm == pytest.approx(quad(kernel, 0, math.inf)[0])
    assert model.zumbach_norm == pytest.approx(2 * quad(lambda time: kernel(time) ** 2, 0, math.inf)[0])
    assert model.hawkes(4.0) == pytest.approx(kernel(1.0) / 4)


def test_zhawkes_has_the_kernels_of_its_norms():
    model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.25, hawkes_rate=3, zumbach_rate=7, baseline=2).as_qhawkes()
    assert (model.hawkes_norm, model.zumbach_norm, model.mean_intensity) == pytest.approx((0.5, 0.25, 8))
    with pytest.raises(NotStationaryError):
        _ = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.6).as_qhawkes().mean_intensity


@pytest.mark.parametrize(
    "build",
    [
        lambda: ZHawkes(hawkes_norm=-1, zumbach_norm=0),
        lambda: Exponentials(amplitudes=[1, 2], rates=[1]),
        lambda: Exponentials(amplitudes=[1], rates=[0]),
        lambda: QHawkes(hawkes=PowerLaw(amplitude=1, exponent=1)),
        lambda: QHawkes(zumbach=[PowerLaw(amplitude=1, exponent=0.5)]),
        lambda: JumpLaw(kurtosis=0.5),
        lambda: JumpLaw(name="normal", kurtosis=4),
    ],
)
def test_bad_models_are_refused(build):
    with pytest.raises(InputError):
        build()


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(InputError, match="No space"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.csv", "old")]
