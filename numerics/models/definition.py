"""From the text of a process to a `JumpProcess`. Errors name the key of the model file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import sympy as sp

from qhawkes.numerics.common.deadline import deadline
from qhawkes.numerics.models.builtin import JumpLaw
from qhawkes.numerics.models.memory import check_numbers, check_sources, memory_kernel
from qhawkes.numerics.models.process_text import Expressions, Jumps, ProcessText, checked_jumps, printable
from qhawkes.theory.errors import InputError
from qhawkes.theory.kernels import Memory
from qhawkes.theory.parsing import NAME, Size, Term, constant, parse, variable
from qhawkes.theory.process import MARK, ONLY_KIND, SCALE, Event, JumpProcess, Mark, Noise
from qhawkes.theory.system.derivation import at_scale, system_of
from qhawkes.theory.system.record import System

MOST_NAME_LENGTH = 32
PARSING_SECONDS = 10  # tuned: ten assets take a few tenths of a second
FLOAT_DIGITS = 17  # the most that a double needs
SCALE_TERM = variable(SCALE, Size(digits=FLOAT_DIGITS))

_FORMS = ("written", "symbolic", "numeric", "general")  # of a `Term`


@dataclass(frozen=True)
class DerivedQuantity:
    """A quantity that the code works out from a process, so that it follows any change of the parameters."""

    of: Callable[[JumpProcess], sp.Expr]


Observed = str | Term | DerivedQuantity  # Only text comes from users.


@dataclass(frozen=True)
class Definition:
    """A process in symbols and in numbers, the values that link the two, and the state at time 0.

    `written` is `symbolic` with each of the `abbreviations` left as a symbol, for showing to its author. `names` holds
    what each name of the model stands for. In `symbolic` a power is a number, and so is Student's nu, as each sets the
    form of a derivation. In `general` and `general_start` every parameter is a symbol: differentiate those.
    In a limit, `moved` holds the variables whose start is no longer the model's own.
    """

    symbolic: JumpProcess
    numeric: JumpProcess
    values: Mapping[sp.Symbol, sp.Expr]
    start: tuple[sp.Expr, ...]
    written: JumpProcess
    general: JumpProcess
    general_start: tuple[sp.Expr, ...]
    abbreviations: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    names: Mapping[str, Term] = field(default_factory=dict)
    moved: frozenset[sp.Symbol] = frozenset()

    def observing(self, quantity: Observed) -> Definition:
        """Return the definition with another observed quantity. Text is read in the model's names."""
        if isinstance(quantity, DerivedQuantity):
            observed = {form: quantity.of(getattr(self, form)) for form in _FORMS}
        else:
            term = quantity if isinstance(quantity, Term) else self._parsed(quantity)
            observed = {form: getattr(term, form) for form in _FORMS}
        return replace(self, **{form: replace(getattr(self, form), observe=observed[form]) for form in _FORMS})

    def _parsed(self, text: str) -> Term:
        if not isinstance(text, str):
            raise InputError(f'of must be an expression as text, such as "x^2", not a {type(text).__name__}')
        total = Term(
            self.symbolic.intensity,
            self.numeric.intensity,
            Size(degree=2),
            self.written.intensity,
            self.general.intensity,
        )
        fallback = {"intensity": total} if self.numeric.events and not self.numeric.is_discrete else {}
        with _parsing_deadline("--of"):
            return parse(text, {**fallback, **self.names}, key="--of")

    @property
    def observed_name(self) -> str:
        """What is observed, as its author would write it. The intensity is "lambda"."""
        return "lambda" if self.written.observe is None else str(self.written.observe).replace("**", "^")

    @property
    def own_scale(self) -> Fraction | None:
        """1 for a model in discrete time that does not depend on T, and so has no limit to stand for it."""
        process = self.numeric
        is_plain = not (process.is_scaled or sp.Tuple(*self.start, process.observed).has(SCALE))
        return Fraction(1) if process.is_discrete and is_plain else None

    def system(self, scale: Fraction | None = None) -> System:
        """Return the process at a scale, or else in the limit, as the solvers read it."""
        if scale is not None:
            scaled = self.at_scale(scale)
            return at_scale(scaled.numeric, scaled.start)
        return system_of(self.symbolic, start=self.start, values=self.values)

    def at_scale(self, scale: Fraction) -> Definition:
        """Put in a value for T, at which every expression must make sense."""
        table = {SCALE: sp.Rational(scale)}
        slow = InputError("the model is too slow to evaluate at this scale; choose a rounder one")
        with deadline(PARSING_SECONDS, slow):
            try:
                process = self.numeric.substitute(table)
                start = tuple(value.xreplace(table) for value in self.start)
            except (TypeError, ValueError):  # min and max refuse what is not real
                raise InputError(f"process: a min or max is not real at T = {scale}; choose another scale") from None
            for key, part in (*_parts(process), ("process.start", start)):
                is_clock = key == "process.clock"
                if not _is_real(sp.Tuple(part)) or (is_clock and not process.clock.is_positive):
                    wanted = "positive" if is_clock else "real and of size at most 1e300"
                    raise InputError(f"{key} is not {wanted} at T = {float(scale):g}; choose another scale")
        return replace(self, numeric=process, start=start)


def fresh_symbol(name: str, definition: Definition) -> sp.Symbol:
    """Return a symbol that the model does not use."""
    while name in definition.names:
        name += "_"
    return sp.Symbol(name, real=True)


def _parts(process: JumpProcess) -> Iterator[tuple[str, sp.Expr | tuple[sp.Expr, ...]]]:
    """Yield the expressions of a process, each with its key in a model file."""
    for name in ("flow", "clock", "observe", "price"):
        if getattr(process, name) is not None:
            yield f"process.{name}", getattr(process, name)
    for event in process.events:
        place = "process" if event.name == ONLY_KIND else f"events.{event.name}"
        yield from ((f"{place}.jump", event.jump), (f"{place}.intensity", event.intensity))
    for noise in process.noises:
        yield f"noise.{noise.name}", noise.coefficients
    for name, kernel in process.memories:
        yield f"memory.{name}", kernel.parts


def _is_real(expression: sp.Basic) -> bool:
    """Whether each number in an expression is real and in range. Inner ones go first, so that no tower is evaluated."""
    try:
        numbers = (part for part in sp.postorder_traversal(expression) if isinstance(part, sp.Expr) and part.is_number)
        return all(abs(float(number)) <= 1e300 for number in numbers)
    except (TypeError, ValueError, OverflowError):
        return False


def _parsing_deadline(key: str) -> AbstractContextManager[None]:
    slow = InputError(f"{key}: the expressions take more than {PARSING_SECONDS} s to read; simplify them")
    return deadline(PARSING_SECONDS, slow)


def mark_of(law: JumpLaw) -> Mark:
    """Return a jump law as the mark of a process."""
    if law.name == "normal":
        return Mark()
    kurtosis = sp.Rational(law.moment(4))
    size, chance = sp.sqrt(kurtosis), 1 / (2 * kurtosis)
    if kurtosis == 1:
        return Mark(values=(-size, size), probabilities=(chance, chance))
    return Mark(values=(-size, 0, size), probabilities=(chance, 1 - 2 * chance, chance))


def define(text: ProcessText, *, any_sign: frozenset[str] = frozenset()) -> Definition:
    """Parse every expression of a process. No formula relies on the signs of the parameters in `any_sign`."""
    with _parsing_deadline("process"):
        return _ProcessReader(text, any_sign).definition()


def _check_name(name: object, key: str) -> None:
    if not isinstance(name, str) or len(name) > MOST_NAME_LENGTH or not NAME.fullmatch(name):
        rule = f"up to {MOST_NAME_LENGTH} Latin letters, digits and inner _, starting with a letter"
        raise InputError(f"{key}: {str(name)[:40]!a} is not a name; use {rule}")


class _ProcessReader:
    """Holds the names of one model while its expressions are parsed."""

    def __init__(self, text: ProcessText, any_sign: frozenset[str]) -> None:
        self.text, self.any_sign = text, any_sign
        self.names: dict[str, Term] = {SCALE.name: SCALE_TERM}
        self.values: dict[sp.Symbol, sp.Expr] = {}
        self.abbreviations: dict[sp.Symbol, sp.Expr] = {}
        for name in text.state:
            self.check_unused(name, "process.state")
            self.names[name] = variable(sp.Symbol(name, real=True))
        self.state = tuple(self.names[name].symbolic for name in text.state)
        for name, expression in text.parameters.items():
            self.check_unused(name, "parameters")
            self.check_order(name, str(expression))
            self.names[name] = self.parameter(name, self.parse(expression, f"parameters.{name}"))

    def parse(self, text: object, key: str, names: Mapping[str, Term] | None = None) -> Term:
        return parse(str(text), names or self.names, key=key, any_power=bool(self.text.memory))

    def is_fixed(self, term: Term) -> bool:
        return bool(term.numeric.is_number) and not term.symbolic.has(*self.state)

    def check_unused(self, name: str, key: str) -> None:
        _check_name(name, key)
        if name in (SCALE.name, MARK.name):
            raise InputError(f"{key}: T is the scale and xi is the mark; choose a name other than {name}")
        if name in self.names:
            raise InputError(f"{key}: the name {name} is used twice; choose another")

    def check_order(self, name: str, expression: str) -> None:
        for used in re.findall(rf"(?<![\w.])(?>{NAME.pattern})(?!\s*\()", expression):
            if used in self.text.parameters and used not in self.names:
                raise InputError(f"parameters.{name}: it uses {used} before that is defined; define {used} above it")

    def parameter(self, name: str, term: Term) -> Term:
        """A number becomes a symbol of the formulas. Anything else is an abbreviation."""
        if term.general.is_number:
            is_positive = term.numeric.is_positive and name not in self.any_sign
            symbol = sp.Symbol(name, **{"positive" if is_positive else "real": True})
            self.values[symbol] = term.numeric
            return Term(symbol, term.numeric, Size.covering([term.size, Size(degree=1)]))
        symbol = sp.Symbol(name, **{"positive" if term.symbolic.is_positive else "real": True})
        self.abbreviations[symbol] = term.written
        return replace(term, abbreviated=symbol)

    def for_each_variable(self, table: Expressions, key: str, known: Mapping[str, Term]) -> list[Term]:
        for name in table:
            if name not in self.text.state:
                raise InputError(f"{key}.{printable(name)}: no such variable; add it to process.state")
        return [self.parse(table.get(name, 0), f"{key}.{name}", known) for name in self.text.state]

    def marks(self, jumps: Jumps, key: str) -> tuple[Mark, Mark, Mark, Size]:
        """Return the mark in symbols, in numbers and in its general form, and the size of its values."""
        if isinstance(jumps, JumpLaw):
            size = Size(digits=constant(jumps.moment(4)).size.digits, root=1 if jumps.kurtosis == 1 else 2)
            return mark_of(jumps), mark_of(jumps), mark_of(jumps), size
        fixed = {name: term for name, term in self.names.items() if self.is_fixed(term)}
        if "law" in jumps:
            return *_named_marks(jumps, fixed, key), Size()
        return _discrete_marks(jumps, fixed, key)

    def event(self, name: str, table: Mapping[str, Any], key: str, clock: Term) -> dict[str, Event]:
        """Return a kind of event in each form. The law of its marks is its own, or else the model's."""
        _check_name(name, "events")
        law_key = f"{key}.jumps" if "jumps" in table else "jumps"
        symbolic, *marks, size = self.marks(checked_jumps(table.get("jumps", self.text.jumps), law_key), law_key)
        is_periodic = "every" in table
        if is_periodic:
            every = self.stateless(table["every"], f"{key}.every")
            if every.numeric.is_nonpositive:
                raise InputError(f"{key}.every must be positive, not {every.numeric}")
            intensity = {form: 1 / (getattr(clock, form) * getattr(every, form)) for form in _FORMS}
        else:
            term = self.parse(table["intensity"], f"{key}.intensity")
            intensity = {form: getattr(term, form) for form in _FORMS}
        jump = self.for_each_variable(table["jump"], f"{key}.jump", self.names | {MARK.name: variable(MARK, size)})
        return {
            form: Event(
                name=name, intensity=intensity[form], jump=_in_form(jump, form), mark=mark, is_periodic=is_periodic
            )
            for form, mark in zip(_FORMS, (symbolic, symbolic, *marks), strict=True)
        }

    def stateless(self, text: object, key: str) -> Term:
        term = self.parse(text, key)
        if term.symbolic.has(*self.state):
            raise InputError(f"{key}: it cannot depend on the state; use numbers, parameters and T")
        return term

    def memory(self, name: str, table: Mapping[str, Any]) -> dict[str, tuple[sp.Symbol, Memory]]:
        """Return a variable with its kernel, in each form."""
        key = f"memory.{printable(name)}"
        if name not in self.text.state:
            raise InputError(f"{key}: no such variable; add it to process.state")
        lists = {entry: [value] if isinstance(value, str) else value for entry, value in table.items()}
        terms = {entry: [self.stateless(text, f"{key}.{entry}") for text in texts] for entry, texts in lists.items()}
        numbers = {form: {entry: _in_form(row, form) for entry, row in terms.items()} for form in _FORMS}
        check_numbers(numbers["numeric"], key)
        return {form: (self.names[name].symbolic, memory_kernel(numbers[form])) for form in _FORMS}

    def check_bounds(self) -> None:
        for name in self.text.bounds:
            if name not in self.text.parameters:
                raise InputError(f"bounds.{printable(name)}: no such parameter; give it a value under [parameters]")

    def definition(self) -> Definition:
        text = self.text
        self.check_bounds()
        single = {"clock": self.stateless(text.clock, "process.clock")}
        if single["clock"].numeric.is_nonpositive:
            raise InputError(f"process.clock must be positive, not {single['clock'].numeric}")
        events = [self.event(name, table, f"events.{name}", single["clock"]) for name, table in text.events.items()]
        if text.intensity is not None:
            events = [
                self.event(ONLY_KIND, {"intensity": text.intensity, "jump": text.jump}, "process", single["clock"])
            ]
        noises = {}
        for name, table in text.noises.items():
            _check_name(name, "noise")
            noises[name] = self.for_each_variable(table, f"noise.{name}", self.names)
        for name in ("observe", "price"):
            if getattr(text, name) is not None:
                single[name] = self.parse(getattr(text, name), f"process.{name}")
        if all(event["numeric"].is_periodic for event in events):  # There is no intensity to fall back on.
            single.setdefault("observe", self.names[text.state[0]])
        flow = self.for_each_variable(text.flow, "process.flow", self.names)
        start = self.for_each_variable(text.start, "process.start", self.names)
        for name, expression in text.start.items():
            self.stateless(expression, f"process.start.{name}")
        memories = [self.memory(name, table) for name, table in text.memory.items()]
        written, symbolic, numeric, general = (
            JumpProcess(
                state=self.state,
                flow=_in_form(flow, form),
                events=tuple(event[form] for event in events),
                noises=tuple(Noise(name=name, coefficients=_in_form(row, form)) for name, row in noises.items()),
                memories=tuple(memory[form] for memory in memories),
                **{name: getattr(term, form) for name, term in single.items()},
            )
            for form in _FORMS
        )
        check_sources(numeric)
        initial, origin = _in_form(start, "numeric"), _in_form(start, "general")
        return Definition(
            symbolic, numeric, self.values, initial, written, general, origin, self.abbreviations, self.names
        )


def _in_form(terms: list[Term], form: str) -> tuple[sp.Expr, ...]:
    return tuple(getattr(term, form) for term in terms)


def _named_marks(jumps: Mapping[str, Any], names: Mapping[str, Term], key: str) -> tuple[Mark, Mark, Mark]:
    law = jumps["law"]
    terms = {name: parse(text, names, key=f"{key}.{name}") for name, text in jumps.items() if name != "law"}
    in_numbers: Any = {name: term.numeric for name, term in terms.items()}
    in_symbols: Any = {name: term.symbolic for name, term in terms.items()}
    try:
        numeric = Mark(law=law, parameters=in_numbers)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    # Which of Student's moments exist depends on the value of nu, so nu is a number in every formula.
    general: Any = {name: term.general for name, term in terms.items()}
    symbolic = numeric if law == "student" else Mark(law=law, parameters=in_symbols)
    return symbolic, numeric, Mark(law=law, parameters=general)


def _discrete_marks(jumps: Mapping[str, Any], names: Mapping[str, Term], key: str) -> tuple[Mark, Mark, Mark, Size]:
    values, chances = (
        [parse(text, names, key=f"{key}.{name}") for text in jumps[name]] for name in ("values", "probabilities")
    )
    try:
        numeric = Mark(values=_in_form(values, "numeric"), probabilities=_in_form(chances, "numeric"))
    except InputError as error:
        raise InputError(f"{key}.probabilities: {error}") from None

    def in_symbols(form: str) -> Mark:
        probabilities = _in_form(chances, form)
        if sp.cancel(sum(probabilities) - 1) != 0:  # they add up to 1 at these values of the parameters only
            probabilities = numeric.probabilities
        return Mark(values=_in_form(values, form), probabilities=probabilities)

    return in_symbols("symbolic"), numeric, in_symbols("general"), Size.covering(term.size for term in values)
