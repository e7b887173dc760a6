"""What the tail solvers take and return."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.values import Number, non_negative, non_negative_or_infinite
from qhawkes.theory.errors import NotConvergedError

Parameters = tuple[float, float, float]
EPSILON = 2.0**-52
SMALLEST, LARGEST = 1e-15, 1e15


def exact_point(hawkes_norm: object, zumbach_norm: object, chi: object) -> tuple[Fraction, Fraction, Number]:
    """Return (n_H, n_Z, chi) exactly, or raise `InputError`. chi may be infinite."""
    return non_negative(hawkes_norm, "n_H"), non_negative(zumbach_norm, "n_Z"), non_negative_or_infinite(chi, "chi")


def float_point(exact: Sequence[Number]) -> Parameters:
    """Return positive parameters as floats, or refuse those that would overflow the solvers."""
    n_h, n_z, chi = map(float, exact)
    if not SMALLEST <= min(n_h, n_z, chi) <= max(n_h, n_z, chi) <= LARGEST:
        raise NotConvergedError(
            f"the solvers need each parameter between {SMALLEST:g} and {LARGEST:g}: give 0, or chi = inf, for a limit"
        )
    return n_h, n_z, chi


@dataclass(frozen=True)
class Solution:
    """A number, a bound on its absolute error, and the method that gave it."""

    value: Number
    error: float
    method: str

    def __str__(self) -> str:
        return with_error(float(self.value), self.error)


def rounded(value: Number, method: str) -> Solution:
    """Return an exact number as a double, with the error of that rounding."""
    nearest = float(value)
    return Solution(nearest, 0.0 if nearest == value or math.isnan(nearest) else math.ulp(nearest), method)


@dataclass(frozen=True, kw_only=True)
class TailExponent:
    """The tail of the stationary law: P(lambda > v) ~ v^(-mu), and P(|return| > r) ~ r^(-nu).

    Both exponents are cumulative. Those of the densities are larger by one.

    Attributes
    ----------
    mu, nu : float
        nu = 2 mu. Both are infinite where there is no power tail.
    error : float
        A bound on the absolute error of mu (of `mu_digits`, if digits were asked for). That of nu is twice as large.
    a_star, a_star_error : float
        The mean of H / Z^2 at large Z^2, and a bound on its error. It is infinite for mu <= 1/2, and NaN for n_Z = 0.
    method : str
    finite_moments : int or None
        The highest k with a finite E[lambda^k], or None if all are finite.
    mu_digits, nu_digits, a_star_digits : str or None
        The values to the number of significant digits asked for.
    notes : tuple of str
    """

    mu: float
    nu: float
    error: float
    a_star: float
    a_star_error: float
    method: str
    finite_moments: int | None
    mu_digits: str | None = None
    nu_digits: str | None = None
    a_star_digits: str | None = None
    notes: tuple[str, ...] = ()
