"""A Markov process with jumps and Brownian noises, as its definition reads.

Between events the state x follows dx = flow(x) dt + sum over noises of coefficients(x) dW, in Ito's sense. Each kind of
event comes at the rate clock * intensity(x). At an event a mark xi is drawn and the state moves by jump(x, xi). Each of
these may depend on a scale T, and the continuum limit is T -> infinity.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import sympy as sp

from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.kernels import Change, Memory
from qhawkes.theory.marks import MARK as MARK
from qhawkes.theory.marks import SIGNS
from qhawkes.theory.marks import Mark as Mark
from qhawkes.theory.parsing import exact_expression
from qhawkes.theory.series import SCALE as SCALE
from qhawkes.theory.typeset.document import Equation
from qhawkes.theory.typeset.latex import TIME_STEP, brownian_step, subscripted, to_latex
from qhawkes.theory.typeset.notebook import Displayed

ONLY_KIND = "event"  # the name of the kind of event in a process that does not list its kinds


@dataclass(frozen=True, kw_only=True)
class Event:
    """A kind of event. It comes at the rate clock * `intensity`, draws a mark, and adds `jump` to the state.

    The mark is +-1 with equal chances, unless `mark` gives another law. If `is_periodic`, the events come at the fixed
    interval 1 / (clock * intensity), and the first one after one interval. Kinds that meet at an instant come in their
    order, and each sees the state that the one before it left.

    Examples
    --------
    >>> Event(name="death", intensity=sp.Symbol("x"), jump=(-1 / SCALE,)).jump
    (-1/T,)
    """

    name: str
    intensity: sp.Expr
    jump: tuple[sp.Expr, ...]
    mark: Mark = SIGNS
    is_periodic: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "intensity", exact_expression(self.intensity))
        object.__setattr__(self, "jump", tuple(map(exact_expression, self.jump)))
        if not isinstance(self.mark, Mark):
            raise InputError(f"mark must be a Mark, not a {type(self.mark).__name__}")

    def map(self, change: Change) -> Event:
        """Return the event with a function applied to each of its expressions."""
        jump = tuple(map(change, self.jump))
        return replace(self, intensity=change(self.intensity), jump=jump, mark=self.mark.map(change))


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A Brownian motion W, independent of all others. It adds `coefficients` * dW to the state.

    Examples
    --------
    >>> Noise(name="W", coefficients=(0, 0.5)).coefficients
    (0, 1/2)
    """

    name: str
    coefficients: tuple[sp.Expr, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(map(exact_expression, self.coefficients)))

    def map(self, change: Change) -> Noise:
        """Return the noise with a function applied to each coefficient."""
        return replace(self, coefficients=tuple(map(change, self.coefficients)))


@dataclass(frozen=True, kw_only=True)
class JumpProcess(Displayed):
    """The definition of a process at scale T, in the rescaled time of the limit.

    Parameters
    ----------
    state : tuple of Symbol
    flow : tuple of expressions
        The time derivative of each state variable between events. With noises, it is the Ito drift.
    intensity, jump, mark
        Those of the only kind of event, as a short way to give `events`. The jump may hold `MARK`. With several kinds
        or none, `intensity` reads as their total, `jump` as () and `mark` as None.
    clock : expression
        Events come at the rate clock * intensity. The default is `SCALE`: time is sped up T times.
    events : tuple of Event
    noises : tuple of Noise
    observe : expression, optional
        The quantity whose moments, tail and law are studied. The default is the total intensity.
    price : expression, optional
    memories : tuple of (Symbol, kernel)
        Each variable that weighs the past of its flow, noises and jumps by a kernel. With any, the state is not Markov.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> JumpProcess(state=(x,), flow=(-x,), intensity=1, jump=(MARK / sp.sqrt(SCALE),), mark=Mark()).rate
    T
    >>> birth = Event(name="birth", intensity=1, jump=(1 / SCALE,))
    >>> death = Event(name="death", intensity=x, jump=(-1 / SCALE,))
    >>> JumpProcess(state=(x,), flow=(0,), events=(birth, death)).observed
    x + 1
    """

    state: tuple[sp.Symbol, ...]
    flow: tuple[sp.Expr, ...]
    intensity: sp.Expr = None
    jump: tuple[sp.Expr, ...] = ()
    mark: Mark | None = None
    clock: sp.Expr = SCALE
    events: tuple[Event, ...] = ()
    noises: tuple[Noise, ...] = ()
    observe: sp.Expr | None = None
    price: sp.Expr | None = None
    memories: tuple[tuple[sp.Symbol, Memory], ...] = ()
    # `dataclasses.replace` passes both `events` and the short form. The events that the short form was last read from
    # tell which of the two it changed.
    _read_from: tuple[Event, ...] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("state", "flow"):
            object.__setattr__(self, name, tuple(map(exact_expression, getattr(self, name))))
        for name in ("clock", "observe", "price"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, exact_expression(getattr(self, name)))
        for name, kind in (("events", Event), ("noises", Noise)):
            parts = getattr(self, name)
            if not isinstance(parts, list | tuple) or not all(isinstance(part, kind) for part in parts):
                raise InputError(f"{name} must be a tuple of {kind.__name__}")
            object.__setattr__(self, name, tuple(parts))
        events = self._given_events()
        for name, value in {"events": events, "_read_from": events, **_short_form(events)}.items():
            object.__setattr__(self, name, value)
        self._check()

    def _given_events(self) -> tuple[Event, ...]:
        short = {"intensity": self.intensity, "jump": tuple(self.jump), "mark": self.mark}
        if short == {"intensity": None, "jump": (), "mark": None}:
            return self.events
        if self._read_from is not None and short == _short_form(self._read_from):
            return self.events
        if len(self.events) > 1 or self.events != (self._read_from or ()):
            raise InputError("intensity, jump and mark stand for the only kind of event: give them or events, not both")
        if self.intensity is None:
            raise InputError("jump and mark need an intensity")
        only = self.events[0] if self.events else Event(name=ONLY_KIND, intensity=0, jump=())
        return (replace(only, intensity=self.intensity, jump=self.jump, mark=self.mark or SIGNS),)

    def _check(self) -> None:
        variables = {x for x in self.state if isinstance(x, sp.Symbol)} - {SCALE, MARK}
        if not self.state or len(variables) != len(self.state):
            raise InputError("state must be distinct symbols, other than the scale T and the mark xi")
        coefficients = [noise.coefficients for noise in self.noises]
        if any(len(row) != len(self.state) for row in (self.flow, *(e.jump for e in self.events), *coefficients)):
            raise InputError("flow and jump need one entry for each state variable, and so does each noise")
        unmarked = (
            self.flow,
            [e.intensity for e in self.events],
            *coefficients,
            (self.clock, self.observe, self.price),
        )
        if any(entry is not None and entry.has(MARK) for row in unmarked for entry in row):
            raise InputError("the mark xi is drawn at an event: use it in jump only")
        if self.clock.has(*self.state):
            raise InputError("the clock cannot depend on the state: move that factor into the intensity")
        for names in ([event.name for event in self.events], [noise.name for noise in self.noises]):
            if len(set(names)) < len(names):
                raise InputError("each kind of event, and each noise, needs a name of its own")

    @property
    def rate(self) -> sp.Expr:
        """The rate of events of all kinds."""
        return self.clock * self.intensity

    @property
    def observed(self) -> sp.Expr:
        """The quantity that is studied: `observe`, or else the total intensity. A chain has its first variable."""
        if self.observe is None and self.events and all(event.is_periodic for event in self.events):
            return self.state[0]
        return self.random_intensity if self.observe is None else self.observe

    @property
    def random_intensity(self) -> sp.Expr:
        """The total intensity of the events at random times."""
        return sp.Add(*(event.intensity for event in self.events if not event.is_periodic))

    @property
    def is_discrete(self) -> bool:
        """Whether any kind of event comes at a fixed interval."""
        return any(event.is_periodic for event in self.events)

    @property
    def intervals(self) -> dict[int, sp.Expr]:
        """The fixed interval of each kind of event that has one, by its place in `events`."""
        return {place: 1 / (self.clock * e.intensity) for place, e in enumerate(self.events) if e.is_periodic}

    @property
    def is_scaled(self) -> bool:
        """Whether the motion depends on the scale T. If not, the process is its own limit."""
        parts = [*self.flow, *(entry for noise in self.noises for entry in noise.coefficients)]
        parts += [part for _, kernel in self.memories for part in kernel.parts]
        for event in self.events:
            mark = event.mark
            parts += [self.clock * event.intensity, *event.jump, *mark.values, *mark.probabilities, *mark.parameters]
        return any(part.has(SCALE) for part in parts)

    def with_constants(self, variables: Sequence[sp.Symbol]) -> JumpProcess:
        """Return the process with further variables, after its own, that nothing moves."""
        still = (sp.S.Zero,) * len(variables)
        return replace(
            self,
            state=(*self.state, *variables),
            flow=self.flow + still,
            events=tuple(replace(event, jump=event.jump + still) for event in self.events),
            noises=tuple(replace(noise, coefficients=noise.coefficients + still) for noise in self.noises),
        )

    def map(self, change: Change) -> JumpProcess:
        """Return the process with a function applied to each of its expressions. The state stays as it is."""
        return JumpProcess(
            state=self.state,
            flow=tuple(map(change, self.flow)),
            clock=change(self.clock),
            events=tuple(event.map(change) for event in self.events),
            noises=tuple(noise.map(change) for noise in self.noises),
            observe=None if self.observe is None else change(self.observe),
            price=None if self.price is None else change(self.price),
            memories=tuple((variable, kernel.map(change)) for variable, kernel in self.memories),
        )

    def substitute(self, values: Mapping[sp.Symbol, sp.Expr | float | Fraction | str]) -> JumpProcess:
        """Return the process with parameters, or the scale, replaced by numbers or expressions."""
        table = {symbol: exact_expression(value) for symbol, value in values.items()}
        return self.map(lambda expression: expression.xreplace(table))

    def _equations(self) -> Iterator[Equation]:
        yield from stochastic_equations(self.state, self.flow, self.noises)
        for event in self.events:
            label = event.name if len(self.events) > 1 else ""
            rate = self.clock * event.intensity
            name, pace = (r"\text{every}", 1 / rate) if event.is_periodic else (r"\text{rate}", rate)
            yield Equation(subscripted(name, label), pace)
            yield from jump_equations(self.state, event, label)
            if sp.Tuple(*event.jump).has(MARK):
                yield Equation(subscripted(r"\xi", label), event.mark._latex(), r"\sim")


def check_markov(process: JumpProcess) -> None:
    """Refuse a process with a memory, which has no generator on its state."""
    if process.memories:
        raise NoAnswerError(
            f"{process.memories[0][0]} has a memory, so the process has no generator; use derive and intensity_moments "
            "on its model"
        )


def stochastic_equations(
    state: Sequence[sp.Symbol], drift: Sequence[sp.Expr], noises: Sequence[Noise]
) -> Iterator[Equation]:
    """Yield dx = drift dt + noise dW for each variable, or dx/dt = drift if nothing is random."""
    for row, x in enumerate(state):
        if not noises:
            yield Equation(rf"\frac{{d {to_latex(x)}}}{{dt}}", drift[row])
            continue
        random = (noise.coefficients[row] * brownian_step(noise.name if len(noises) > 1 else "W") for noise in noises)
        yield Equation(f"d {to_latex(x)}", sp.Add(drift[row] * TIME_STEP, *random))


def jump_equations(state: Sequence[sp.Symbol], event: Event, label: str = "") -> Iterator[Equation]:
    """Yield the jump of each variable that an event moves."""
    for x, jump in zip(state, event.jump, strict=True):
        if jump != 0:
            yield Equation(subscripted(r"\Delta", label) + f" {to_latex(x)}", jump)


def _short_form(events: tuple[Event, ...]) -> dict[str, object]:
    if len(events) == 1:
        return {"intensity": events[0].intensity, "jump": events[0].jump, "mark": events[0].mark}
    return {"intensity": sp.Add(*(event.intensity for event in events)), "jump": (), "mark": None}
