"""From the text of a `ProcessModel` to a `JumpProcess`. Errors name the key of the model file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import sympy as sp

from qhawkes.numerics.common.deadline import deadline
from qhawkes.numerics.common.values import exact
from qhawkes.numerics.models.builtin import JumpLaw
from qhawkes.theory.errors import InputError
from qhawkes.theory.parsing import NAME, Size, Term, constant, parse, variable
from qhawkes.theory.process import MARK, SCALE, JumpProcess, Mark

if TYPE_CHECKING:
    from qhawkes.numerics.models.process_model import ProcessModel

MOST_VARIABLES = 12
MOST_PARAMETERS = 64
MOST_MARK_VALUES = 32
MOST_NAME_LENGTH = 32
PARSING_SECONDS = 5


@dataclass(frozen=True)
class Definition:
    """A process in symbols and in numbers, the values that link the two, and the state at time 0."""

    symbolic: JumpProcess
    numeric: JumpProcess
    values: Mapping[sp.Symbol, sp.Expr]
    start: tuple[sp.Expr, ...] = ()

    def at_scale(self, scale: Fraction) -> Definition:
        """Put in a value for T, at which every expression must make sense."""
        table = {SCALE: sp.Rational(scale)}
        with deadline(
            PARSING_SECONDS, InputError("the model is too slow to evaluate at this scale; choose a rounder one")
        ):
            try:
                process = self.numeric.substitute(table)
                start = tuple(value.xreplace(table) for value in self.start)
            except (TypeError, ValueError):  # min and max refuse what is not real
                raise InputError(f"process: a min or max is not real at T = {scale}; choose another scale") from None
            parts = {key: sp.Tuple(getattr(process, key)) for key in ("flow", "jump", "intensity", "clock")}
            for key, part in (parts | {"start": sp.Tuple(start)}).items():
                if not _is_real(part) or key == "clock" and not process.clock.is_positive:
                    wanted = "positive" if key == "clock" else "real and of size at most 1e300"
                    raise InputError(f"process.{key} is not {wanted} at T = {float(scale):g}; choose another scale")
        return replace(self, numeric=process, start=start)


def _is_real(expression: sp.Basic) -> bool:
    """Whether each number in an expression is real and in range. Inner ones go first, so that no tower is evaluated."""
    try:
        numbers = (part for part in sp.postorder_traversal(expression) if isinstance(part, sp.Expr) and part.is_number)
        return all(abs(float(number)) <= 1e300 for number in numbers)
    except (TypeError, ValueError, OverflowError):
        return False


def mark_of(law: JumpLaw) -> Mark:
    """Return a jump law as the mark of a process."""
    if law.name == "normal":
        return Mark()
    kurtosis = sp.Rational(law.moment(4))
    size, chance = sp.sqrt(kurtosis), 1 / (2 * kurtosis)
    if kurtosis == 1:
        return Mark(values=(-size, size), probabilities=(chance, chance))
    return Mark(values=(-size, 0, size), probabilities=(chance, 1 - 2 * chance, chance))


def _text(value: Any, key: str) -> str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | list | tuple | Mapping):
        raise InputError(f"{key} must be a number, or an expression in quotes")
    number = exact(value, key)
    return str(number) if isinstance(value, int | Fraction) else str(value)


def _table(table: Any, key: str, most: int) -> dict[str, str]:
    if not isinstance(table, Mapping) or len(table) > most:
        raise InputError(f"{key} must be a table of at most {most} names, each with its value")
    return {name: _text(value, f"{key}.{str(name)[:40]}") for name, value in table.items()}


def _list(items: Any, key: str, most: int) -> Sequence[Any]:
    if not isinstance(items, list | tuple) or not 0 < len(items) <= most:
        raise InputError(f"{key} must be a list of 1 to {most} items, in square brackets")
    return items


def as_text(model: ProcessModel) -> dict[str, Any]:
    """Return copies of the model's fields, with their shapes checked and every expression as text."""
    fields: dict[str, Any] = {
        "state": tuple(_list(model.state, "process.state", MOST_VARIABLES)),
        "parameters": _table(model.parameters, "parameters", MOST_PARAMETERS),
    }
    for key in ("intensity", "clock"):
        fields[key] = _text(getattr(model, key), f"process.{key}")
    for key in ("flow", "jump", "start"):
        fields[key] = _table(getattr(model, key), f"process.{key}", MOST_VARIABLES)
    if not isinstance(model.jumps, JumpLaw):
        if not isinstance(model.jumps, Mapping) or set(model.jumps) != {"values", "probabilities"}:
            raise InputError("jumps needs either a law, or both of the lists values and probabilities")
        fields["jumps"] = {
            key: tuple(_text(item, f"jumps.{key}") for item in _list(items, f"jumps.{key}", MOST_MARK_VALUES))
            for key, items in model.jumps.items()
        }
    if not isinstance(model.note, str):
        raise InputError("note must be text in quotes")
    return fields


def _check_name(name: Any, key: str, taken: Mapping[str, Term]) -> None:
    if not isinstance(name, str) or len(name) > MOST_NAME_LENGTH or not NAME.fullmatch(name):
        rule = f"up to {MOST_NAME_LENGTH} Latin letters, digits and inner _, starting with a letter"
        raise InputError(f"{key}: {str(name)[:40]!a} is not a name; use {rule}")
    if name in (SCALE.name, MARK.name):
        raise InputError(f"{key}: T is the scale and xi is the mark; choose a name other than {name}")
    if name in taken:
        raise InputError(f"{key}: the name {name} is used twice; choose another")


def _parameters(texts: Mapping[str, str]) -> tuple[dict[str, Term], dict[sp.Symbol, sp.Expr]]:
    names, values = {SCALE.name: variable(SCALE, Size(digits=17))}, {}
    for name, text in texts.items():
        _check_name(name, "parameters", names)
        term = parse(text, names, key=f"parameters.{name}")
        if term.symbolic.is_number:
            symbol = sp.Symbol(name, **{"positive" if term.numeric.is_positive else "real": True})
            values[symbol] = term.numeric
            term = Term(symbol, term.numeric, Size.covering([term.size, Size(degree=1)]))
        names[name] = term
    return names, values


def _marks(jumps: Any, names: Mapping[str, Term]) -> tuple[Mark, Mark, Size]:
    """Return the mark in symbols and in numbers, and the size of its values."""
    if isinstance(jumps, JumpLaw):
        size = Size(digits=constant(jumps.moment(4)).size.digits, root=1 if jumps.kurtosis == 1 else 2)
        return mark_of(jumps), mark_of(jumps), size
    fixed = {name: term for name, term in names.items() if term.numeric.is_number}
    terms = {key: [parse(text, fixed, key=f"jumps.{key}") for text in texts] for key, texts in jumps.items()}
    try:
        numeric = Mark(**{key: tuple(term.numeric for term in items) for key, items in terms.items()})
    except InputError as error:
        raise InputError(f"jumps.probabilities: {error}") from None
    chances = tuple(term.symbolic for term in terms["probabilities"])
    if sp.cancel(sum(chances) - 1) != 0:  # they add up to 1 at these values of the parameters only
        chances = numeric.probabilities
    symbolic = Mark(values=tuple(term.symbolic for term in terms["values"]), probabilities=chances)
    return symbolic, numeric, Size.covering(term.size for term in terms["values"])


def define(model: ProcessModel) -> Definition:
    """Parse every expression of a model."""
    slow = InputError(f"process: the expressions take more than {PARSING_SECONDS} s to read; simplify them")
    with deadline(PARSING_SECONDS, slow):
        return _define(model)


def _define(model: ProcessModel) -> Definition:
    constants, values = _parameters(model.parameters)
    names = dict(constants)
    for name in model.state:
        _check_name(name, "process.state", names)
        names[name] = variable(sp.Symbol(name, real=True))
    symbolic_mark, numeric_mark, mark_size = _marks(model.jumps, constants)

    def for_each_variable(key: str, known: Mapping[str, Term]) -> list[Term]:
        table = getattr(model, key)
        for name in table:
            if name not in model.state:
                raise InputError(f"process.{key}.{str(name)[:40]}: no such variable; add it to process.state")
        return [parse(table.get(name, "0"), known, key=f"process.{key}.{name}") for name in model.state]

    intensity = parse(model.intensity, names, key="process.intensity")
    clock = parse(model.clock, constants, key="process.clock")
    if clock.numeric.is_nonpositive:
        raise InputError(f"process.clock must be positive, not {clock.numeric}")
    flow = for_each_variable("flow", names)
    jump = for_each_variable("jump", names | {MARK.name: variable(MARK, mark_size)})
    start = for_each_variable("start", constants)

    def process(form: str, mark: Mark) -> JumpProcess:
        return JumpProcess(
            state=tuple(names[name].symbolic for name in model.state),
            flow=tuple(getattr(term, form) for term in flow),
            jump=tuple(getattr(term, form) for term in jump),
            intensity=getattr(intensity, form),
            clock=getattr(clock, form),
            mark=mark,
        )

    numeric_start = tuple(term.numeric for term in start)
    return Definition(process("symbolic", symbolic_mark), process("numeric", numeric_mark), values, numeric_start)
