"""A process as its author wrote it: the shape of each field is checked here, and every expression is kept as text."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from qhawkes.numerics.common.values import exact
from qhawkes.numerics.models.builtin import JumpLaw
from qhawkes.theory.errors import InputError

# Chosen so that ten assets, each with its own prices and trends, or fifty reactions fit with room to spare.
MOST_VARIABLES = 64
MOST_SOURCES = 128  # kinds of event, and noises
MOST_PARAMETERS = 512
MOST_MARK_VALUES = 32
MOST_EXPONENTIALS = 256

Expression = str | float | Fraction
Expressions = Mapping[str, Expression]
Jumps = JumpLaw | Mapping[str, Expression | Sequence[Expression]]


@dataclass(frozen=True, kw_only=True)
class ProcessText:
    """The fields of a `ProcessModel`, which documents them."""

    state: Sequence[str]
    intensity: Expression | None = None
    flow: Expressions = field(default_factory=dict)
    jump: Expressions = field(default_factory=dict)
    start: Expressions = field(default_factory=dict)
    clock: Expression = "T"
    parameters: Expressions = field(default_factory=dict)
    jumps: Jumps = JumpLaw()
    note: str = ""
    events: Mapping[str, Mapping[str, Expression | Expressions | Jumps]] = field(default_factory=dict)
    noises: Mapping[str, Expressions] = field(default_factory=dict)
    observe: Expression | None = None
    price: Expression | None = None
    memory: Mapping[str, Mapping[str, Expression | Sequence[Expression]]] = field(default_factory=dict)
    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fields: dict[str, object] = {
            "state": tuple(_list(self.state, "process.state", MOST_VARIABLES)),
            "parameters": _texts(self.parameters, "parameters", MOST_PARAMETERS),
            "clock": _text(self.clock, "process.clock"),
            "jumps": checked_jumps(self.jumps, "jumps"),
            "events": {name: _event(table, key) for name, table, key in _items(self.events, "events", MOST_SOURCES)},
            "noises": {name: _noise(table, key) for name, table, key in _items(self.noises, "noise", MOST_SOURCES)},
            "memory": {name: _memory(table, key) for name, table, key in _items(self.memory, "memory", MOST_VARIABLES)},
            "bounds": {name: _bounds(ends, key) for name, ends, key in _items(self.bounds, "bounds", MOST_PARAMETERS)},
        }
        for name in ("intensity", "observe", "price"):
            if getattr(self, name) is not None:
                fields[name] = _text(getattr(self, name), f"process.{name}")
        for name in ("flow", "jump", "start"):
            fields[name] = _texts(getattr(self, name), f"process.{name}")
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        self._check_sources()
        if not isinstance(self.note, str):
            raise InputError("note must be text in quotes")

    def _check_sources(self) -> None:
        if self.events and (self.intensity is not None or self.jump):
            raise InputError("process.intensity and process.jump cannot stand beside [events]; move them into an event")
        if self.intensity is None and (self.jump or not (self.events or self.noises)):
            raise InputError("process.intensity is missing; add it under [process], or give [events] or [noise]")


def printable(name: object) -> str:
    """Return a name from a file as a message can show it: short, and in ASCII."""
    return ascii(str(name)[:40])[1:-1]


def check_keys(table: object, place: str, known: Sequence[str]) -> None:
    """Refuse what is not a table, and a key that is not known. `place` is the table's own key, or ""."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table, with keys among {', '.join(known)}")
    for key in map(str, table):
        if key not in known:
            near = difflib.get_close_matches(key[:40].lower(), known, n=1)
            advice = f"did you mean {near[0]}?" if near else f"the keys here are {', '.join(known)}"
            if place and key in ("version", "note", "baseline"):
                advice = "move it above the first [table]"
            raise InputError(f"unknown key {place}{'.' * bool(place)}{printable(key)}; {advice}")


def jump_law(table: Mapping[str, object], key: str) -> JumpLaw:
    """Read a symmetric law of variance 1, as the models by kernels have."""
    check_keys(table, key, ("law", "kurtosis"))
    kurtosis = exact(table["kurtosis"], f"{key}.kurtosis") if "kurtosis" in table else None
    try:
        return JumpLaw(name=str(table.get("law", "discrete"))[:40], kurtosis=kurtosis)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def jumps_table(jumps: Jumps) -> Mapping[str, Expression | Sequence[Expression]]:
    """Return a law of marks as the table of a model file."""
    if isinstance(jumps, JumpLaw):
        return {"law": jumps.name, "kurtosis": jumps.moment(4)}
    return jumps


def checked_jumps(jumps: object, key: str) -> Jumps:
    """Return a law of marks as a `JumpLaw` if it is one, and else as a table of texts."""
    if isinstance(jumps, JumpLaw):
        return jumps
    from qhawkes.theory.marks import LAWS

    if not isinstance(jumps, Mapping):
        raise InputError(f'{key} must be a table, such as {{ law = "normal" }}')
    if jumps.keys() & {"values", "probabilities"}:
        if jumps.keys() != {"values", "probabilities"}:
            raise InputError(f"{key} needs either a law, or both of the lists values and probabilities")
        lists = {name: _list(items, f"{key}.{name}", MOST_MARK_VALUES) for name, items in jumps.items()}
        return {name: tuple(_text(item, f"{key}.{name}") for item in items) for name, items in lists.items()}
    law = jumps.get("law", "discrete")
    # Where no law is named, an unknown key is most likely a variable, such as p.
    if key.startswith("events.") and "law" not in jumps and (stray := [name for name in jumps if name != "kurtosis"]):
        name = printable(stray[0])
        raise InputError(f"unknown key {key}.{name}; jumps is the law of the mark: did you mean jump.{name}?")
    if law in ("discrete", "normal"):
        return jump_law(jumps, key)
    if not isinstance(law, str) or law not in LAWS:
        raise InputError(f"{key}.law must be one of discrete, {', '.join(LAWS)}, not {str(law)[:40]!a}")
    check_keys({name: None for name in jumps if name != "law"}, key, [*LAWS[law]] or ["law"])
    return _texts(jumps, key)


def _event(table: object, key: str) -> dict[str, object]:
    check_keys(table, key, ("intensity", "every", "jump", "jumps"))
    assert isinstance(table, Mapping)
    timing = "every" if "every" in table else "intensity"
    if timing not in table:
        raise InputError(f"{key}.intensity is missing; add it under [{key}]")
    if table.keys() >= {"intensity", "every"}:
        raise InputError(f"{key}: an event comes either at an intensity or at the interval every; give one of the two")
    event: dict[str, object] = {
        timing: _text(table[timing], f"{key}.{timing}"),
        "jump": _texts(table.get("jump", {}), f"{key}.jump"),
    }
    if "jumps" in table:
        jumps = checked_jumps(table["jumps"], f"{key}.jumps")
        event["jumps"] = _texts(jumps_table(jumps), key) if isinstance(jumps, JumpLaw) else jumps
    return event


def _noise(table: object, key: str) -> dict[str, str]:
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table: name the Brownian motion, as [noise.W], and list its coefficients")
    return _texts(table, key)


def _memory(table: object, key: str) -> dict[str, str | tuple[str, ...]]:
    check_keys(table, key, ("order", "rate", "exponent", "time_scale", "amplitude", "norm"))
    assert isinstance(table, Mapping)
    if table.keys() >= {"amplitude", "norm"}:
        raise InputError(f"{key} needs either amplitude or norm, and not both")
    is_power_law = "exponent" in table
    if is_power_law == bool(table.keys() & {"order", "rate"}) or ("time_scale" in table and not is_power_law):
        raise InputError(
            f"{key} needs either an order, a rate or both, or else exponent and time_scale for a power law"
        )
    texts: dict[str, str | tuple[str, ...]] = {}
    for name, value in table.items():
        if isinstance(value, list | tuple) and "rate" in table and name != "order":
            texts[name] = tuple(_text(x, f"{key}.{name}") for x in _list(value, f"{key}.{name}", MOST_EXPONENTIALS))
        else:
            texts[name] = _text(value, f"{key}.{name}")
    if len({len(text) if isinstance(text, tuple) else 1 for name, text in texts.items() if name != "order"}) > 1:
        raise InputError(f"{key} needs one amplitude or norm for each rate")
    return texts


def _bounds(ends: object, key: str) -> tuple[float, float]:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"{key} must be [low, high], such as [0, 1] or [0, inf]")
    low, high = (float(end) if str(end).lstrip("+-") == str(math.inf) else float(exact(end, key)) for end in ends)
    if low >= high:
        raise InputError(
            f"{key}: the low end must come first, and lie below the high one; to fix a value, drop its bounds"
        )
    return low, high


def _text(value: object, key: str) -> str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | list | tuple | Mapping):
        raise InputError(f"{key} must be a number, or an expression in quotes")
    number = exact(value, key)
    return str(number) if isinstance(value, int | Fraction) else str(value)


def _items(table: object, key: str, most: int) -> list[tuple[str, object, str]]:
    """Return each name of a table, with its value and its full key."""
    if not isinstance(table, Mapping) or len(table) > most:
        raise InputError(f"{key} must be a table of at most {most} names, each with its value")
    return [(name, value, f"{key}.{printable(name)}") for name, value in table.items()]


def _texts(table: object, key: str, most: int = MOST_VARIABLES) -> dict[str, str]:
    return {name: _text(value, place) for name, value, place in _items(table, key, most)}


def _list(items: object, key: str, most: int) -> Sequence[object]:
    if not isinstance(items, list | tuple) or not 0 < len(items) <= most:
        raise InputError(f"{key} must be a list of 1 to {most} items, in square brackets")
    return items
