"""A model defined outright, by the text of its flow, events and noises."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.values import Number, positive
from qhawkes.numerics.models.builtin import Model, QHawkes, ZHawkes
from qhawkes.numerics.models.process_text import ProcessText

if TYPE_CHECKING:
    from qhawkes.numerics.models.definition import Definition
    from qhawkes.theory.process import JumpProcess

_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*+(?!\s*\()")  # but not that of a function, nor the e of 1e-3


@dataclass(frozen=True, kw_only=True)
class ProcessModel(ProcessText, Model):
    """A process with any kinds of event and any Brownian noises. It is Markov, unless a variable has a `memory`.

    Between events, dx = flow(x) dt + the sum over noises of coefficient(x) dW, in Ito's sense. Each kind of event comes
    at the rate clock * intensity(x), draws a mark `xi` and moves x by jump(x, xi). Each expression is a number, or text
    that is parsed as arithmetic and never run. It may hold the scale `T`; time is that of the limit T -> infinity.

    Parameters
    ----------
    state : sequence of str
        The names of the state variables.
    flow, start : mapping from a state variable to an expression
        Its drift between events, and its value at time 0. Each is 0 if left out.
    intensity : expression
    jump : mapping from a state variable to an expression
        With `intensity`, the short way to give a process that has one kind of event.
    events : mapping from a name to a mapping
        Each kind of event, with its "intensity", its "jump" and, if it has a law of marks of its own, "jumps". With
        "every" in place of "intensity", it comes at that fixed interval.
    noises : mapping from a name to a mapping
        Each Brownian motion, with its coefficient in each variable that it moves.
    clock : expression
        The factor by which time is sped up.
    parameters : mapping
        A number makes a symbol of the formulas. An expression in `T`, the state and earlier parameters is an
        abbreviation.
    jumps : JumpLaw or mapping
        The law of `xi`: the lists "values" and "probabilities", or a "law" with its parameters. The laws are "normal",
        "exponential" (of mean 1), "lognormal" (mu, sigma), "student" (nu), "uniform" (low, high), "geometric" (p; it
        starts at 1) and "poisson" (mean).
    observe : expression, optional
        What is studied. The default is the total intensity or, if there are no events, the first variable.
    price : expression, optional
    memory : mapping from a state variable to a mapping
        The kernel by which it weighs the past of its flow, noises and jumps: "order" and "rate" for
        t^(order - 1) exp(-rate t) / Gamma(order), or "exponent" and "time_scale" for (1 + t / time_scale)^-exponent,
        and an "amplitude" or a "norm".
    bounds : mapping from a parameter to (low, high)
        The parameters that a fit adjusts, and within what.
    note : str

    Examples
    --------
    >>> model = ProcessModel(state=["h"], intensity="1 + h", flow={"h": "-h"}, jump={"h": "n / T"},
    ...                      parameters={"n": 0.5})
    >>> model.process.jump, model.numeric.jump
    ((n/T,), (1/(2*T),))
    >>> birth, death = {"intensity": 1, "jump": {"x": "1/T"}}, {"intensity": "x", "jump": {"x": "-1/T"}}
    >>> ProcessModel(state=["x"], events={"birth": birth, "death": death}).process.intensity
    x + 1
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.definition  # a mistake is reported now, not at first use

    def __eq__(self, other: object) -> bool:
        """The order of the tables makes no difference, but for that of the events at fixed intervals."""
        if not isinstance(other, ProcessModel):
            return NotImplemented
        ours, theirs = ([name for name, table in each.events.items() if "every" in table] for each in (self, other))
        compared = (name for name, entry in self.__dataclass_fields__.items() if entry.compare)
        return ours == theirs and all(getattr(self, name) == getattr(other, name) for name in compared)

    def __hash__(self) -> int:
        return hash((self.state, self.intensity, self.clock, tuple(sorted(self.events))))

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __setstate__(self, state: dict[str, object]) -> None:
        # A model pickled by an earlier release may lack these fields.
        vars(self).update({"events": {}, "noises": {}, "memory": {}, "bounds": {}} | state)

    @cached_property
    def definition(self) -> Definition:
        """The parsed expressions."""
        from qhawkes.numerics.models.definition import define

        return define(self)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the state variables."""
        return tuple(self.state)

    @property
    def process(self) -> JumpProcess:
        """The process, with its parameters as symbols."""
        return self.definition.symbolic

    @property
    def numeric(self) -> JumpProcess:
        """The process, with the parameters' values put in. The scale T is still a symbol."""
        return self.definition.numeric

    def _repr_latex_(self) -> str:
        from qhawkes.theory.typeset.document import Equation
        from qhawkes.theory.typeset.notebook import displayed

        definition = self.definition
        meanings = (
            Equation(*pair) for table in (definition.abbreviations, definition.values) for pair in table.items()
        )
        return displayed([*definition.written._equations(), *meanings])

    def _with_values(self, changed: Mapping[str, Any]) -> Self:
        return replace(self, parameters={**self.parameters, **changed})

    def as_kernels(self) -> ZHawkes | QHawkes | None:
        """Return the built-in model that this process spells out, if there is one."""
        from qhawkes.numerics.models.recognition import recognise

        with derivation_deadline():
            return recognise(self.definition)

    def at_scale(self, scale: Number) -> ProcessModel:
        """Return the model at scale T, in event time: T becomes `scale` * T, and time is slowed by the clock there.

        At T = 1, the events of the result come at the rate of their intensity.

        >>> model = ProcessModel(state=["h"], intensity="1 + h", flow={"h": "-h"}, jump={"h": "0.5 / T"}).at_scale(4)
        >>> model.numeric.flow, model.numeric.jump, model.numeric.clock
        ((-h/4,), (1/(8*T),), T)
        """
        time = positive(scale, "scale")
        self.definition.at_scale(time)  # refuses a scale at which the model makes no sense

        def at_this_scale(text: object) -> str:
            """Return the author's own text with the scale for T, and with the text of each parameter for its name."""
            texts = {"T": time, **self.parameters}
            inner = _NAME.sub(lambda name: at_this_scale(texts[name[0]]) if name[0] in texts else name[0], str(text))
            return f"({inner})"

        factor = at_this_scale(self.clock)

        def rescaled(value: Any, pattern: str = "{}") -> Any:
            if isinstance(value, Mapping):
                return {name: rescaled(item, pattern) for name, item in value.items()}
            if isinstance(value, tuple):
                return tuple(rescaled(item, pattern) for item in value)
            return pattern.format(re.sub(r"\bT\b", f"({time}*T)", value)) if isinstance(value, str) else value

        def stretched(table: Mapping[str, Any]) -> dict[str, Any]:
            """Return an event, or a kernel, with its lags counted in the new time."""
            longer, slower = f"({{}})*{factor}", f"({{}})/{factor}"
            patterns = {"every": longer, "time_scale": longer, "norm": longer, "rate": slower}
            if "exponent" in table:
                table = {"time_scale": "1", **table}
            if "order" in table and "norm" not in table:
                rates = table.get("rate")
                table = {"amplitude": ("1",) * len(rates) if isinstance(rates, tuple) else "1", **table}
                patterns["amplitude"] = f"({{}})*exp((1 - ({table['order']}))*log{factor})"
            return {key: rescaled(value, patterns.get(key, "{}")) for key, value in table.items()}

        unslowed = ("intensity", "jump", "start", "parameters", "observe", "price")
        return replace(
            self,
            flow=rescaled(self.flow, f"({{}})/{factor}"),
            clock=rescaled(self.clock, f"({{}})/{factor}"),
            noises=rescaled(self.noises, f"({{}})/sqrt{factor}"),
            events={name: stretched(table) for name, table in self.events.items()},
            memory={name: stretched(table) for name, table in self.memory.items()},
            **{name: rescaled(getattr(self, name)) for name in unslowed},
        )
