"""The smallest diffusion that fixes the law of an observed quantity."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.theory.diffusion import Diffusion


@dataclass(frozen=True, kw_only=True)
class System:
    """A diffusion with numbers for its parameters, a start, and one function of its state whose law is wanted."""

    state: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    covariance: sp.ImmutableMatrix
    observed: sp.Expr
    start: tuple[sp.Expr, ...]

    @classmethod
    def of(cls, diffusion: Diffusion, observed: sp.Expr, start: Iterable[sp.Expr]) -> System:
        """Return the part of a diffusion that feeds `observed`. No sign is assumed of any variable."""
        real = {x: sp.Symbol(x.name, real=True) for x in diffusion.state}
        return cls(
            state=tuple(real.values()),
            drift=tuple(sp.sympify(entry).xreplace(real) for entry in diffusion.drift),
            covariance=diffusion.covariance.xreplace(real),
            observed=sp.sympify(observed).xreplace(real),
            start=tuple(map(sp.sympify, start)),
        ).feeding()

    @property
    def velocity(self) -> sp.Matrix:
        """v in the flux of probability, v p - covariance grad(p) / 2, whose divergence must vanish."""
        rows = range(len(self.state))
        divergence = [sum(self.covariance[i, j].diff(x) for j, x in enumerate(self.state)) for i in rows]
        return sp.Matrix(self.drift) - sp.Matrix(divergence) / 2

    def keeping(self, variables: Iterable[sp.Symbol]) -> System:
        """Return the system on some of its variables, in the order given."""
        places = [self.state.index(x) for x in variables]
        return replace(
            self,
            state=tuple(self.state[i] for i in places),
            drift=tuple(self.drift[i] for i in places),
            covariance=sp.ImmutableMatrix(self.covariance.extract(places, places)),
            start=tuple(self.start[i] for i in places),
        )

    def sources(self, symbols: Iterable[sp.Symbol]) -> list[sp.Symbol]:
        """Return these variables, and all on which their motion depends."""
        found = set(symbols)
        while True:
            part = self.keeping(x for x in self.state if x in found)
            needed = sp.Tuple(*part.drift, *part.covariance).free_symbols
            if needed <= found:
                return list(part.state)
            found |= needed

    def feeding(self) -> System:
        """Drop the variables that do not feed the observed quantity, such as a price."""
        return self.keeping(self.sources(self.observed.free_symbols))

    @property
    def deterministic(self) -> list[sp.Symbol]:
        """The variables that no noise reaches, directly or through others."""
        noisy = {x for i, x in enumerate(self.state) if sp.expand(self.covariance[i, i]) != 0}
        return [x for x in self.state if noisy.isdisjoint(self.sources([x]))]

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> System:
        """Return the system with expressions put in for some variables."""
        return replace(
            self,
            drift=tuple(sp.sympify(entry.xreplace(values)) for entry in self.drift),
            covariance=self.covariance.xreplace(values),
            observed=sp.sympify(self.observed.xreplace(values)),
        )

    def holding(self, values: Mapping[sp.Symbol, sp.Expr]) -> System:
        """Return the system with some variables held at constant values."""
        return self.substituted(values).keeping(x for x in self.state if x not in values).feeding()

    def with_shared_noise_removed(self) -> System:
        """Where two variables have the same noise up to a constant, replace one by the difference that has none."""
        for i, x in enumerate(self.state):
            for j, y in enumerate(self.state):
                if i == j or self.covariance[j, j] == 0 or self.covariance[i, i] == 0:
                    continue
                ratio = sp.cancel(self.covariance[i, j] / self.covariance[j, j])
                if ratio.is_number and sp.expand(self.covariance[i, i] - ratio**2 * self.covariance[j, j]) == 0:
                    quiet = sp.Symbol(str(x - sp.N(ratio, 4) * y), real=True)
                    change = sp.eye(len(self.state))
                    change[i, j] = -ratio
                    size = len(self.state)
                    changed = replace(
                        self,
                        state=tuple(quiet if variable == x else variable for variable in self.state),
                        drift=tuple(change * sp.Matrix(self.drift)),
                        covariance=sp.ImmutableMatrix(
                            size, size, lambda *at, i=i: 0 if i in at else self.covariance[at]
                        ),
                        start=tuple(change * sp.Matrix(self.start)),
                    ).substituted({x: quiet + ratio * y})
                    changed = replace(changed, drift=tuple(map(sp.expand, changed.drift)))
                    return changed.with_shared_noise_removed().feeding()
        return self
