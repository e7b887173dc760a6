"""One description for a process at a scale and for its limit, with its start: all that the moments depend on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import limit
from qhawkes.theory.moments.marks import integrated
from qhawkes.theory.process import MARK, SCALE, JumpProcess, Mark

Pair = tuple[sp.Symbol, sp.Symbol]
Values = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Jumps:
    """One kind of event. `steps` holds the jump of each variable that it moves."""

    name: str
    rate: sp.Expr
    steps: Mapping[sp.Symbol, sp.Expr]
    mark: Mark

    def change_of(self, function: sp.Expr) -> sp.Expr:
        """Return the jump of a function of the state."""
        moved = {x: x + self.steps[x] for x in function.free_symbols & self.steps.keys()}
        return sp.expand(function.xreplace(moved) - function) if moved else sp.S.Zero


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """A flow, Brownian noise and jumps.

    Attributes
    ----------
    covariance : mapping
        The entries of the noise's covariance that are not zero, in both orders.
    nonnegative : mapping
        What must never be negative for the model to make sense, each with its name in a message.
    """

    state: tuple[sp.Symbol, ...]
    flow: Mapping[sp.Symbol, sp.Expr]
    covariance: Mapping[Pair, sp.Expr]
    events: tuple[Jumps, ...]
    observed: sp.Expr
    price: sp.Expr | None
    start: Mapping[sp.Symbol, sp.Expr]
    nonnegative: Mapping[sp.Expr, str]

    def __hash__(self) -> int:
        return hash((self.state, self.observed, frozenset(self.flow.items())))

    def _gradient(self, function: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        return {x: function.diff(x) for x in function.free_symbols & self.flow.keys()}

    def flow_of(self, function: sp.Expr) -> sp.Expr:
        """Return the drift of a function of the state between events, by Ito's formula."""
        slopes = self._gradient(function)
        bend = (slopes[x].diff(y) * entry / 2 for (x, y), entry in self.covariance.items() if x in slopes)
        return sp.Add(*(slope * self.flow[x] for x, slope in slopes.items()), *bend)

    def covariance_of(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        """Return the rate at which the noise makes two functions of the state covary."""
        left, right = self._gradient(first), self._gradient(second)
        return sp.Add(*(left[x] * c * right[y] for (x, y), c in self.covariance.items() if x in left and y in right))

    def drivers(self, function: sp.Expr) -> tuple[sp.Symbol, ...]:
        """Return the variables that a function depends on, directly or through the motion of others."""
        found = list(function.free_symbols & self.flow.keys())
        for x in found:
            terms = [self.flow[x], self.covariance.get((x, x), sp.S.Zero)]
            terms += [part for event in self.events if x in event.steps for part in (event.rate, event.steps[x])]
            found += (sp.Tuple(*terms).free_symbols & self.flow.keys()) - set(found)
        return tuple(x for x in self.state if x in found)

    def is_random(self, variables: Sequence[sp.Symbol]) -> bool:
        """Whether a noise or an event moves any of some variables."""
        return any((x, x) in self.covariance or any(x in event.steps for event in self.events) for x in variables)

    def is_absorbing(self, point: Mapping[sp.Symbol, sp.Expr]) -> bool:
        """Whether the variables of `point` stay there for good, once they are all there."""
        moves = [part for x in point for part in (self.flow[x], self.covariance.get((x, x), sp.S.Zero))]
        moves += [event.rate * step for event in self.events for x, step in event.steps.items() if x in point]
        return all(sp.expand(move.xreplace(point)) == 0 for move in moves)

    def rewritten(self, change: Callable[[sp.Expr], sp.Expr], state: Sequence[sp.Symbol]) -> Dynamics:
        """Return the dynamics of some of the variables, with a function applied to each expression."""
        events = (
            replace(e, rate=change(e.rate), steps={x: change(step) for x, step in e.steps.items() if x in state})
            for e in self.events
        )
        return Dynamics(
            state=tuple(state),
            flow={x: change(self.flow[x]) for x in state},
            covariance={(x, y): change(c) for (x, y), c in self.covariance.items() if x in state and y in state},
            events=tuple(events),
            observed=change(self.observed),
            price=None if self.price is None else change(self.price),
            start={x: self.start[x] for x in state},
            nonnegative={change(expression): name for expression, name in self.nonnegative.items()},
        )

    def conserved(self, functions: Sequence[sp.Expr]) -> list[list[sp.Rational]]:
        """Return a basis of the rational combinations of some functions that no path ever changes.

        In each combination the last weight that is not zero is 1, and that function is in no other combination.
        """
        equations: dict[tuple[int, sp.Expr], dict[int, object]] = defaultdict(dict)
        for column, function in enumerate(functions):
            changes = [self.flow_of(function), *(event.change_of(function) for event in self.events)]
            changes += [self.covariance_of(function, x) for x in self.state if (x, x) in self.covariance]
            for place, change in enumerate(changes):
                for term in sp.Add.make_args(sp.expand(change)) if change != 0 else ():
                    weight, rest = term.as_coeff_Mul(rational=True)
                    equations[place, rest][column] = sp.QQ.from_sympy(weight)
        matrix = DomainMatrix(dict(enumerate(equations.values())), (len(equations), len(functions)), sp.QQ)
        return matrix.nullspace(divide_last=True).to_Matrix().tolist()  # type: ignore[no-any-return]

    def without_conserved(self) -> Dynamics:
        """Use the start to remove one variable for each conserved sum. A constant variable is the simplest case."""
        # A mere counter goes before a variable that drives others, which would else become a difference of counters.
        rates = [part for event in self.events for part in (event.rate, *event.steps.values())]
        driving = sp.Tuple(*self.flow.values(), *self.covariance.values(), *rates).free_symbols
        ranked = sorted(self.state, key=lambda x: (x not in driving, not self.observed.has(x)))
        table = {}
        for weights in self.conserved(ranked):
            *others, (last, _) = ((x, w) for x, w in zip(ranked, weights, strict=True) if w)
            table[last] = self.start[last] - sp.Add(*(w * (x - self.start[x]) for x, w in others))
        if not table:
            return self
        return self.rewritten(lambda e: e.xreplace(table), [x for x in self.state if x not in table])

    def without_extinct(self) -> Dynamics:
        """Remove each random variable that can never leave its start, such as a population of nobody.

        Its modes need not decay, and following them beside those of the other variables is costly. If nothing that
        drives the observed quantity would remain, all is kept: the start is then simply an absorbing state.
        """
        extinct = {
            x: self.start[x] for x in self.state if self.is_random([x]) and self.is_absorbing({x: self.start[x]})
        }
        if not extinct or set(self.drivers(self.observed)) <= extinct.keys():
            return self
        return self.rewritten(lambda e: e.xreplace(extinct), [x for x in self.state if x not in extinct])


def _domain(process: JumpProcess) -> Iterator[tuple[sp.Expr, str]]:
    """Yield the intensities, and whatever stands under a root."""
    for event in process.events:
        yield event.intensity, "the intensity" + (f" of {event.name}" if len(process.events) > 1 else "")
    parts = sp.Tuple(
        *process.flow,
        *(part for event in process.events for part in (event.intensity, *event.jump)),
        *(coefficient for noise in process.noises for coefficient in noise.coefficients),
    )
    for root in sorted(parts.atoms(sp.Pow), key=str):
        if not root.exp.is_integer and root.base.has(*process.state) and not root.base.has(MARK):
            yield root.base, f"{root.base}, under a root,"


def _at_scale(process: JumpProcess, start: Sequence[sp.Expr]) -> Dynamics:
    state = process.state
    covariance: dict[Pair, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for noise in process.noises:
        moved = [(x, c) for x, c in zip(state, noise.coefficients, strict=True) if c != 0]
        for x, first in moved:
            for y, second in moved:
                covariance[x, y] += first * second
    events = (
        Jumps(e.name, process.clock * e.intensity, {x: j for x, j in zip(state, e.jump, strict=True) if j != 0}, e.mark)
        for e in process.events
    )
    return Dynamics(
        state=state,
        flow=dict(zip(state, process.flow, strict=True)),
        covariance=dict(covariance),
        events=tuple(events),
        observed=process.observed,
        price=process.price,
        start=dict(zip(state, start, strict=True)),
        nonnegative=dict(_domain(process)),
    )


def _leading(expression: sp.Expr) -> sp.Expr:
    """Return the coefficient of the highest power of T, which has the sign of the whole when T is large."""
    if not expression.has(SCALE):
        return expression
    small = sp.Dummy(positive=True)
    return sp.expand(expression.xreplace({SCALE: 1 / small})).as_leading_term(small).xreplace({small: sp.S.One})


def _in_limit(process: JumpProcess, start: Sequence[sp.Expr], values: Values | None) -> Dynamics:
    diffusion = limit(process, values=values)
    if diffusion.observed.has(SCALE):
        raise NoAnswerError(
            f"what is observed, {diffusion.observed}, diverges with T; give the scale, or divide it by its power of T"
        )
    state, size = diffusion.state, len(diffusion.state)
    entries = (((state[i], state[j]), diffusion.covariance[i, j]) for i in range(size) for j in range(size))
    return Dynamics(
        state=state,
        flow=dict(zip(state, map(integrated, diffusion.drift), strict=True)),
        covariance={pair: integrated(entry) for pair, entry in entries if entry != 0},
        events=(),
        observed=diffusion.observed,
        price=diffusion.price,
        start=dict(zip(state, diffusion.start_from(start), strict=True)),
        nonnegative={diffusion.from_process(_leading(part)): name for part, name in _domain(process)},
    )


def dynamics_of(
    process: JumpProcess, *, scale: object = None, start: Sequence[sp.Expr] | None = None, values: Values | None = None
) -> Dynamics:
    """Return the dynamics at a scale, which may be the symbol T, or in the limit. The start is 0 unless given.

    The conditions of the limit are checked at the `values` of the parameters, if these are symbols.

    >>> from qhawkes.theory.zhawkes import z, zhawkes_process
    >>> dynamics_of(zhawkes_process()).flow_of(z)
    -omega*z
    """
    begin = [sp.sympify(value, strict=True) for value in start or [0] * len(process.state)]
    if scale is not None:
        size = sp.sympify(scale, strict=True)
        return _at_scale(process.substitute({SCALE: size}), [value.xreplace({SCALE: size}) for value in begin])
    if process.is_scaled:
        return _in_limit(process, begin, values)
    if any(part.has(SCALE) for part in (*begin, process.observed)):
        raise NoAnswerError("the motion does not depend on T, but the start or what is observed does; give the scale")
    return _at_scale(process, begin)
