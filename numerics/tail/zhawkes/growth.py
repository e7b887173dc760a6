"""Lambda(p), the rate at which the p-th moment of the scale-free diffusion grows, and its slope at zero."""

import math
from dataclasses import replace
from fractions import Fraction

from qhawkes.numerics.common.values import Number, non_negative
from qhawkes.numerics.generated import tail as generated
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.tail.zhawkes.bracket import LARGEST_ORDER
from qhawkes.numerics.tail.zhawkes.point import Point, exact_point, float_point
from qhawkes.numerics.tail.zhawkes.results import Solution, rounded
from qhawkes.numerics.tail.zhawkes.shooting import shoot_growth
from qhawkes.theory.errors import InputError, NotConvergedError


def _per_power(p: Fraction, exact: Point) -> Solution:
    """Return Lambda(p) / p."""
    n_h, n_z, chi = exact
    if not 0 < chi < math.inf:
        raise InputError("growth rates need a positive, finite chi")
    if n_h == 0:
        return rounded(generated.zumbach_growth(p, *exact), "closed form")
    if n_z == 0:
        return rounded(generated.hawkes_growth(*exact), "closed form")
    parameters = float_point(exact)
    try:
        return shoot_growth(float(p), parameters)
    except NotConvergedError as failure:
        raise NotConvergedError(f"{failure}: use a smaller p or less extreme parameters") from failure


def lyapunov_exponent(
    model: Model | None = None,
    *,
    hawkes_norm: Number | None = None,
    zumbach_norm: Number | None = None,
    chi: Number | None = None,
) -> Solution:
    """Return Lambda'(0), the rate at which log(lambda) grows without a baseline, in units of beta.

    The process is stationary where it is negative. With n_H = 0 or n_Z = 0 the missing term stays at zero.
    The arguments are those of `tail_exponent`.

    Examples
    --------
    >>> round(lyapunov_exponent(hawkes_norm=0.8, zumbach_norm=0.5, chi=1).value, 6)
    0.101213
    """
    rate = _per_power(Fraction(0), exact_point(model, hawkes_norm, zumbach_norm, chi))
    return replace(rate, quantity="Lyapunov exponent, in units of beta")


def growth_rate(
    p: Number,
    model: Model | None = None,
    *,
    hawkes_norm: Number | None = None,
    zumbach_norm: Number | None = None,
    chi: Number | None = None,
) -> Solution:
    """Return Lambda(p) for p >= 0: without a baseline, E[lambda^p] grows like exp(Lambda(p) beta t).

    Lambda is convex, and vanishes at 0 and at mu. The other arguments are those of `tail_exponent`.

    Examples
    --------
    >>> round(growth_rate(1, hawkes_norm=0.5, zumbach_norm=0.25, chi=1).value, 9)
    -0.25
    """
    power = non_negative(p, "p")
    if power > LARGEST_ORDER:
        raise InputError(f"p must be at most {LARGEST_ORDER}, not {float(power):g}")
    rate = _per_power(power, exact_point(model, hawkes_norm, zumbach_norm, chi))
    value = float(power * rate.value)
    error = float(power) * rate.error + math.ulp(value)
    return Solution(value, error, rate.method, f"Lambda({float(power):g}), in units of beta")
