"""The tail of the stationary law, from the Fokker-Planck equation (the paper's Appendix B).

Far in the tail the baseline is negligible and the diffusion of (h, y = z^2) has no scale. Its stationary density is
then y^(-2-mu) F(h/y), and G is the Laplace transform of F. Time is in units of 1/beta, and chi = 2 omega / beta.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.generator import limit
from qhawkes.theory.process import JumpProcess
from qhawkes.theory.zhawkes import baseline, beta, chi, h, omega, z

y, u, x, k, mu, a_star = sp.symbols("y u x k mu a_star", positive=True)
p, ell, psi = sp.symbols("p ell psi", real=True)
F, G = sp.Function("F")(u), sp.Function("G")(x)


def coefficients(equation: sp.Expr, function: sp.Expr, order: int) -> tuple[sp.Expr, ...]:
    """Return the coefficients of a function and its derivatives in a linear equation, from the lowest."""
    slots = sp.symbols(f"d:{order + 1}", cls=sp.Dummy)
    flat = equation.xreplace({function.diff((function.args[0], n)): slot for n, slot in enumerate(slots)})
    return tuple(sp.factor(flat.diff(slot)) for slot in slots)


def combine(factors: tuple[sp.Expr, ...], function: sp.Expr) -> sp.Expr:
    """Undo `coefficients`, with each coefficient written in powers of the function's argument."""
    variable = function.args[0]
    tidy = (sp.collect(sp.expand(factor), variable, sp.factor) for factor in factors)
    return sp.Add(*(factor * function.diff((variable, n)) for n, factor in enumerate(tidy)))


def substitute_jet(equation: sp.Expr, profile: sp.Expr, point: sp.Expr, function: sp.Expr) -> sp.Expr:
    """Rewrite derivatives of profile(point) as derivatives of `function`, which has a plain symbol as argument."""
    jets = {jet: function.diff((function.args[0], jet.expr.derivative_count)) for jet in equation.atoms(sp.Subs)}
    return equation.xreplace(jets).xreplace({profile(point): function})


@dataclass(frozen=True)
class TailEquations:
    """The tail equations of a process on the state (h, z), with the symbols of `zhawkes_process`.

    Each attribute is a stage of the derivation. An equation is an expression that equals zero.

    Examples
    --------
    >>> from qhawkes.theory import zhawkes_process
    >>> equations = TailEquations(zhawkes_process())
    >>> equations.local_exponents, equations.exponent
    ((0, mu + 1/2, mu + 1), 1/2 + 1/(2*n_z*(a_star + 1)))
    """

    process: JumpProcess

    def __post_init__(self) -> None:
        if not isinstance(self.process, JumpProcess):
            raise InputError(f"process must be a JumpProcess, not a {type(self.process).__name__}")
        if self.process.state != (h, z) or not self._is_scale_free():
            raise InputError(
                "these equations need the state (h, z) of zhawkes_process(), and a limit of the same form: for any "
                "other process, use model_tail or 'qhawkes derive --model'"
            )

    def _is_scale_free(self) -> bool:
        """Whether, without the baseline, the drift is linear in (h, y), and only y has a noise, in proportion."""
        try:
            drift, covariance = self.scale_free.drift, self.scale_free.covariance
        except NoAnswerError:
            return False
        if len(drift) != 2 or covariance[0, 0] != 0:
            return False
        return all(
            entry.is_polynomial(h, y) and sp.Poly(entry, h, y).homogeneous_order() == degree
            for entry, degree in ((drift[0], 1), (drift[1], 1), (covariance[1, 1], 2))
        )

    @cached_property
    def diffusion(self) -> Diffusion:
        """The limit in the variables (h, y), with time in units of 1/beta."""
        squared = limit(self.process).in_variables({h: h, y: z**2}, {z: sp.sqrt(y)})
        return squared.map(lambda entry: entry.subs(omega, chi * beta / 2)).per_unit_time(beta)

    @cached_property
    def scale_free(self) -> Diffusion:
        """The same without the baseline."""
        return self.diffusion.map(lambda entry: sp.factor(entry.subs(baseline, 0)))

    def transform(self, image: sp.Expr) -> sp.Expr:
        """Return the Laplace transform in h of the Fokker-Planck equation, given the density's transform `image`.

        A factor h becomes -d/dk and d/dh becomes k. No boundary term arises, as no probability crosses h = 0.
        """
        density = self.scale_free.density

        def transformed(term: sp.Derivative) -> sp.Expr:
            counts = dict(term.variable_count)
            weights = sp.Poly(sp.cancel(term.expr / density), h).terms()
            inner = sum(sp.factor(weight) * (-1) ** n * image.diff((k, n)) for (n,), weight in weights)
            return k ** counts.get(h, 0) * (sp.Derivative(inner, (y, counts[y])) if y in counts else inner)

        return self.scale_free.fokker_planck().replace(lambda term: isinstance(term, sp.Derivative), transformed)

    @cached_property
    def g_equation(self) -> sp.Expr:
        """The third-order equation for G(x), from the ansatz y^(-1-mu) G(k y) for the transform."""
        profile = sp.Function("profile")
        equation = substitute_jet(self.transform(y ** (-1 - mu) * profile(k * y)).doit(), profile, k * y, G)
        return combine(coefficients(sp.expand(equation.subs(k, x / y) * y ** (1 + mu)), G, 3), G)

    @cached_property
    def local_exponents(self) -> tuple[sp.Expr, ...]:
        """The powers x^r with which solutions of the G equation can start at x = 0."""
        r = sp.Dummy()
        powers = sp.Poly(sp.expand(self.g_equation.subs(G, x**r).doit() * x ** (3 - r)), x)
        roots = sp.solve(powers.terms()[-1][1], r)
        return tuple(sorted(map(sp.expand, roots), key=lambda root: root.subs(mu, 1)))

    def taylor_equation(self, order: int, moments: tuple[sp.Expr, ...]) -> sp.Expr:
        """Return the coefficient of x^order in the G equation, when F has the given moments (1, a*, ...)."""
        series = sum(moment * (-x) ** n / sp.factorial(n) for n, moment in enumerate(moments))
        return sp.expand(self.g_equation.subs(G, series).doit()).coeff(x, order)

    @cached_property
    def mean_ratio(self) -> sp.Expr:
        """a*, the mean of F, as a function of mu. It holds for mu > 1/2."""
        (root,) = sp.solve(self.taylor_equation(0, (1, a_star)) / mu, a_star)
        return sp.factor(root + 1) - 1

    @cached_property
    def exponent(self) -> sp.Expr:
        """mu as a function of a*."""
        (root,) = sp.solve(self.mean_ratio - a_star, mu)
        return sp.apart(root, a_star)

    @cached_property
    def f_equation(self) -> sp.Expr:
        """The second-order equation for F(u), from the ansatz y^(-2-mu) F(h/y) for the density."""
        profile = sp.Function("profile")
        equation = self.scale_free.fokker_planck(y ** (-2 - mu) * profile(h / y)).doit()
        equation = substitute_jet(equation, profile, h / y, F).subs(h, u * y)
        return combine(coefficients(sp.expand(equation * y ** (2 + mu)), F, 2), F)

    @cached_property
    def zero_flux_slope(self) -> sp.Expr:
        """The value of u F'/F at which no probability, weighted by h^p, crosses a given u."""
        angular = self.scale_free.in_variables({h: h, u: h / y}, {y: h / u})
        variance = angular.covariance[1, 1] / 2
        weighted_slope = (angular.drift[1] - variance.diff(u)) / variance  # of the weighted density of u, u^p F
        return sp.factor(u * weighted_slope) - p

    @cached_property
    def riccati(self) -> tuple[sp.Expr, ...]:
        """(c0, c1, c2) in u dpsi/du = c0 + c1 psi + c2 psi^2, where u F'/F = zero_flux_slope + p psi.

        The density exp(p ell t) y^(-2-p) F(h/y) grows at the rate Lambda(p) = p ell. Measuring the slope from its
        zero-flux value divides out the trivial root p = 0, and keeps psi accurate where it is small.
        """
        zeroth, first, second = coefficients(self.f_equation.subs(mu, p) - p * ell * F, F, 2)
        slope = self.zero_flux_slope + p * psi
        # With w = u F'/F, the equation is second (u w' + w^2 - w) / u^2 + first w / u + zeroth = 0.
        change = slope - slope**2 - (first * slope * u + zeroth * u**2) / second - u * self.zero_flux_slope.diff(u)
        return tuple(sp.factor(change.diff((psi, n)).subs(psi, 0) / sp.factorial(n) / p) for n in range(3))

    @cached_property
    def far_flux(self) -> sp.Expr:
        """The first three terms of psi at large u, when no probability flows through y = 0."""
        v = sp.Dummy(positive=True)
        expanded = [sp.cancel(entry.subs(u, 1 / v)) for entry in self.riccati]
        series = sp.S.Zero
        for order in (1, 2, 3):
            unknown = sp.Dummy()
            trial = series + unknown * v**order
            residual = v * trial.diff(v) + sum(entry * trial**n for n, entry in enumerate(expanded))
            (value,) = sp.solve(sp.expand(residual.diff((v, order)).subs(v, 0)), unknown)
            series += sp.factor(value) * v**order
        return series.subs(v, 1 / u)

    @cached_property
    def far_slope(self) -> sp.Expr:
        """The power of u with which F falls at infinity."""
        return sp.limit(self.zero_flux_slope, u, sp.oo)
