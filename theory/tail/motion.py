"""The motion of those variables of a process that matter to the tail of the observed quantity."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import limit
from qhawkes.theory.process import MARK, SCALE, JumpProcess, Mark

Vector = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Jump:
    """A kind of event whose jumps keep their size: they come at `rate`, and move the state by `sizes`."""

    rate: sp.Expr
    sizes: Vector
    mark: Mark


@dataclass(frozen=True, kw_only=True)
class Motion:
    """dx = drift dt + sum_k noises[k] dW_k in Ito's sense, with the `jumps`, from `start`."""

    state: tuple[sp.Symbol, ...]
    drift: Vector
    noises: tuple[Vector, ...]
    jumps: tuple[Jump, ...]
    observed: sp.Expr
    start: Vector

    @classmethod
    def of(cls, process: JumpProcess, start: Sequence[sp.Expr] = ()) -> Motion:
        """Return the limit of a process as T grows, or the process itself if it does not depend on T."""
        begin = tuple(map(sp.S, start)) or (sp.S.Zero,) * len(process.state)
        jumps = tuple(Jump(process.clock * event.intensity, event.jump, event.mark) for event in process.events)
        noises = tuple(noise.coefficients for noise in process.noises)
        exact = cls(
            state=process.state, drift=process.flow, noises=noises, jumps=jumps, observed=process.observed, start=begin
        )
        needed = exact.restricted(exact.ancestors(exact.observed.free_symbols))
        if not any(expression.has(SCALE) for expression in (*needed.expressions(), needed.observed)):
            return needed.map(lambda entry: entry.subs(SCALE, 1))
        diffusion = limit(process)
        limiting = cls(
            state=diffusion.state,
            drift=diffusion.drift,
            noises=tuple(tuple(diffusion.noise[:, k]) for k in range(diffusion.noise.cols)),
            jumps=(),
            observed=diffusion.observed,
            start=tuple(diffusion.start_from(begin)),
        )
        if limiting.observed.has(SCALE):
            raise NoAnswerError(f"{limiting.observed} grows with T, so it has no limit: observe it over a power of T")
        return limiting.restricted(limiting.ancestors(limiting.observed.free_symbols))

    @property
    def is_random(self) -> bool:
        """Whether there is any noise or jump."""
        return bool(self.noises or self.jumps)

    def expressions(self, variable: sp.Symbol | None = None) -> list[sp.Expr]:
        """Return the coefficients that move one variable, or all of them."""
        found = []
        for i in range(len(self.state)) if variable is None else [self.state.index(variable)]:
            found += [self.drift[i], *(noise[i] for noise in self.noises)]
            found += [entry for jump in self.jumps if jump.sizes[i] != 0 for entry in (jump.rate, jump.sizes[i])]
        return found

    def inputs(self, variable: sp.Symbol) -> set[sp.Symbol]:
        """Return the variables on which the motion of one depends directly."""
        return set(self._inputs[variable])

    @cached_property
    def _inputs(self) -> dict[sp.Symbol, set[sp.Symbol]]:
        return {x: set(self.state) & sp.Tuple(*self.expressions(x)).free_symbols for x in self.state}

    def ancestors(self, symbols: Iterable[sp.Symbol]) -> set[sp.Symbol]:
        """Return some variables together with all that feed them."""
        found: set[sp.Symbol] = set()
        waiting = set(symbols) & set(self.state)
        while waiting:
            found |= waiting
            waiting = {x for variable in waiting for x in self.inputs(variable)} - found
        return found

    def restricted(self, variables: Iterable[sp.Symbol]) -> Motion:
        """Return the motion of some of the variables, without the noises and jumps that move none of them."""
        wanted = set(variables)

        def pick(vector: Vector) -> Vector:
            return tuple(entry for x, entry in zip(self.state, vector, strict=True) if x in wanted)

        def moves(vector: Vector) -> bool:
            return any(entry != 0 for entry in pick(vector))

        return Motion(
            state=pick(self.state),
            drift=pick(self.drift),
            noises=tuple(pick(noise) for noise in self.noises if moves(noise)),
            jumps=tuple(replace(j, sizes=pick(j.sizes)) for j in self.jumps if j.rate != 0 and moves(j.sizes)),
            observed=self.observed,
            start=pick(self.start),
        )

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Motion:
        """Return the motion with a function applied to each of its expressions."""

        def each(vector: Vector) -> Vector:
            return tuple(change(sp.S(entry)) for entry in vector)

        return Motion(
            state=each(self.state),
            drift=each(self.drift),
            noises=tuple(map(each, self.noises)),
            jumps=tuple(Jump(change(jump.rate), each(jump.sizes), jump.mark) for jump in self.jumps),
            observed=change(self.observed),
            start=each(self.start),
        )

    def along(self, field: Vector, function: sp.Expr) -> sp.Expr:
        """Return the derivative of a function along a vector field, leaving out what is zero almost everywhere."""
        terms = (entry * function.diff(x) for x, entry in zip(self.state, field, strict=True) if entry != 0)
        return sp.Add(*terms).replace(sp.DiracDelta, lambda *arguments: sp.S.Zero)

    def diffuse(self, function: sp.Expr) -> sp.Expr:
        """Apply the generator, without its jumps, to a function of the state."""
        slopes = [function.diff(x) for x in self.state]
        curvature = (
            c * self.along(noise, slope) for noise in self.noises for c, slope in zip(noise, slopes, strict=True)
        )
        return self.along(self.drift, function) + sp.Add(*curvature) / 2

    def stratonovich_drift(self) -> Vector:
        """Return the drift with which the noises act by the ordinary rules of calculus."""
        return tuple(
            drift - sp.Add(*(self.along(noise, noise[i]) for noise in self.noises)) / 2
            for i, drift in enumerate(self.drift)
        )

    def without_conserved(self) -> Motion:
        """Remove one variable for each linear combination that never changes, using its value at the start."""
        rows: dict[tuple[int, sp.Expr], list[sp.Expr]] = {}
        for place, vector in enumerate([self.drift, *self.noises, *(jump.sizes for jump in self.jumps)]):
            for i, entry in enumerate(vector):
                for term in sp.Add.make_args(sp.expand(entry)):
                    number, shape = term.as_independent(*self.state, MARK, as_Add=False)
                    rows.setdefault((place, shape), [sp.S.Zero] * len(self.state))[i] += number
        laws = sp.Matrix(list(rows.values())).nullspace() if rows else []
        if not laws:
            return self
        change = sp.Add(*(c * (x - x0) for c, x, x0 in zip(laws[0], self.state, self.start, strict=True)))
        gone = next(x for x in reversed(self.state) if change.has(x))
        value = sp.expand(gone - change / change.diff(gone))
        rest = self.restricted(set(self.state) - {gone}).map(lambda entry: entry.subs(gone, value))
        return rest.restricted(rest.ancestors(rest.observed.free_symbols)).without_conserved()
