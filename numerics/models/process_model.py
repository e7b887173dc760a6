"""A model defined outright, by the text of its flow, intensity and jumps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import JumpLaw, Model, QHawkes, ZHawkes

if TYPE_CHECKING:
    from qhawkes.numerics.models.definition import Definition
    from qhawkes.theory.process import JumpProcess


@dataclass(frozen=True, kw_only=True)
class ProcessModel(Model):
    """A Markov jump process: dx/dt = flow(x) between events, which come at the rate clock * intensity(x).

    At an event a mark `xi` is drawn and x moves by jump(x, xi). Each expression is a number, or text that is parsed as
    arithmetic and never run. It may hold the scale `T`; time is that of the limit T -> infinity.

    Parameters
    ----------
    state : sequence of str
        The names of the state variables.
    intensity : expression
    flow, jump, start : mapping from a state variable to an expression
        Its derivative, its increment at an event, and its value at time 0. Each is 0 if left out.
    clock : expression
        The factor by which time is sped up.
    parameters : mapping
        A number makes a symbol of the formulas. An expression in `T` and earlier parameters is an abbreviation.
    jumps : JumpLaw, or a mapping with the lists "values" and "probabilities"
        The law of `xi`.
    note : str

    Examples
    --------
    >>> model = ProcessModel(state=["h"], intensity="1 + h", flow={"h": "-h"}, jump={"h": "n / T"},
    ...                      parameters={"n": 0.5})
    >>> model.process.jump, model.numeric.jump
    ((n/T,), (1/(2*T),))
    """

    state: Sequence[str]
    intensity: Any
    flow: Mapping[str, Any] = field(default_factory=dict)
    jump: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    clock: Any = "T"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    jumps: JumpLaw | Mapping[str, Sequence[Any]] = JumpLaw()
    note: str = ""

    def __post_init__(self) -> None:
        from qhawkes.numerics.models.definition import as_text

        for name, value in as_text(self).items():
            object.__setattr__(self, name, value)
        _ = self.definition  # a mistake is reported now, not at first use

    def __hash__(self) -> int:
        return hash((self.state, self.intensity, self.clock))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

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

    def as_kernels(self) -> ZHawkes | QHawkes | None:
        """Return the built-in model that this process spells out, if there is one."""
        from qhawkes.numerics.models.recognition import recognise

        with derivation_deadline():
            return recognise(self.definition)
