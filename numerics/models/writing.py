"""Writing a model file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from qhawkes.numerics.common.files import PathLike, write_text
from qhawkes.numerics.models.builtin import JumpLaw, Model, QHawkes, ZHawkes, check_model
from qhawkes.numerics.models.kernels import Exponentials, Kernel
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.process_text import jumps_table
from qhawkes.numerics.models.reading import MOST_DOTS, model_from_bytes, oldest_version
from qhawkes.theory.errors import InputError

Tables = list[tuple[str, Mapping[str, Any]]]


def save_model(model: Model, path: PathLike, *, note: str = "") -> None:
    """Write a model file that `load_model` reads back with no digit lost, in the oldest version that holds the model.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    path : path
    note : str
        Free text, such as where the model came from. A `ProcessModel` keeps its own note if none is given.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.toml")
    ...     save_model(ZHawkes(hawkes_norm="1/3", zumbach_norm=0.06), path)
    ...     path.read_text().splitlines()[3:6]
    ['[hawkes]', 'norm = "1/3"', 'rate = 1']
    """
    check_model(model)
    if not isinstance(note, str):
        raise InputError(f"note must be text, not a {type(note).__name__}")
    text = model_text(model, note or getattr(model, "note", ""))
    try:
        model_from_bytes(text.encode())
    except InputError as error:
        raise InputError(f"cannot save {path}, as it could not be read back: {error}") from None
    write_text(path, text)


def model_text(model: Model, note: str = "") -> str:
    """Return the text of a model's file."""
    head: dict[str, Any] = {"version": oldest_version(model)[0], **({"note": note} if note else {})}
    if isinstance(model, ProcessModel):
        tables, law = _process_tables(model), model.jumps
    else:
        kernels = model if isinstance(model, ZHawkes) else model.as_qhawkes()
        head["baseline"] = kernels.baseline
        tables, law = _kernel_tables(kernels), kernels.jumps
    if law != JumpLaw():
        tables.append(("[jumps]", jumps_table(law)))
    paragraphs = [
        "".join([f"{title}\n" * bool(title), *(f"{key} = {_literal(value)}\n" for key, value in table.items())])
        for title, table in [("", head), *tables]
        if table or title.startswith("[noise.")
    ]
    return "\n".join(paragraphs)


def _process_tables(model: ProcessModel) -> Tables:
    main = {key: getattr(model, key) for key in ("state", "intensity", "clock", "observe", "price")}
    tables: Tables = [
        ("[parameters]", {name: _as_number(value) for name, value in model.parameters.items()}),
        ("[bounds]", model.bounds),
        ("[process]", {key: value for key, value in main.items() if value is not None}),
        *((f"[process.{key}]", getattr(model, key)) for key in ("flow", "jump", "start")),
    ]
    for name, event in model.events.items():
        inner = {key: table for key, table in event.items() if isinstance(table, Mapping)}
        dotted = {f"{key}.{entry}": value for key, table in inner.items() for entry, value in table.items()}
        timing = {key: value for key, value in event.items() if key not in inner}
        tables.append((f"[events.{name}]", timing | dotted))
    tables += [(f"[memory.{name}]", table) for name, table in model.memory.items()]
    return tables + [(f"[noise.{name}]", table) for name, table in model.noises.items()]


def _as_number(text: Any) -> Any:
    """Return a number in place of its text, if that is how the number reads back."""
    if re.fullmatch(r"-?(0|[1-9]\d{0,17})", text) and text != "-0":
        return int(text)
    return (
        float(text)
        if re.fullmatch(r"-?\d[\d.]*(e[+-]\d+)?", text) and text.count(".") < 2 and repr(float(text)) == text
        else text
    )


def _kernel_tables(model: ZHawkes | QHawkes) -> Tables:
    if isinstance(model, ZHawkes):
        return [
            ("[hawkes]", {"norm": model.hawkes_norm, "rate": model.hawkes_rate}),
            ("[zumbach]", {"norm": model.zumbach_norm, "rate": model.zumbach_rate}),
        ]
    kernels = [("[hawkes]", model.hawkes), *(("[[zumbach]]", k) for k in model.zumbach), ("[leverage]", model.leverage)]
    return [(title, _kernel_table(kernel)) for title, kernel in kernels if kernel]


def _kernel_table(kernel: Kernel) -> dict[str, Any]:
    if isinstance(kernel, Exponentials):
        return {"amplitude": kernel.amplitudes, "rate": kernel.rates}
    return {"amplitude": kernel.amplitude, "exponent": kernel.exponent, "time_scale": kernel.time_scale}


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, list | tuple):
        items = [_literal(item) for item in value]
        line = f"[{', '.join(items)}]"
        return line if len(line) <= 100 else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    if isinstance(value, Fraction):
        if value.denominator == 1 and abs(value) < 2**63:
            return str(value)
        return repr(float(value)) if Fraction(repr(float(value))) == value else f'"{value}"'
    return repr(value)


def _quoted(text: str) -> str:
    """Return a TOML string on one line. Half of a surrogate pair, as in an undecodable file name, becomes '?'."""
    escapes = {'"': '\\"', "\\": "\\\\", "\n": "\\n", **({".": "\\u002E"} if text.count(".") > MOST_DOTS else {})}
    letters = text.encode(errors="replace").decode()
    return '"' + "".join(escapes.get(c, c if c.isprintable() else f"\\U{ord(c):08X}") for c in letters) + '"'
