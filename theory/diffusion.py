"""A diffusion dx = drift dt + noise dW, with its generator, its Fokker-Planck equation and Ito's formula."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.process import Change, Noise, stochastic_equations
from qhawkes.theory.projection import Projection
from qhawkes.theory.scaling import Source, squares
from qhawkes.theory.series import series
from qhawkes.theory.typeset.document import Equation
from qhawkes.theory.typeset.notebook import Displayed


def as_scale_grows(expression: sp.Expr, projection: Projection | None = None) -> sp.Expr:
    """Return the limit of a function of the state as T grows, where the fast variables rest."""
    terms = series(sp.sympify(expression, strict=True), 0).through(0)
    if any(power < 0 for power in terms):
        raise NoAnswerError(
            f"{expression} diverges with T at a fixed state, so the limit does not give it; divide it by a power of T"
        )
    value = terms.get(sp.S.Zero, sp.S.Zero)
    return projection.on_plane(value) if projection else value


@dataclass(frozen=True, kw_only=True)
class Diffusion(Displayed):
    """The process with the generator sum_i drift_i d_i + (1/2) sum_ij covariance_ij d_i d_j.

    Parameters
    ----------
    state : tuple of Symbol
    drift : tuple of expressions
    covariance : ImmutableMatrix
    intensity : expression
        lambda, as a function of the state.
    observe, price : expression, optional
        As in `JumpProcess`. Like the intensity, each still holds T if it has no limit.
    sources : tuple of Noise
        Brownian motions that add up to the covariance, if they are known.
    projection : Projection, optional
        How the fast variables of the process were eliminated, if it has any.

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
    sources: tuple[Noise, ...] = ()
    projection: Projection | None = None

    @property
    def observed(self) -> sp.Expr:
        """The quantity that is studied: `observe`, or else the intensity."""
        return self.intensity if self.observe is None else self.observe

    @property
    def is_deterministic(self) -> bool:
        """Whether there is no noise, so that the drift is a rate equation."""
        return not self._entries()

    def _coefficients(self) -> sp.Tuple:
        return sp.Tuple(*self.drift, *self.covariance)

    def from_process(self, expression: sp.Expr) -> sp.Expr:
        """Rewrite a function of the process's state, and of T, in the variables of its limit."""
        return as_scale_grows(expression, self.projection)

    def start_from(self, start: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        """Return where the limit starts, given where the process does. The fast drift acts on it at once."""
        point = tuple(map(as_scale_grows, start))
        return self.projection.of_point(point) if self.projection else point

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
        # The covariance is symmetric, so each mixed derivative is written once, at twice the weight.
        upper = [(x, y, entry) for x, y, entry in self._entries() if self.state.index(x) <= self.state.index(y)]
        spread = (sp.Derivative((entry / 2 if x == y else entry) * density, x, y) for x, y, entry in upper)
        return sp.Add(*transport, *spread)

    def _noises(self) -> tuple[Noise, ...]:
        if self.sources:
            return self.sources
        parts = enumerate(squares(self.covariance), 1)
        return tuple(Source(str(count), pivot, tuple(column)).noise for count, (pivot, column) in parts)

    @property
    def noise(self) -> sp.ImmutableMatrix:
        """A matrix with noise noise^T = covariance. It has a column for each source, or else as few as are needed."""
        noises = self._noises()
        return sp.ImmutableMatrix(len(self.state), len(noises), lambda i, j: noises[j].coefficients[i])

    def _equations(self) -> Iterator[Equation]:
        return stochastic_equations(self.state, self.drift, self._noises())

    def map(self, change: Change) -> Diffusion:
        """Return the diffusion with a substitution, or a rewriting, applied to each of its expressions."""
        return replace(
            self,
            intensity=change(self.intensity),
            observe=None if self.observe is None else change(self.observe),
            price=None if self.price is None else change(self.price),
            drift=tuple(map(change, self.drift)),
            covariance=self.covariance.applyfunc(change),
            sources=tuple(source.map(change) for source in self.sources),
            projection=self.projection.map(change) if self.projection else None,
        )

    def per_unit_time(self, rate: sp.Expr) -> Diffusion:
        """Return the diffusion with time measured in units of 1 / rate."""
        return replace(
            self,
            drift=tuple(sp.factor(entry / rate) for entry in self.drift),
            covariance=(self.covariance / rate).applyfunc(sp.factor),
            sources=tuple(source.map(lambda entry: entry / sp.sqrt(rate)) for source in self.sources),
        )

    def in_variables(self, new: Mapping[sp.Symbol, sp.Expr], old: Mapping[sp.Symbol, sp.Expr]) -> Diffusion:
        """Change variables by Ito's formula. `new` defines the new state, and `old` expresses the old one by it."""
        jacobian = sp.Matrix(list(new.values())).jacobian(self.state)
        changed = Diffusion(
            state=tuple(new),
            drift=tuple(self.act(definition) for definition in new.values()),
            covariance=sp.ImmutableMatrix(jacobian * self.covariance * jacobian.T),
            intensity=self.intensity,
            observe=self.observe,
            price=self.price,
        ).map(lambda expression: sp.factor(sp.expand(expression).subs(old, simultaneous=True)))
        gone = set(self.state) - set(new)
        if any(entry.free_symbols & gone for entry in (*changed.drift, changed.covariance)):
            raise NoAnswerError(f"the diffusion does not close on {changed.state}: keep more variables")
        return changed
