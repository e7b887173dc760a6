"""The stochastic Volterra equation of the variables that feed what is observed, and the tests that both cases use."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.exponentials.memories import order_of
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.kernels import Memory, PowerKernel
from qhawkes.theory.memory.transforms import norm_of
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail import bounds

ROUNDING = 1e-12  # of sums of a few floats


class UnseenError(NoAnswerError):
    """The state is stationary, and a power of it bounds what is observed, but the exponent of that is not known."""


def not_shown(condition: str, reason: str, kind: type[NoAnswerError] = NoAnswerError) -> NoAnswerError:
    """Return the refusal for a condition that no test here establishes."""
    return kind(
        f"no exponent is given, as the condition '{condition}' is not shown with this memory: {reason}; with a few "
        "exponentials as the memory, any model can be solved or simulated"
    )


@dataclass(frozen=True, kw_only=True)
class VolterraEquation:
    """For each variable its flow, its coefficient of each noise, its start, and its kernel or None."""

    flows: Mapping[sp.Symbol, sp.Expr]
    noises: Mapping[sp.Symbol, tuple[sp.Expr, ...]]
    starts: Mapping[sp.Symbol, sp.Expr]
    kernels: Mapping[sp.Symbol, Memory | None]
    observed: sp.Expr

    @classmethod
    def of(cls, limit: Definition) -> VolterraEquation:
        """Return what feeds the observed quantity. A variable that rests at its start is replaced by that."""
        process = limit.numeric
        if process.events:
            raise not_shown("dominant", "the events stay in the limit")
        starts = dict(zip(process.state, limit.start, strict=True))
        noises = {x: tuple(noise.coefficients[row] for noise in process.noises) for row, x in enumerate(process.state)}
        flows = dict(zip(process.state, process.flow, strict=True))
        rests = {x: starts[x] for x in flows if not any(noises[x]) and flows[x].xreplace({x: starts[x]}) == 0}
        flows = {x: flow.xreplace(rests) for x, flow in flows.items()}
        noises = {x: tuple(entry.xreplace(rests) for entry in row) for x, row in noises.items()}
        observed = process.observed.xreplace(rests)
        kept = set(observed.free_symbols)
        while more := {y for x in kept for y in sp.Tuple(flows[x], *noises[x]).free_symbols} - kept:
            kept |= more
        return cls(
            flows={x: flow for x, flow in flows.items() if x in kept},
            noises=noises,
            starts=starts,
            kernels=dict.fromkeys(process.state) | dict(process.memories),
            observed=observed,
        )

    def slopes(self, variables: Sequence[sp.Symbol]) -> Array | None:
        """Return the matrix of the flows of some variables by those variables, if it is constant."""
        entries = [[sp.expand(self.flows[x].diff(y)) for y in variables] for x in variables]
        if not all(entry.is_number for row in entries for entry in row):
            return None
        return np.array(entries, dtype=float).reshape(len(variables), len(variables))

    def leak(self, x: sp.Symbol) -> float:
        """Return 1 over the integral of a variable's kernel: the rate at which it forgets, with no flow."""
        kernel = self.kernels[x]
        if kernel is None or (kernel.exponent <= 1 if isinstance(kernel, PowerKernel) else 0 in kernel.rates):
            return 0.0
        return 1 / float(norm_of(kernel)) if norm_of(kernel) != 0 else math.inf

    def check_stable(self, variables: Sequence[sp.Symbol], slopes: Array) -> None:
        """Refuse unless the linear loop of some variables has a resolvent that decays.

        A mixture of exponentials has Re 1 / K(s) >= 1 / K(0) wherever Re s >= 0. So 1 / K(s) - slopes is regular there
        if the matrix that it dominates, with minus the size of each coupling, has only eigenvalues on the right.
        """
        for x, feedback in zip(variables, np.abs(slopes).sum(axis=1), strict=True):
            kernel = self.kernels[x]
            amplitudes = (
                () if kernel is None else [kernel.amplitude] if isinstance(kernel, PowerKernel) else kernel.amplitudes
            )
            if feedback and kernel is not None and (order_of(kernel) > 1 or min(amplitudes) <= 0):
                raise not_shown("stable", f"{x} is fed through a kernel that is not completely monotone")
        for x, feedback in zip(variables, np.abs(slopes).sum(axis=0), strict=True):
            if self.kernels[x] is None and not feedback:  # as for a price
                raise NoAnswerError(
                    f"nothing pulls {x} back, as it has no memory and its flow is free of it; observe a quantity "
                    "without it, or take the change of a price with `law --bar`"
                )
        closed = [place for place, x in enumerate(variables) if not self.is_open(x)]
        matrix = np.diag([self.leak(x) for x in variables] - np.diag(slopes) + np.abs(np.diag(slopes))) - np.abs(slopes)
        if closed and np.linalg.eigvals(matrix[np.ix_(closed, closed)]).real.min() <= ROUNDING * np.abs(slopes).max():
            names = ", ".join(variables[place].name for place in closed)
            if (slopes - np.diag(np.diag(slopes)) >= 0).all():  # The test is then necessary too.
                raise NotStationaryError(
                    f"not stationary: neither the flow nor the kernel pulls {names} back; weaken the feedback, or "
                    "give the memory a rate"
                )
            raise not_shown("stable", f"the linear loop of {names} may not decay")

    def is_open(self, x: sp.Symbol) -> bool:
        """Whether a variable has no flow, and a kernel whose square has a finite integral."""
        kernel = self.kernels[x]
        fades = (
            kernel.exponent > 0.5 if isinstance(kernel, PowerKernel) else kernel is not None and 0 not in kernel.rates
        )
        return self.flows[x] == 0 and bool(fades)


def growth(expression: sp.Expr, weights: Mapping[sp.Symbol, float]) -> float:
    """Return a power of R that bounds an expression where each variable is within R^weight, or infinity."""
    return max(0.0, float(bounds.growth(expression, weights, Region([]))))
