"""The record of a process, at a scale or in its limit, as the moments, the tail and the law all read it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy as sp

from qhawkes.theory.process import Change, Mark

Vector = tuple[sp.Expr, ...]  # with one entry for each variable of the state
Values = Mapping[sp.Symbol, sp.Expr]


@lru_cache(maxsize=4096)  # The analysis and the solvers ask for the same slopes, along each field in turn.
def _slope(function: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return a derivative, leaving out what is zero almost everywhere."""
    return function.diff(x).replace(sp.DiracDelta, lambda *arguments: sp.S.Zero)


@dataclass(frozen=True)
class Jump:
    """A kind of event. It comes at `rate`, draws a `mark`, and moves the state by `sizes`."""

    rate: sp.Expr
    sizes: Vector
    mark: Mark


@dataclass(frozen=True, kw_only=True)
class System:
    """dx = drift dt + sum_k noises[k] dW_k in Ito's sense, with the `jumps`, from `start`.

    Attributes
    ----------
    nonnegative : tuple of pairs
        What must never be negative for the model to make sense, each with its name in a message.
    values : tuple of pairs
        The parameters that are still symbols, each with its value. `numeric` has them put in.
    is_chain : bool
        Whether the only motion is one kind of jump, at the fixed interval 1 / rate. See `theory.chain`.
    """

    state: tuple[sp.Symbol, ...]
    drift: Vector
    noises: tuple[Vector, ...] = ()
    jumps: tuple[Jump, ...] = ()
    observed: sp.Expr
    start: Vector
    price: sp.Expr | None = None
    nonnegative: tuple[tuple[sp.Expr, str], ...] = ()
    values: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    is_chain: bool = False

    @property
    def interval(self) -> sp.Expr | None:
        """The time between two steps, if the system is a chain that moves."""
        return 1 / self.jumps[0].rate if self.is_chain and self.jumps else None

    @cached_property
    def numeric(self) -> System:
        """The system with the values of its parameters put in."""
        return replace(self.substituted(dict(self.values)), values=()) if self.values else self

    # What feeds what.

    @property
    def is_random(self) -> bool:
        """Whether there is any noise or jump."""
        return bool(self.noises or self.jumps)

    def coefficients(self, *variables: sp.Symbol) -> list[sp.Expr]:
        """Return the expressions that move some variables, or by default all of them."""
        found = []
        for i in map(self.state.index, variables or self.state):
            found += [self.drift[i], *(noise[i] for noise in self.noises)]
            found += [entry for jump in self.jumps if jump.sizes[i] != 0 for entry in (jump.rate, jump.sizes[i])]
        return found

    @cached_property
    def inputs(self) -> Mapping[sp.Symbol, set[sp.Symbol]]:
        """For each variable, those on which its motion depends directly."""
        return {x: sp.Tuple(*self.coefficients(x)).free_symbols.intersection(self.state) for x in self.state}

    def ancestors(self, *functions: sp.Expr) -> tuple[sp.Symbol, ...]:
        """Return the variables that some functions depend on, directly or through the motion of others."""
        found = list(sp.Tuple(*functions).free_symbols.intersection(self.state))
        for x in found:
            found += self.inputs[x].difference(found)
        return tuple(x for x in self.state if x in found)

    def feeding(self, *functions: sp.Expr) -> System:
        """Return the part of the system that some functions depend on: by default, what is observed."""
        return self.restricted(self.ancestors(*functions or [self.observed]))

    def is_absorbing(self, point: Values) -> bool:
        """Whether the variables of `point` stay there for good, once they are all there."""
        places = list(map(self.state.index, point))
        moves = [vector[i] for vector in (self.drift, *self.noises) for i in places]
        moves += [jump.rate * jump.sizes[i] for jump in self.jumps for i in places]
        return all(sp.expand(move.xreplace(point)) == 0 for move in moves)

    @cached_property
    def at_start(self) -> Values:
        """The start of each variable."""
        return dict(zip(self.state, self.start, strict=True))

    # Other systems.

    def restricted(self, variables: Iterable[sp.Symbol]) -> System:
        """Return the system on some variables, in the order given, without the noises and jumps that move none."""
        places = list(map(self.state.index, variables))

        def pick(vector: Vector) -> Vector:
            return tuple(vector[i] for i in places)

        def moves(vector: Vector) -> bool:
            return any(entry != 0 for entry in pick(vector))

        gone = set(self.state).difference(pick(self.state))
        return replace(
            self,
            state=pick(self.state),
            drift=pick(self.drift),
            noises=tuple(pick(noise) for noise in self.noises if moves(noise)),
            jumps=tuple(replace(j, sizes=pick(j.sizes)) for j in self.jumps if j.rate != 0 and moves(j.sizes)),
            start=pick(self.start),
            price=None if self.price is None or self.price.free_symbols & gone else self.price,
            nonnegative=tuple(pair for pair in self.nonnegative if not pair[0].free_symbols & gone),
        )

    def map(self, change: Change) -> System:
        """Return the system with a function applied to each of its expressions. The state stays as it is."""

        def each(vector: Vector) -> Vector:
            return tuple(sp.S(change(entry)) for entry in vector)

        return replace(
            self,
            drift=each(self.drift),
            noises=tuple(map(each, self.noises)),
            jumps=tuple(Jump(change(jump.rate), each(jump.sizes), jump.mark) for jump in self.jumps),
            observed=change(self.observed),
            start=each(self.start),
            price=None if self.price is None else change(self.price),
            nonnegative=tuple((change(part), name) for part, name in self.nonnegative),
        ).restricted(self.state)

    def substituted(self, table: Values) -> System:
        """Return the system with expressions in place of some symbols. A variable among them leaves the state."""
        return self.map(lambda entry: entry.xreplace(table)).restricted(x for x in self.state if x not in table)

    def renamed(self, table: Mapping[sp.Symbol, sp.Symbol]) -> System:
        """Return the system with other symbols for some of its variables or parameters."""
        state = tuple(table.get(x, x) for x in self.state)
        return replace(self.map(lambda entry: entry.xreplace(table)), state=state)

    # The generator.

    @cached_property
    def covariance(self) -> sp.ImmutableMatrix:
        """The covariance that the noises add in a unit of time."""
        size = len(self.state)
        moving = [[noise for noise in self.noises if noise[i] != 0] for i in range(size)]
        return sp.ImmutableMatrix(size, size, lambda i, j: sp.Add(*(noise[i] * noise[j] for noise in moving[i])))

    def along(self, field: Vector, function: sp.Expr) -> sp.Expr:
        """Return the derivative of a function along a vector field, leaving out what is zero almost everywhere."""
        used = function.free_symbols
        pairs = zip(self.state, field, strict=True)
        return sp.Add(*(entry * _slope(function, x) for x, entry in pairs if x in used and entry != 0))

    def drift_of(self, function: sp.Expr) -> sp.Expr:
        """Return the drift of a function of the state between events, by Ito's formula."""
        used = function.free_symbols
        slopes = {i: _slope(function, x) for i, x in enumerate(self.state) if x in used}
        bends = (self.along(tuple(self.covariance[i, :]), slope) for i, slope in slopes.items() if slope.free_symbols)
        return self.along(self.drift, function) + sp.Add(*bends) / 2

    def noise_of(self, function: sp.Expr) -> Vector:
        """Return the coefficient of each Brownian motion in a function of the state."""
        return tuple(self.along(noise, function) for noise in self.noises)

    def change_of(self, jump: Jump, function: sp.Expr) -> sp.Expr:
        """Return the change of a function of the state at an event."""
        used = function.free_symbols
        moved = {x: x + size for x, size in zip(self.state, jump.sizes, strict=True) if x in used and size != 0}
        return sp.expand(function.xreplace(moved) - function) if moved else sp.S.Zero

    def stratonovich_drift(self) -> Vector:
        """Return the drift with which the noises act by the ordinary rules of calculus."""
        return tuple(
            drift - sp.Add(*(self.along(noise, noise[i]) for noise in self.noises)) / 2
            for i, drift in enumerate(self.drift)
        )
