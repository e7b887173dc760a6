"""A diffusion dx = drift dt + noise dW, with its generator, its Fokker-Planck equation and Ito's formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from qhawkes.theory.errors import NoAnswerError


@dataclass(frozen=True, kw_only=True)
class Diffusion:
    """The process with the generator sum_i drift_i d_i + (1/2) sum_ij covariance_ij d_i d_j.

    Parameters
    ----------
    state : tuple of Symbol
    drift : tuple of expressions
    covariance : ImmutableMatrix
    intensity : expression
        lambda, as a function of the state.

    Examples
    --------
    >>> from qhawkes.theory import limit, zhawkes_process
    >>> limit(zhawkes_process()).covariance[1, 1]
    2*n_z*omega*(baseline + h + z**2)
    """

    state: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    covariance: sp.ImmutableMatrix
    intensity: sp.Expr
    observe: sp.Expr | None = None
    price: sp.Expr | None = None

    @property
    def observed(self) -> sp.Expr:
        """The quantity that is studied: `observe`, or else the intensity."""
        return self.intensity if self.observe is None else self.observe

    def from_process(self, expression: sp.Expr) -> sp.Expr:
        """Rewrite a function of the process's state in the variables of its limit."""
        return expression

    def start_from(self, start: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        """Return where the limit starts, given where the process does."""
        return start

    def act(self, function: sp.Expr) -> sp.Expr:
        """Apply the generator to a function of the state."""
        function = sp.sympify(function, strict=True)
        first = sum(drift * function.diff(x) for x, drift in zip(self.state, self.drift, strict=True))
        return first + sum(entry * function.diff(x, y) for x, y, entry in self._entries()) / sp.Integer(2)

    def _entries(self) -> list[tuple[sp.Symbol, sp.Symbol, sp.Expr]]:
        pairs = [(x, y, self.covariance[i, j]) for i, x in enumerate(self.state) for j, y in enumerate(self.state)]
        return [pair for pair in pairs if pair[2] != 0]

    @property
    def density(self) -> sp.Expr:
        """The unknown of the Fokker-Planck equation, Pi(state)."""
        return sp.Function("Pi")(*self.state)

    def fokker_planck(self, density: sp.Expr | None = None) -> sp.Expr:
        """Return d(density)/dt in conservation form. Its derivatives are carried out by `.doit()`."""
        density = self.density if density is None else density
        transport = [-sp.Derivative(b * density, x) for x, b in zip(self.state, self.drift, strict=True) if b != 0]
        return sp.Add(*transport, *(sp.Derivative(entry / 2 * density, x, y) for x, y, entry in self._entries()))

    @property
    def noise(self) -> sp.ImmutableMatrix:
        """A matrix with noise noise^T = covariance, and one column for each Brownian motion that is needed."""
        rest = sp.Matrix(self.covariance)
        noise = sp.zeros(len(self.state), 0)
        for index in range(len(self.state)):
            pivot = rest[index, index]
            if pivot != 0:
                column = (rest[:, index] / pivot).applyfunc(sp.factor)
                noise = noise.row_join(column * sp.sqrt(pivot))
                rest = (rest - pivot * column * column.T).applyfunc(sp.factor)
        return sp.ImmutableMatrix(noise)

    def map(self, change: Any) -> Diffusion:
        """Return the diffusion with a function applied to each of its expressions."""
        drift = tuple(change(entry) for entry in self.drift)
        return replace(
            self, drift=drift, covariance=self.covariance.applyfunc(change), intensity=change(self.intensity)
        )

    def per_unit_time(self, rate: sp.Expr) -> Diffusion:
        """Return the diffusion with time measured in units of 1 / rate."""
        drift = tuple(sp.factor(entry / rate) for entry in self.drift)
        return replace(self, drift=drift, covariance=(self.covariance / rate).applyfunc(sp.factor))

    def in_variables(self, new: Mapping[sp.Symbol, sp.Expr], old: Mapping[sp.Symbol, sp.Expr]) -> Diffusion:
        """Change variables by Ito's formula. `new` defines the new state, and `old` expresses the old one by it."""
        jacobian = sp.Matrix(list(new.values())).jacobian(self.state)
        changed = Diffusion(
            state=tuple(new),
            drift=tuple(self.act(definition) for definition in new.values()),
            covariance=sp.ImmutableMatrix(jacobian * self.covariance * jacobian.T),
            intensity=self.intensity,
        ).map(lambda expression: sp.factor(sp.expand(expression).subs(old, simultaneous=True)))
        gone = set(self.state) - set(new)
        if any(entry.free_symbols & gone for entry in (*changed.drift, changed.covariance)):
            raise NoAnswerError(f"the diffusion does not close on {changed.state}: keep more variables")
        return changed
