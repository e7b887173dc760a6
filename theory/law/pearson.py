"""Without Hawkes feedback, z is a Pearson diffusion and its stationary law is known in closed form."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.generator import limit
from qhawkes.theory.process import JumpProcess
from qhawkes.theory.zhawkes import baseline, h, n_h, z

v, v_inf = sp.symbols("v v_inf", positive=True)


@dataclass(frozen=True)
class Pearson:
    """The case n_H = 0 of a process on the state (h, z)."""

    process: JumpProcess

    @cached_property
    def diffusion(self) -> Diffusion:
        """The diffusion of z alone."""
        return limit(self.process.substitute({n_h: 0})).in_variables({z: z}, {h: 0})

    @cached_property
    def score(self) -> sp.Expr:
        """d log(density) / dz, from the condition that no probability flows."""
        variance = self.diffusion.covariance[0, 0]
        return sp.factor((2 * self.diffusion.drift[0] - variance.diff(z)) / variance)

    @cached_property
    def degrees_of_freedom(self) -> sp.Expr:
        """nu: Student's law with the scale sigma has the score -(nu + 1) z / (nu sigma^2 + z^2)."""
        return sp.expand(-sp.limit(z * self.score, z, sp.oo) - 1)

    @cached_property
    def squared_scale(self) -> sp.Expr:
        """sigma^2. It is free of z exactly when the law is Student's."""
        nu = self.degrees_of_freedom
        return sp.factor((-(nu + 1) * z / self.score - z**2) / nu)

    @cached_property
    def density(self) -> sp.Expr:
        """The stationary density of z."""
        nu = self.degrees_of_freedom
        width, half = sp.factor(nu * self.squared_scale), sp.expand((nu + 1) / 2)
        return sp.gamma(half) / (sp.gamma(sp.expand(nu / 2)) * sp.sqrt(sp.pi * width)) * (1 + z**2 / width) ** -half

    @cached_property
    def variance_density(self) -> sp.Expr:
        """q(v) for v > v_inf: the density of V = psi^2 lambda, where v_inf = psi^2 baseline."""
        excess = sp.Dummy(positive=True)
        root = max(
            sp.solve(self.diffusion.intensity / baseline - 1 - excess / v_inf, z), key=lambda r: bool(r.is_positive)
        )
        density = 2 * self.density.subs(z, root) * root.diff(excess)  # z and -z give the same V
        return density.subs(excess, v - v_inf).replace(lambda e: e.is_Add and e.has(v), sp.cancel)
