"""The tail equations. Time is in units of 1/beta, u = h/y and s = y/(h+y).

Written by `qhawkes derive`. Do not edit.
"""

from typing import Any


def exponent(a_star: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """mu as a function of a*."""
    return (n_z*(a_star + 1) + 1)/(2*n_z*(a_star + 1))


def mean_ratio(mu: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """a* as a function of mu."""
    return (-n_z*(2*mu - 1) + 1)/(n_z*(2*mu - 1))


def g_equation(x: Any, mu: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """The coefficients of G and its three derivatives."""
    return (2*chi*mu**2*n_z - chi*mu*n_z - chi*mu - n_h*x, -2*chi*mu**2*n_z - 4*chi*mu*n_z*x + chi*mu*n_z + 3*chi*n_z*x + chi*x + n_h*x - x, chi*n_z*x*(4*mu + 2*x - 3), -2*chi*n_z*x**2)


def zero_flux_slope(u: Any, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """u F'/F where no probability flows."""
    return (-2*chi*n_z*p*u*(u + 1) - 3*chi*n_z*u**2 - chi*n_z*u + chi*u + n_h*u + n_h - u)/(2*chi*n_z*u*(u + 1))


def riccati(u: Any, p: Any, ell: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """u dpsi/du = c0 + c1 psi + c2 psi^2, for the F equation."""
    return ((ell*u - n_h*u - n_h + u)/(2*chi*n_z*u*(u + 1)), (-chi*n_z*u**2 - chi*n_z*u - chi*u - n_h*u - n_h + u)/(2*chi*n_z*u*(u + 1)), -p)


def far_flux(u: Any, p: Any, ell: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """psi at large u, to the order 1/u^3."""
    return (-3*chi**2*ell*n_z**2 + 4*chi**2*ell*n_z - chi**2*ell - 3*chi**2*n_h*n_z + chi**2*n_h - 15*chi**2*n_z**2*u**2*(ell - n_h + 1) - 3*chi**2*n_z**2 + 4*chi**2*n_z - chi**2 - 4*chi*ell**2*n_z*p + 6*chi*ell**2*p + 4*chi*ell*n_h*n_z*p + chi*ell*n_h*n_z - 12*chi*ell*n_h*p - 2*chi*ell*n_h - 8*chi*ell*n_z*p - 4*chi*ell*n_z + 12*chi*ell*p + 2*chi*ell + 6*chi*n_h**2*p + 2*chi*n_h**2 + 4*chi*n_h*n_z*p + 4*chi*n_h*n_z - 12*chi*n_h*p - 4*chi*n_h - 4*chi*n_z*p + 5*chi*n_z*u*(chi*ell*n_z - chi*ell + chi*n_h + chi*n_z - chi + 2*ell**2*p - 4*ell*n_h*p - ell*n_h + 4*ell*p + ell + 2*n_h**2*p + n_h**2 - 4*n_h*p - 2*n_h + 2*p + 1) - 4*chi*n_z + 6*chi*p + 2*chi - 8*ell**3*p**2 + 24*ell**2*n_h*p**2 + 6*ell**2*n_h*p - 24*ell**2*p**2 - 6*ell**2*p - 24*ell*n_h**2*p**2 - 12*ell*n_h**2*p - ell*n_h**2 + 48*ell*n_h*p**2 + 24*ell*n_h*p + 2*ell*n_h - 24*ell*p**2 - 12*ell*p - ell + 8*n_h**3*p**2 + 6*n_h**3*p + n_h**3 - 24*n_h**2*p**2 - 18*n_h**2*p - 3*n_h**2 + 24*n_h*p**2 + 18*n_h*p + 3*n_h - 8*p**2 - 6*p - 1)/(15*chi**3*n_z**3*u**3)


def far_slope(p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """The power of u with which F falls at infinity."""
    return (-2*p - 3)/(2)


def share_operator(s: Any, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """The coefficients of g, g', g'' for (h+y)^p g(s)."""
    return (p*(2*chi*n_z*p*s - 2*chi*n_z*s + chi*n_z - chi*s + n_h + s - 1), -4*chi*n_z*p*s**2 + 4*chi*n_z*p*s + 4*chi*n_z*s**2 - 5*chi*n_z*s + chi*n_z + chi*s**2 - chi*s - n_h*s - s**2 + s, 2*chi*n_z*s*(s - 1)**2)


def recurrence(n: Any, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """The terms s^(n-1), s^n, s^(n+1) of the image of s^n."""
    return (chi*n*n_z*(2*n - 1), -4*chi*n**2*n_z + 4*chi*n*n_z*p - chi*n*n_z - chi*n + chi*n_z*p - n*n_h + n + n_h*p - p, (-n + p)*(-2*chi*n*n_z + 2*chi*n_z*p - 2*chi*n_z - chi + 1))


def monomial(n: Any, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """The terms y^(n-1), y^n, y^(n+1) of the image of h^(p-n) y^n."""
    return (chi*n*n_z*(2*n - 1), 2*chi*n**2*n_z - chi*n*n_z - chi*n - n*n_h + n + n_h*p - p, n_h*(-n + p))


def ratio_polynomials(u: Any, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """Taylor coefficients of those of g, g', g''."""
    return ((p*(n_h*u + n_h - u), p*(n_h - 1), 0), (u*(3*chi*n_z*u**2 + 3*chi*n_z*u + chi*u + n_h*u + n_h - u), 9*chi*n_z*u**2 + 6*chi*n_z*u + 2*chi*u + 2*n_h*u + n_h - 2*u, 9*chi*n_z*u + 3*chi*n_z + chi + n_h - 1, 3*chi*n_z), (2*chi*n_z*u**3*(u + 1), 2*chi*n_z*u**2*(4*u + 3), 6*chi*n_z*u*(2*u + 1), 2*chi*n_z*(4*u + 1), 2*chi*n_z))


def logarithmic_form(u: Any, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """(B, C) of g'' + B g' + C g = 0, in log u."""
    return ((chi*n_z*u**2 + chi*n_z*u + chi*u + n_h*u + n_h - u)/(2*chi*n_z*u*(u + 1)), (p*(n_h*u + n_h - u))/(2*chi*n_z*u*(u + 1)))


def potential(u: Any, p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """Liouville's potential, less its value at infinity."""
    return (-chi**2*n_z**2*u**2*(u + 1)**2 - 8*chi*n_z*p*u*(u + 1)*(n_h*u + n_h - u) - 4*chi*n_z*u*(chi*u**2 + n_h*u**2 + 2*n_h*u + n_h - u**2) + (chi*n_z*u**2 + chi*n_z*u + chi*u + n_h*u + n_h - u)**2)/(16*chi**2*n_z**2*u**2*(u + 1)**2)


def hawkes_growth(n_h: Any, n_z: Any, chi: Any) -> Any:
    """Lambda(p) / p for h alone."""
    return n_h - 1


def zumbach_growth(p: Any, n_h: Any, n_z: Any, chi: Any) -> Any:
    """Lambda(p) / p for y alone."""
    return chi*(2*n_z*p - n_z - 1)
