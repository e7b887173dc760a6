"""The CSV files of a study: the user's rows of parameters and their covariance, and the results of a sweep."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.files import PathLike, replacing, spreadsheet_text
from qhawkes.numerics.common.tables import NamedColumns, NoHeaderError, header_key, read_columns
from qhawkes.numerics.common.values import exact
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.study.result import CONDITIONS, ESCAPE, RESULT_COLUMNS, STATUSES, ModelSweep
from qhawkes.numerics.study.zhawkes_points import TailExponents
from qhawkes.theory.errors import InputError

# A CSV has no room for a version number, so the header is the version. Format 1, for ZHawkes, has these columns.
# Format 2 has one for each parameter, then mu or moment_K, and then the `RESULT_COLUMNS`.
_COLUMNS = ("n_h", "n_z", "chi", "mu", "nu", "a_star", "error", "status")
_QUANTITY = re.compile(r"mu|moment_(\d+)", re.IGNORECASE)
_PARAMETERS = {"n_h": ("hawkes_norm",), "n_z": ("zumbach_norm",), "chi": ("χ",)}


def _number(cell: str) -> float:
    """Return NaN for a cell that is no number."""
    if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if cell.startswith("-") else math.inf
    try:
        return float(exact(cell[:-1].replace(",", "."), "") / 100 if cell.endswith("%") else exact(cell, ""))
    except InputError:
        return math.nan


def _read_named(path: PathLike, names: Sequence[str], *, all_of_them: bool = False) -> NamedColumns:
    """Read the columns that have some of a model's names. Case and punctuation count only if two names need it."""
    key = header_key if len(set(map(header_key, names))) == len(names) else str.strip
    optional = () if all_of_them else names
    return read_columns(path, columns=dict.fromkeys(names, ()), optional=optional, also=lambda name: True, key=key)


def _result_headers(path: PathLike) -> list[str]:
    """Return the headers of the results, if a sweep wrote the file, in either format."""
    for headers in (RESULT_COLUMNS, _COLUMNS[4:]):
        with suppress(NoHeaderError):
            ours = read_columns(path, columns=dict.fromkeys(headers, ()), also=lambda name: True)
            quantities = list(filter(_QUANTITY.fullmatch, ours.others))
            if quantities and set(map(str.lower, ours.cells["status"])) & set(STATUSES):
                return [quantities[-1], *headers]
    return []


def _read_parameters(path: PathLike, names: Sequence[str], warn: Callable[[str], None]) -> NamedColumns:
    """Read the columns of a model's parameters. In a file that a sweep wrote, its results are none of them."""
    results = _result_headers(path)
    taken = set(map(header_key, results))
    headers = {ESCAPE * (header_key(name) in taken) + name: name for name in names}
    table = _read_named(path, [*headers, *results])
    cells = {headers[name]: column for name, column in table.cells.items() if name in headers}
    clashes = [
        f"the column {name} holds a sweep's results, so it is not read: to give that parameter, head one '{header}'"
        for header, name in headers.items()
        if header != name and name not in cells
    ]
    if not cells:
        raise InputError(f"{path} has no column for any of {', '.join(names)}: {clashes[0] if clashes else 'add one'}")
    for clash in clashes:
        warn(f"{path}: {clash}")
    if unused := [name[:40] for name in table.others if name]:
        warn(f"{path}: the model has no parameter {', '.join(unused)}, so that is not read")
    return NamedColumns(table.lines, cells, table.others)


def read_points(
    path: PathLike, *, model: Model | None = None, warn: Callable[[str], None] | None = None
) -> dict[str, Array]:
    """Read rows of parameters from a CSV file with the columns n_h, n_z and chi, as keyword arguments for `sweep`.

    With a `model`, read the columns that are named after its parameters, as the `points` of `model_sweep`.

    Any encoding, separator, decimal mark and case of the header will do. A cell that is no number becomes NaN, so its
    row gets the status "invalid"; `warn` is called with a line that names it.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "points.csv").write_text("n_h;n_z;chi\\n0,8;0,06;1\\n")
    ...     read_points(Path(folder, "points.csv"))["zumbach_norm"]
    array([0.06])
    """
    warn = warn or (lambda message: None)
    if model is None:
        table = read_columns(path, columns=_PARAMETERS)
    else:
        check_model(model)
        table = _read_parameters(path, list(model.parameters), warn)
    points = {name: np.array(list(map(_number, cells))) for name, cells in table.cells.items()}
    for name, cells in table.cells.items():
        for row in np.flatnonzero(np.isnan(points[name])):
            warn(f"{path}, line {table.lines[row]}: {name} is {cells[row][:30]!r}, not a number; the row is invalid")
    return points if model else dict(zip(("hawkes_norm", "zumbach_norm", "chi"), points.values(), strict=True))


def read_covariance(path: PathLike, names: Sequence[str]) -> dict[str, dict[str, float]]:
    """Read a square table that has some of the `names` over its columns, and the same before its rows."""
    table = _read_named(path, names)
    spellings = {header_key(name): name for name in table.cells} | {name: name for name in table.cells}
    written = next(iter(table.others.values()), [])
    labels = [spellings.get(cell) or spellings.get(header_key(cell)) for cell in written]
    if strange := [name for name in list(table.others)[1:] if name and name in written]:  # The others are remarks.
        raise InputError(f"{path}: the model has no parameter {strange[0][:40]!a}; use {', '.join(names)}")
    if sorted(map(str, labels)) != sorted(table.cells):
        raise InputError(
            f"{path} needs one row for each of {', '.join(table.cells)}, with its name in the first column"
        )
    columns = {name: _column(path, table, name) for name in table.cells}
    for row, label in enumerate(labels):
        if not math.isfinite(columns[str(label)][row]):
            raise InputError(f"{path}, line {table.lines[row]}: the variance of {label} is missing; give a number")
    # An empty cell takes the value of its mirror image, so that one triangle will do.
    return {
        str(label): {name: float(column[row]) for name, column in columns.items() if not math.isnan(column[row])}
        for row, label in enumerate(labels)
    }


def write_sweep(result: TailExponents | ModelSweep, path: PathLike) -> None:
    """Write one row a point. Numbers read back exactly, and a missing one is an empty cell."""

    def cell(value: float | str) -> str:
        return value if isinstance(value, str) else "" if math.isnan(value) else repr(float(value))

    columns = result._columns()
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, columns))
        writer.writerows(map(cell, row) for row in zip(*map(np.asarray, columns.values()), strict=True))


def _column(path: PathLike, table: NamedColumns, name: str) -> Array:
    values = np.array(list(map(_number, table.cells[name])))
    for line, cell, value in zip(table.lines, table.cells[name], values, strict=True):
        if cell and math.isnan(value):
            raise InputError(f"{path}, line {line}: {name} is not a number; correct it")
    return values


def _words(path: PathLike, table: NamedColumns, name: str, known: Sequence[str]) -> NDArray[np.str_]:
    for line, cell in zip(table.lines, table.cells[name], strict=True):
        if cell.lower() not in known:
            raise InputError(f"{path}, line {line}: the {name} {cell[:30]!r} is unknown; use a file that sweep wrote")
    return np.array([cell.lower() for cell in table.cells[name]])


def _model_sweep(path: PathLike, headers: list[str]) -> ModelSweep:
    """Read format 2. Its `headers` are those of the parameters, and then that of the results."""
    *names, last = headers or [""]
    if not (names and (quantity := _QUANTITY.fullmatch(last))):
        raise InputError(f"{path} has no column mu after those of its parameters; undo any move or addition of columns")
    table = _read_named(path, [*headers, *RESULT_COLUMNS], all_of_them=True)
    return ModelSweep(
        points={name.removeprefix(ESCAPE): _column(path, table, name) for name in names},
        values=_column(path, table, last),
        error=_column(path, table, "error"),
        status=_words(path, table, "status", STATUSES),
        conditions=_words(path, table, "conditions", CONDITIONS),
        moment=int(quantity[1]) if quantity[1] else None,
    )


def load_sweep(path: PathLike) -> TailExponents | ModelSweep:
    """Read the CSV file that `sweep` or `model_sweep` wrote, as flat arrays in the order of its rows.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from qhawkes.numerics import sweep
    >>> with TemporaryDirectory() as folder:
    ...     written = sweep(hawkes_norm=0, zumbach_norm=[0.25, 0.5], chi=1, out=f"{folder}/map.csv")
    ...     load_sweep(written.out).nu
    array([5., 3.])
    """
    headers = None
    with suppress(NoHeaderError):
        headers = list(read_columns(path, columns=dict.fromkeys(RESULT_COLUMNS, ()), also=bool).others)
    if headers is not None and not set(_COLUMNS[:6]) <= set(headers):
        return _model_sweep(path, headers)
    table = read_columns(path, columns=dict.fromkeys(_COLUMNS, ()))
    status = _words(path, table, "status", STATUSES)
    numbers = ("n_h", "n_z", "chi", "mu", "a_star", "error")
    n_h, n_z, chi, mu, a_star, error = (_column(path, table, name) for name in numbers)
    return TailExponents(hawkes_norm=n_h, zumbach_norm=n_z, chi=chi, mu=mu, a_star=a_star, error=error, status=status)
