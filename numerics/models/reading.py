"""Reading a model file: TOML that gives either kernels or a process outright."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from qhawkes.numerics.common.files import PathLike, decode
from qhawkes.numerics.common.values import exact, non_negative, positive
from qhawkes.numerics.models.builtin import Model, QHawkes, ZHawkes
from qhawkes.numerics.models.kernels import Exponentials, Kernel, PowerLaw
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.process_text import MOST_EXPONENTIALS, check_keys, jump_law
from qhawkes.theory.errors import InputError

VERSION = 3
MOST_BYTES = 65536
MOST_DOTS = 300  # on one line: tomllib takes a time and memory quadratic in the parts of a dotted key
MOST_FACTORS = 16  # Zumbach kernels in one file

_KERNEL_KEYS = ("baseline", "hawkes", "zumbach", "leverage")
_PROCESS_KEYS = ("state", "intensity", "clock", "flow", "jump", "start", "observe", "price")
_COLUMN_NAMES = ("time", "price")
_PROCESS_TABLES = ("parameters", "events", "noise", "memory", "bounds")


def load_model(path: PathLike) -> Model:
    """Read a model file.

    Returns
    -------
    ZHawkes, QHawkes or ProcessModel
        A `ProcessModel` if the file has a [process] table. Otherwise a `ZHawkes` if it has at most one exponential in
        each of the Hawkes and Zumbach kernels and no leverage, and else a `QHawkes`.

    Raises
    ------
    InputError
        Names the file and the key at fault.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "model.toml")
    ...     _ = path.write_text('version = 1 \\n hawkes = {norm = "1/3", rate = 2}')
    ...     load_model(path).hawkes_norm
    Fraction(1, 3)
    """
    try:
        with Path(path).open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}; give a model file") from None
    try:
        return model_from_bytes(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def model_from_bytes(content: bytes) -> Model:
    """Return the model that the content of a file describes."""
    document = _document(content)
    version = document.get("version")
    if isinstance(version, str) and version.removesuffix(".0").isascii() and version.removesuffix(".0").isdigit():
        version = int(version.removesuffix(".0")[:9])
    if type(version) is not int or version < 1:
        raise InputError(f"version is missing or not a whole number: start the file with the line version = {VERSION}")
    if version > VERSION:
        raise InputError(f"its version is newer than {VERSION}, the last that this qhawkes reads; upgrade qhawkes")
    check_keys(document, "", ("version", "note", "jumps", "process", *_PROCESS_TABLES, *_KERNEL_KEYS))
    if not isinstance(document.get("note", ""), str):
        raise InputError("note must be text in quotes")
    if "process" in document:
        model = _process_model(document)
        needed, part = oldest_version(model)
        if version < needed:
            remedy = f"start the file with the line version = {needed}"
            raise InputError(f"{part} is not in version {version} of the format; {remedy}")
        # Version 1 allowed these names, so its files still open: only a table that would repeat a column is refused.
        if version > 1 and (taken := [name for name in model.state if name in _COLUMN_NAMES]):
            raise InputError(f"process.state: {taken[0]} is a column of every simulated table; choose another name")
        return model
    for key in _PROCESS_TABLES:
        if key in document:
            raise InputError(f"{key} belongs with a [process] table; add one, or give only kernels, in plain numbers")
    return _kernel_model(document)


def _document(content: bytes) -> dict[str, Any]:
    if len(content) > MOST_BYTES:
        raise InputError(f"a model file may have at most {MOST_BYTES} bytes; is this one?")
    text = decode(content).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("it is not UTF-8 text; save the file as UTF-8")
    for number, row in enumerate(text.split("\n"), 1):
        if row.count(".") > MOST_DOTS:
            raise InputError(f"line {number} has more than {MOST_DOTS} full stops; break it up")
    if not text.strip():
        raise InputError(f"the file is empty; a model file starts with the line version = {VERSION}")
    if fenced := re.fullmatch(r"(\s*)```\w*[ \t]*(\n.*\n)```\s*", text, re.DOTALL):  # copied from a Markdown page
        text = fenced[1] + fenced[2]  # every line keeps its number
    return _toml(text)


def _toml(text: str) -> dict[str, Any]:
    try:
        # Decimals stay text, so that they are read exactly.
        return tomllib.loads(text, parse_float=lambda digits: digits.replace("_", ""))
    except tomllib.TOMLDecodeError as error:
        if "\xa0" in text:  # a no-break space, from a web page
            return _toml(text.replace("\xa0", " "))
        place = re.search(r"at line (\d+)", str(error)[-60:])
        row = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        advice = 'write decimals as 0.5, and put fractions and expressions in straight quotes, as "1/3"'
        raise InputError(f"not valid TOML: {str(error)[:200]}{f' in {row[:60]!a}' * bool(row)}; {advice}") from None
    except (RecursionError, ValueError):
        raise InputError("brackets are nested too deeply, or a number is too long; simplify the file") from None


def _process_model(document: Mapping[str, Any]) -> ProcessModel:
    for key in _KERNEL_KEYS:
        if key in document:
            raise InputError(f"{key} cannot stand beside [process]: give either kernels or a process")
    process = document["process"]
    check_keys(process, "process", _PROCESS_KEYS)
    if "state" not in process:
        raise InputError("process.state is missing; add it under [process]")
    tables = {key: document.get(key, {}) for key in ("parameters", "events", "jumps", "memory", "bounds")}
    return ProcessModel(**process, **tables, noises=document.get("noise", {}), note=document.get("note", ""))


def oldest_version(model: Model) -> tuple[int, str]:
    """Return the oldest version of the format that holds a model, and name a part that needs it."""
    if not isinstance(model, ProcessModel):
        return 1, ""
    definition = model.definition
    third = {"[memory]": model.memory, "[bounds]": model.bounds, "every": definition.numeric.is_discrete}
    second = {
        "[events]": model.events,
        "[noise]": model.noises,
        "process.observe": model.observe,
        "process.price": model.price,
        "this jumps.law": isinstance(model.jumps, Mapping) and "law" in model.jumps,
        "an abbreviation that uses the state": any(
            expression.has(*definition.symbolic.state) for expression in definition.abbreviations.values()
        ),
    }
    used = ((version, name) for version, parts in ((3, third), (2, second)) for name, part in parts.items() if part)
    return next(used, (1, ""))


@dataclass(frozen=True)
class _Read:
    """A kernel and, if it is one exponential that ZHawkes can hold, its exact norm and rate."""

    kernel: Kernel
    markov: tuple[Fraction, Fraction] | None = None


def _numbers(value: Any, key: str, check: Callable[[object, str], Fraction]) -> list[Fraction]:
    items = value if isinstance(value, list) else [value]
    if not 0 < len(items) <= MOST_EXPONENTIALS:
        raise InputError(f"{key} must be a number, or a list of 1 to {MOST_EXPONENTIALS} numbers")
    return [check(item, key) for item in items]


def _kernel(table: Any, key: str, *, power: int) -> _Read:
    """Read a kernel whose norm is the integral of its `power`; 0 means that it has none."""
    check_keys(table, key, ("amplitude", *["norm"] * bool(power), "rate", "exponent", "time_scale"))
    if ("amplitude" in table) == ("norm" in table):
        raise InputError(f"{key} needs " + ("either amplitude or norm, and not both" if power else "an amplitude"))
    if ("rate" in table) == ("exponent" in table) or {"rate", "time_scale"} <= table.keys():
        raise InputError(f"{key} needs either rate, for exponentials, or exponent and time_scale, for a power law")
    by_norm = "norm" in table
    size_key = "norm" if by_norm else "amplitude"
    check = non_negative if by_norm and power == 2 else exact

    def amplitude(size: Fraction, decay: Fraction) -> float:
        """`decay` is the reciprocal of the norm at amplitude 1."""
        value = exact(size * decay if by_norm else size, f"the amplitude of {key}")
        return math.sqrt(value) if by_norm and power == 2 else float(value)

    if "exponent" in table:
        exponent = positive(table["exponent"], f"{key}.exponent")
        time_scale = positive(table.get("time_scale", 1), f"{key}.time_scale")
        if power and power * exponent <= 1:
            raise InputError(f"{key}.exponent must be above {Fraction(1, power)}, or the kernel's norm is infinite")
        height = amplitude(check(table[size_key], f"{key}.{size_key}"), (power * exponent - 1) / time_scale)
        return _Read(PowerLaw(amplitude=height, exponent=float(exponent), time_scale=float(time_scale)))
    rates = _numbers(table["rate"], f"{key}.rate", positive)
    sizes = _numbers(table[size_key], f"{key}.{size_key}", check)
    if len(sizes) != len(rates):
        raise InputError(f"{key}.{size_key} has {len(sizes)} numbers and {key}.rate has {len(rates)}; give one each")
    if by_norm and power == 2 and len(rates) > 1:
        raise InputError(
            f"{key}.norm cannot be shared among exponentials, whose square has cross terms; give amplitude"
        )
    amplitudes = [amplitude(size, power * rate) for size, rate in zip(sizes, rates, strict=True)]
    kernel = Exponentials(amplitudes=amplitudes, rates=[float(rate) for rate in rates])
    if len(rates) > 1 or not power:
        return _Read(kernel)
    norm = sizes[0] if by_norm else sizes[0] ** power / (power * rates[0])
    if norm < 0:
        raise InputError(f"{key}.{size_key} must be zero or positive, or the intensity turns negative")
    return _Read(kernel, (norm, rates[0]))


def _kernel_model(document: Mapping[str, Any]) -> ZHawkes | QHawkes:
    if not document.keys() & set(_KERNEL_KEYS):
        raise InputError("it describes no model: add kernels ([hawkes], [zumbach], [leverage]) or a [process]")
    baseline = non_negative(document.get("baseline", 1), "baseline")
    jumps = jump_law(document.get("jumps", {}), "jumps")
    hawkes = _kernel(document["hawkes"], "hawkes", power=1) if "hawkes" in document else None
    leverage = _kernel(document["leverage"], "leverage", power=0) if "leverage" in document else None
    tables = document.get("zumbach", [])
    if not isinstance(tables, list):
        factors = [_kernel(tables, "zumbach", power=2)]
    elif len(tables) > MOST_FACTORS:
        raise InputError(f"zumbach may have at most {MOST_FACTORS} tables, not {len(tables)}")
    else:
        factors = [_kernel(table, f"zumbach[{index}]", power=2) for index, table in enumerate(tables, 1)]
    absent = (Fraction(0), Fraction(1))
    first, second = hawkes.markov if hawkes else absent, factors[0].markov if factors else absent
    if first and second and len(factors) <= 1 and not leverage:
        return ZHawkes(
            hawkes_norm=first[0],
            hawkes_rate=first[1],
            zumbach_norm=second[0],
            zumbach_rate=second[1],
            baseline=baseline,
            jumps=jumps,
        )
    return QHawkes(
        baseline=float(baseline),
        hawkes=hawkes.kernel if hawkes else None,
        zumbach=[factor.kernel for factor in factors],
        leverage=leverage.kernel if leverage else None,
        jumps=jumps,
    )
