"""The edges that a noise must not cross, where it runs on the clock of the distance to the edge.

A root of a linear `gap` in a noise is real only while the gap is 0 or more. A noise c sqrt(gap) dW is c dB(U), for a
Brownian motion B and the integral U of the gap. This finds such noises, and the part of each flow that is linear in U.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.numerics.models.exponentials.memories import order_of
from qhawkes.numerics.simulation.process.structure import edges
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import Memory, PowerKernel
from qhawkes.theory.process import JumpProcess

_GAP = sp.Dummy("gap", positive=True)


@dataclass(frozen=True, kw_only=True)
class Edge:
    """A gap, the places of its variables, and the places of the noises on its clock.

    The first of its variables is the pivot, which is written in terms of the gap and the others.
    """

    gap: sp.Expr
    state: tuple[sp.Symbol, ...]
    rows: tuple[int, ...]
    noises: tuple[int, ...] = ()

    def in_gap(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression with the gap in place of the pivot."""
        x = self.state[self.rows[0]]
        written = expression.xreplace({x: sp.expand(x + (_GAP - self.gap) / self.gap.diff(x))})
        return written.replace(
            lambda part: part.is_Pow, lambda power: sp.factor_terms(sp.expand(power.base)) ** power.exp
        )

    def over_root(self, coefficient: sp.Expr) -> sp.Expr | None:
        """Return a coefficient over the root of the gap, if that does not depend on the gap's variables."""
        ratio = sp.expand_mul(self.in_gap(coefficient) / sp.sqrt(_GAP))
        return ratio if self._is_apart(ratio) else None

    def split(self, flow: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return the slope of the terms of a flow that are linear in the gap, and the other terms."""
        terms = sp.Add.make_args(sp.expand_mul(self.in_gap(flow)))
        linear = [term for term in terms if self._is_apart(term / _GAP)]
        rest = sp.Add(*(term for term in terms if term not in linear)).xreplace({_GAP: self.gap})
        return (sp.Add(*(term / _GAP for term in linear)), rest) if linear else (sp.S.Zero, flow)

    def _is_apart(self, expression: sp.Expr) -> bool:
        return not expression.has(_GAP, *(self.state[row] for row in self.rows))


def _keeps_sign(kernel: Memory) -> bool:
    """Whether a kernel is completely monotone: a mixture of exponentials with no negative weight."""
    amplitudes = (kernel.amplitude,) if isinstance(kernel, PowerKernel) else kernel.amplitudes
    return order_of(kernel) <= 1 and all(amplitude >= 0 for amplitude in amplitudes)


def _crossing(process: JumpProcess, edge: Edge) -> Iterable[int]:
    """Yield the places of the noises that move a variable of the gap. Each must vanish where the gap does."""
    for place, noise in enumerate(process.noises):
        entries = [noise.coefficients[row] for row in edge.rows if noise.coefficients[row] != 0]
        if any(edge.in_gap(entry).xreplace({_GAP: sp.S.Zero}) != 0 for entry in entries):
            raise NoAnswerError(
                f"the noise {noise.name} carries {edge.gap} below 0, where a root of it is not real; let that noise "
                "vanish there, or take the root of max(0, ...)"
            )
        if entries:
            yield place


def walls_of(process: JumpProcess, start: Sequence[sp.Expr]) -> list[Edge]:
    """Return the edges that a noise reaches. Refuse those that the scheme is not known to keep."""
    found, kernels = [], dict(process.memories)
    for gap in edges(process, start):
        edge = Edge(gap=gap, state=process.state, rows=tuple(row for row, x in enumerate(process.state) if gap.has(x)))
        if noises := tuple(_crossing(process, edge)):
            found.append(replace(edge, noises=noises))
    for place, edge in enumerate(found):
        for x in (process.state[row] for row in edge.rows):
            if x in kernels and not _keeps_sign(kernels[x]):
                raise NoAnswerError(
                    f"memory.{x} lets {edge.gap} fall below 0, where a root of it is not real; give an order of 1 or "
                    "less and positive amplitudes, or take the root of max(0, ...)"
                )
        for other in found[:place]:
            if set(edge.rows) & set(other.rows) or set(edge.noises) & set(other.noises):
                raise NoAnswerError(
                    f"with this memory a noise can be kept from one edge only, not from both {other.gap} = 0 and "
                    f"{edge.gap} = 0; give a sum of exponentials as the memory"
                )
    # A noise that only has the same root, such as that of a price, shares the clock.
    spare = set(range(len(process.noises))) - {place for edge in found for place in edge.noises}
    for place, edge in enumerate(found):
        entries = {k: [entry for entry in process.noises[k].coefficients if entry != 0] for k in sorted(spare)}
        shared = [k for k, own in entries.items() if own and all(edge.over_root(entry) is not None for entry in own)]
        found[place], spare = replace(edge, noises=(*edge.noises, *shared)), spare - set(shared)
    return found
