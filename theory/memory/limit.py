"""The limit of a process with a memory: a stochastic Volterra equation.

Each kernel is expanded at large T (`transforms`), the loop of the fast variables is closed (`loop`), and the increments
of what is left are expanded as those of a Markov process are (`scaling`). The steps are formal: their conditions on the
powers of T are checked, but the convergence of the paths is not proved.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from qhawkes.theory.diffusion import as_scale_grows
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import expansion
from qhawkes.theory.kernels import GammaKernel, Memory
from qhawkes.theory.memory.loop import Loop, close_loop, fast_variable, same_kernel
from qhawkes.theory.memory.powers import Values, power_of_scale, shortest
from qhawkes.theory.memory.transforms import KernelLimit, kernel_limit, next_power, order_of
from qhawkes.theory.process import Event, JumpProcess, Noise
from qhawkes.theory.quadrature import MarkSum
from qhawkes.theory.scaling import ScaledEvent, ScaledProcess, Source, tidy
from qhawkes.theory.series import Series, is_zero, series
from qhawkes.theory.typeset.text import to_text


@dataclass(frozen=True, kw_only=True)
class VolterraLimit:
    """The limit of a process, and the steps that led to it.

    Attributes
    ----------
    process, start
        The limit, which is free of T, and its state at time 0.
    values : Values
        Their `equalities` are the relations between the parameters on which the result rests.
    kernels : mapping from a variable to a KernelLimit
    loop : Loop, optional
    increments : JumpProcess, optional
        At the scale T, what the kernels of the limit weigh. None if the process is its own limit.
    orders : mapping
        Each source of corrections but the expansion of the increments, with the p for which it is of order T^(-p).
    remarks : tuple of str
        What vanishes in the limit, and the powers of T that would keep it.
    moved : frozenset
        The variables that jump at time 0, as the fast ones come to rest, so that their `start` is not the model's.
    """

    process: JumpProcess
    start: tuple[sp.Expr, ...]
    values: Values
    kernels: Mapping[sp.Symbol, KernelLimit] = field(default_factory=dict)
    loop: Loop | None = None
    increments: JumpProcess | None = None
    orders: Mapping[str, sp.Expr] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    moved: frozenset[sp.Symbol] = frozenset()

    @cached_property
    def corrections(self) -> dict[str, sp.Expr]:
        """Each source of corrections, the largest first, with the p for which it is at most of order T^(-p).

        Raises `NoAnswerError` if the increments cannot be expanded as far as 1/T.
        """
        if self.increments is None:
            return {}
        at = Values(self.values.table)
        terms = expansion(self.increments, order=1).items()
        powers = (p for p, operator in terms if p > 0 and not all(map(at.vanishes, operator.terms.values())))
        found = {**self.orders, "the expansion of the increments": min(powers, default=sp.S.One)}
        return dict(
            sorted(((why, p) for why, p in found.items() if p is not sp.oo), key=lambda item: at.number(item[1]))
        )

    @property
    def hurst(self) -> dict[sp.Symbol, sp.Expr]:
        """The Hurst exponent of each variable that takes a noise through a kernel of an order other than 1."""
        process = self.process
        noisy = {
            x for noise in process.noises for x, c in zip(process.state, noise.coefficients, strict=True) if c != 0
        }
        orders = {x: order_of(kernel) for x, kernel in process.memories if x in noisy}
        return {x: order - sp.S.Half for x, order in orders.items() if self.values.number(order) != 1}


def volterra_limit(process: JumpProcess, start: Sequence[sp.Expr], table: Mapping[sp.Symbol, sp.Expr]) -> VolterraLimit:
    """Derive the limit of a process whose parameters are symbols, with every condition checked at their values.

    Raises
    ------
    NoAnswerError
        If there is no limit, or a condition fails. Where the powers of T do not balance, it says which would.
    """
    values = Values(table)
    process = process.map(values.with_rational_scaling)
    start = [values.with_rational_scaling(value) for value in start]
    if not process.is_scaled:
        events = tuple(replace(event, intensity=process.clock * event.intensity) for event in process.events)
        own = JumpProcess(
            state=process.state,
            flow=process.flow,
            clock=1,
            events=events,
            noises=process.noises,
            observe=as_scale_grows(process.observed),
            price=None if process.price is None else as_scale_grows(process.price),
            memories=process.memories,
        )
        return VolterraLimit(process=own, start=tuple(map(as_scale_grows, start)), values=values)
    # Which of Student's moments exist depends on the value of nu.
    events = tuple(replace(e, mark=e.mark.map(values.put_in)) if e.mark.law == "student" else e for e in process.events)
    return _Derivation(replace(process, events=events), start, values).limit()


def _combined(process: JumpProcess, weights: sp.Matrix, added: Sequence[sp.Expr] | None = None) -> JumpProcess:
    """Return the process whose increments are a matrix times those of another, with a further flow."""

    def weighed(column: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        return tuple(sp.Add(*(w * c for w, c in zip(row, column, strict=True))) for row in weights.tolist())

    flow = weighed(process.flow)
    return JumpProcess(
        state=process.state,
        flow=flow if added is None else tuple(a + b for a, b in zip(flow, added, strict=True)),
        clock=process.clock,
        events=tuple(replace(event, jump=weighed(event.jump)) for event in process.events),
        noises=tuple(replace(noise, coefficients=weighed(noise.coefficients)) for noise in process.noises),
    )


def _mean_rate(process: JumpProcess, event: Event, change: sp.Expr) -> Series:
    """Return the rate of an event times the mean of a function of its mark, whether or not that shrinks."""
    rate, mean = process.clock * event.intensity, event.mark.expectation(change)
    if not mean.has(sp.Integral, MarkSum, sp.oo):
        return series(rate * mean, 1)
    scaled = ScaledEvent(event, series(rate, 1), ())
    return scaled.term(series(change, 1 + scaled.speed), sp.S.One) if scaled.rate.terms else Series()


class _Derivation:
    """The steps for a process whose powers of T are numbers."""

    def __init__(self, process: JumpProcess, start: Sequence[sp.Expr], values: Values) -> None:
        self.process, self.state, self.values = process, process.state, values
        self.start = dict(zip(self.state, start, strict=True))
        given = dict(process.memories)
        self.kernels = {x: kernel_limit(x, given.get(x), values) for x in self.state}
        gains = sp.diag(*(values.with_rational_scaling(limit.gain) for limit in self.kernels.values()))
        leaks = [sp.S.Zero if k.lag is None else (self.start[x] - x) / k.lag for x, k in self.kernels.items()]
        self.weighed = _combined(process, gains, leaks)
        self.drifts = {x: self._drift(self.weighed, x) for x in self.state}
        found = (fast_variable(x, given.get(x), self.kernels[x], self.drifts[x]) for x in self.state)
        self.fast = {row.variable: row for row in found if row is not None}
        self.loop = close_loop(list(self.fast.values()), self.state, values) if self.fast else None
        self.plane = dict(self.loop.plane) if self.loop else {}
        self.modes = dict(self.loop.modes) if self.loop else {}
        self.slow = [x for x in self.state if x not in self.plane]
        self.increments = _combined(self.weighed, sp.Matrix(len(self.state), len(self.state), self._weight))

    def _weight(self, row: int, column: int) -> sp.Expr:
        x, y = self.state[row], self.state[column]
        if self.loop and x in self.modes and y in self.fast:
            return self.loop.weights[list(self.modes).index(x), list(self.fast).index(y)]
        return sp.S(int(x == y and x not in self.fast))

    def _drift(self, process: JumpProcess, x: sp.Symbol) -> Series:
        row = self.state.index(x)
        parts = [series(process.flow[row], 1), *(_mean_rate(process, e, e.jump[row]) for e in process.events)]
        return self.values.trimmed(Series.sum(parts))

    def _variance_power(self, process: JumpProcess, x: sp.Symbol) -> sp.Expr:
        """Return the p for which the increments of a variable have a variance of order T^(-p) in a unit of time."""
        row = self.state.index(x)
        parts = [series(noise.coefficients[row] ** 2, 1) for noise in process.noises]
        parts += [_mean_rate(process, event, event.jump[row] ** 2) for event in process.events]
        return min((self.values.trimmed(part).leading for part in parts), default=sp.oo)

    def kernel(self, x: sp.Symbol) -> Memory | None:
        """Return the kernel of a variable in the limit."""
        return (self.modes[x].limit if x in self.modes else self.kernels[x]).kernel

    def is_critical(self, x: sp.Symbol) -> bool:
        return x in self.modes and self.modes[x].shrinks

    def on_plane(self, expression: sp.Expr) -> sp.Expr:
        value = expression.xreplace(self.plane)
        if self.values.put_in(value).has(sp.nan, sp.zoo):
            raise NoAnswerError(f"no limit is derived: {expression} has a pole at the limit's values; move off it")
        return shortest(value, self.slow)

    @cached_property
    def spikes(self) -> dict[sp.Symbol, sp.Expr]:
        """For each variable, the p for which it has a variance of order T^(-p) that the limit does not resolve."""
        found = {}
        for x, limit in self.kernels.items():
            power = limit.spikes
            if x in self.plane and limit.lag is None:
                power = self.fast[x].speed * (2 - 1 / order_of(limit.kernel))
            if power is not sp.oo:
                found[x] = power + self._variance_power(self.weighed, x)
        # Noise that passes through a fast variable is smoothed over that variable's time. A singular kernel weighs
        # those short lags heavily: the integral of its square up to the lag t is of order t^(2 alpha - 1).
        for x, leader in self.modes.items():
            if leader.shrinks or self.values.exponent(order := order_of(self.kernel(x))) >= 1:
                continue
            for y in self.plane:
                weight = self.values.series(self._weight(self.state.index(x), self.state.index(y)))
                if weight.terms and (variance := self._variance_power(self.weighed, y)) is not sp.oo:
                    time = self.fast[y].speed / self.values.exponent(order_of(self.kernels[y].kernel))
                    power = (2 * order - 1) * time + 2 * weight.leading + variance
                    found[leader.variable] = min(found.get(leader.variable, sp.oo), power, key=self.values.number)
        return found

    def _check_order(self) -> None:
        for x in self.slow:
            order, leader = self.values.exponent(order_of(self.kernel(x))), self.modes.get(x)
            spikes = self.spikes.get(leader.variable if leader else x, sp.oo)
            if order <= sp.S.Half and self.values.number(spikes) <= 0:
                wanted = "an exponent above 3/2" if self.is_critical(x) else "an exponent below 1/2, or above 1"
                if isinstance(dict(self.process.memories).get(leader.variable if leader else x), GammaKernel):
                    wanted = "an order above 1/2"
                raise NoAnswerError(
                    f"no limit: the kernel of {x} tends to the fractional one of the order alpha = {float(order):.6g}. "
                    f"For alpha <= 1/2 its square has no integral, so only the integral of {x} over time has a limit; "
                    f"give the kernel {wanted}, or study the process at a scale T"
                )

    def _check_spikes(self) -> None:
        for x, power in self.spikes.items():
            if self.values.number(power) <= 0:
                growth = power_of_scale(-self.values.exponent(power))
                raise NoAnswerError(
                    f"no limit is derived: {x} is fast, and keeps a variance of order {growth}, so it does not come to "
                    "rest; make its jumps and noises smaller, or its kernel longer"
                )

    def _limit_drift(self, x: sp.Symbol) -> sp.Expr:
        drift = self._drift(self.increments, x)
        if drift.leading >= 0 or not drift.terms:
            return self.on_plane(drift.through(0).get(sp.S.Zero, sp.S.Zero))
        resting, growth = self.on_plane(drift[drift.leading]), power_of_scale(-drift.leading)
        if self.values.is_zero(resting):  # It is made of the fast variables' noise, which is then the better cause.
            self._check_variance(x)
            resting = shortest(drift[drift.leading], self.state)
        term = to_text(resting)
        if not self.is_critical(x):
            raise NoAnswerError(f"no limit: the drift of {x} has the term ({term}) {growth}; divide it by {growth}")
        speed = self.modes[x].speed
        raise NoAnswerError(
            f"no limit: the powers of T do not balance. The loop through {x} is critical, and its lag is of order "
            f"{power_of_scale(-speed)}, but its source or its distance from the gain 1 is of order "
            f"{power_of_scale(-speed - drift.leading)}, which gives the drift ({term}) {growth}; they would balance at "
            f"{power_of_scale(-speed)}"
        )

    def _balancing_clock(self, power: sp.Expr) -> str:
        """Say how the variance T^(-power) of a critical mode would become of order 1, at the same gain."""
        if not self.process.events:
            return f"its noises multiplied by {power_of_scale(power / 2)}"
        wanted = power_of_scale(-series(self.process.clock, 1).leading - power)
        return f"a clock of order {wanted}, and the jumps in the loop multiplied by {power_of_scale(power)}"

    def _check_variance(self, x: sp.Symbol) -> None:
        if (power := self._variance_power(self.increments, x)) < 0:
            smaller = f"its jumps and noises divided by {power_of_scale(-power / 2)}"
            raise NoAnswerError(
                f"no limit: the variance of {x} grows like {power_of_scale(-power)}; the powers of T would balance "
                f"with {self._balancing_clock(power) if self.is_critical(x) else smaller}"
            )

    def _remarks(self, drifts: Mapping[sp.Symbol, sp.Expr]) -> Iterator[str]:
        for x in filter(self.is_critical, self.slow):
            if 0 < (power := self._variance_power(self.increments, x)) < sp.oo:
                yield f"The noise of {x} vanishes. It would stay with {self._balancing_clock(power)}."
            if not drifts[x].has(x):
                distance = power_of_scale(-self.modes[x].speed)
                yield f"Nothing pulls {x} back. That needs a gain which stays below 1 by an amount of order {distance}."

    def _start(self, x: sp.Symbol) -> sp.Expr:
        """Return the start of a variable. For a mode, check that the others' lags drop out of its equation."""
        if x not in self.modes:
            return as_scale_grows(self.start[x])
        groups: list[tuple[Memory | None, list[sp.Expr]]] = [(self.kernel(x), [-x])]
        for y, row in self.fast.items():
            weight = self.values.series(self._weight(self.state.index(x), self.state.index(y)))
            if weight.leading < 0:
                raise self._entangled(x, y)
            if weight.leading == 0:
                group = next((g for kernel, g in groups if same_kernel(kernel, row.limit.kernel, self.values)), None)
                if group is None:
                    groups.append((row.limit.kernel, group := []))
                group.append(weight[0] * (self.plane.get(y, y) - as_scale_grows(self.start[y])))
        own, *others = (sp.Add(*terms) for _, terms in groups)
        for y in self.slow:
            if not self.values.vanishes(own.diff(y)):
                raise self._entangled(x, y)
        for (kernel, _), other in zip(groups[1:], others, strict=True):
            if not self.values.vanishes(other):
                y = next(y for y in self.fast if same_kernel(kernel, self.kernels[y].kernel, self.values))
                if other.has(*self.slow):
                    raise self._entangled(x, y)
                raise NoAnswerError(
                    f"no limit is derived: {y} is fast and starts away from its rest, {to_text(self.plane.get(y, y))}, "
                    f"and {x}, whose kernel differs, feels that at every later time; make the mean increments of {y} "
                    "vanish at the start, or study the process at a scale T"
                )
        return tidy(-sp.expand(own).as_independent(*self.slow, as_Add=True)[0])

    def _entangled(self, x: sp.Symbol, y: sp.Symbol) -> NoAnswerError:
        return NoAnswerError(
            f"no limit is derived: the equation of {x} keeps a derivative of {y}; divide the term by which {y} feeds "
            "the fast variables by a power of T"
        )

    def _noises(self) -> tuple[Noise, ...]:
        scaled = ScaledProcess(self.increments, 0)
        for event in scaled.events:
            event.check_large_marks(sp.S.Zero)
        scaled.check_variance()
        noises: dict[str, Noise] = {}
        for source in scaled.sources(sp.S.Zero):
            direction = tuple(self.on_plane(source.direction[self.state.index(x)]) for x in self.slow)
            variance, name = self.on_plane(source.variance), source.name
            while name in noises:
                name += "_"
            if not is_zero(variance) and not all(map(is_zero, direction)):
                noises[name] = Source(name, variance, direction).noise
        return tuple(noises.values())

    def _orders(self) -> dict[str, sp.Expr]:
        def least(powers: Sequence[sp.Expr]) -> sp.Expr:
            return min(powers, key=self.values.number, default=sp.oo)

        lags = [row.speed for x, row in self.fast.items() if x in self.plane]
        lags += [next_power(self.drifts[x], -self.fast[x].speed) for x in self.plane]
        lags += [w.leading for w in map(self.values.series, self.loop.weights if self.loop else ()) if w.leading > 0]
        shown = (self.process.observed, self.process.price or sp.S.Zero, *self.start.values())
        return {
            "the next term of a kernel": least([k.remainder for x, k in self.kernels.items() if self._leads(x)]),
            "the variance at the shortest lags": least(list(self.spikes.values())),
            "the lag of the fast variables": least(lags),
            "the start, or what is observed": least([next_power(series(part, 1), sp.S.Zero) for part in shown]),
        }

    def _leads(self, x: sp.Symbol) -> bool:
        """Whether the shape of a variable's kernel enters the limit."""
        weights = (self._weight(row, self.state.index(x)) for row in range(len(self.state)))
        return any(self.values.series(weight).leading == 0 for weight in weights)

    def limit(self) -> VolterraLimit:
        self._check_order()
        drifts = {x: self._limit_drift(x) for x in self.slow}
        for x in sorted(self.slow, key=self.is_critical, reverse=True):
            self._check_variance(x)
        self._check_spikes()
        start = {x: self._start(x) for x in self.slow}
        memories = tuple((x, kernel) for x in self.slow if (kernel := self.kernel(x)) is not None)
        noises, remarks = self._noises(), tuple(self._remarks(drifts))
        if not self.slow:  # a process needs a state, so the first variable stands still where it rests
            drifts, start = {self.state[0]: sp.S.Zero}, {self.state[0]: self.plane[self.state[0]]}
        process = JumpProcess(
            state=tuple(drifts),
            flow=tuple(drifts.values()),
            clock=1,
            noises=noises,
            observe=self.on_plane(as_scale_grows(self.process.observed)),
            price=None if self.process.price is None else self.on_plane(as_scale_grows(self.process.price)),
            memories=memories,
        )
        return VolterraLimit(
            process=process,
            start=tuple(start.values()),
            values=self.values,
            kernels={x: self.kernels[x] for x, _ in self.process.memories},
            loop=self.loop,
            increments=self.increments,
            orders=self._orders(),
            remarks=remarks,
            moved=frozenset(x for x in start if not self.values.is_zero(start[x] - as_scale_grows(self.start[x]))),
        )
