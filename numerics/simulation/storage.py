"""Simulations in files: a versioned .npz that loads back, or a CSV table with its parameters in JSON beside it."""

import csv
import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.files import PathLike, check_writable, replacing, spreadsheet_text
from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.simulation.result import Simulation, column_names
from qhawkes.theory.errors import InputError

FORMAT, VERSION = "qhawkes simulation", 2

_FIRST_BAR = np.datetime64("2000-01-03T00:00:00")
_FIRST_PRICE = 100.0
_LARGEST_EXPONENT = 600  # of a price, well within a double
_ROWS_AT_ONCE = 2**16
_HEADER: dict[str, Any] = {
    **dict.fromkeys(["seed", "paths"], int),
    **dict.fromkeys(["horizon", "scale", "burn_in", "kernel_error", "mean_intensity", "mean_intensity_error"], float),
    **dict.fromkeys(["record", "method"], str),
    **dict.fromkeys(["notes", "state_names"], tuple),
    "parameters": dict,
}
_SINCE_VERSION_2: dict[str, Any] = {
    **dict.fromkeys(["mean_observed", "mean_observed_error", "boundary_share"], float),
    **{"kind_names": tuple, "observed_name": str},
}
_NULLS = {
    **dict.fromkeys(["mean_intensity", "mean_intensity_error", "mean_observed", "mean_observed_error"], math.nan),
    "scale": math.inf,
}


def check_destination(
    path: PathLike, *, psi: Number = 1e-4, bar_seconds: int = 300, inputs: Iterable[PathLike] = ()
) -> tuple[float, int]:
    """Refuse what `save_simulation` would refuse, before a long run. Return psi and bar_seconds as numbers."""
    suffix = check_writable(path, inputs=inputs).suffix.lower()
    if suffix not in (".npz", ".csv"):
        raise InputError(f"cannot write {path}: end its name with .npz or .csv")
    if suffix == ".csv":
        check_writable(f"{Path(path)}.json")
    return float(positive(psi, "psi")), as_integer(bar_seconds, "bar seconds", least=1, most=86400)


def check_columns(model: Model, *, record: str, of: str | None) -> None:
    """Refuse, before a long run, a CSV in which one of the model's variables would repeat a column."""
    if isinstance(model, ProcessModel) and record in ("statistics", "grid"):
        column_names(record, model.state_names, observes=of is not None or model.numeric.observe is not None)


def save_simulation(simulation: Simulation, path: PathLike, *, psi: Number = 1e-4, bar_seconds: int = 300) -> None:
    """Write a simulation, whole or not at all.

    Parameters
    ----------
    simulation : Simulation
    path : path
        A .npz file holds everything. A .csv file holds what was recorded, and FILE.csv.json its seed and parameters.
    psi, bar_seconds : number
        A CSV of bars looks like market data: its prices are 100 exp(psi * price), and a bar starts every
        `bar_seconds`, round the clock, from 3 January 2000.

    Examples
    --------
    >>> import tempfile
    >>> from qhawkes.numerics import ZHawkes, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_simulation(simulate(ZHawkes(hawkes_norm=0.5, zumbach_norm=0), horizon=9), f"{folder}/run.npz")
    ...     load_simulation(f"{folder}/run.npz").horizon
    9.0
    """
    if not isinstance(simulation, Simulation):
        raise InputError("give the simulation first, then the name of the file")
    unit, seconds = check_destination(path, psi=psi, bar_seconds=bar_seconds)
    header = {"format": FORMAT, "version": VERSION}
    header |= {name: getattr(simulation, name) for name in _HEADER | _SINCE_VERSION_2}
    header |= {name: None for name in _NULLS if not math.isfinite(getattr(simulation, name))}
    if Path(path).suffix.lower() == ".npz":
        points = 0 if simulation.grid is None else len(simulation.grid)
        arrays = {name: getattr(simulation, name) for name in _shapes(header, simulation.events, points)}
        arrays = {name: array for name, array in arrays.items() if array is not None}
        with replacing(path) as scratch, scratch.open("wb") as archive:
            np.savez(archive, header=np.array(json.dumps(header)), **arrays)
        return
    columns = {name: np.asarray(values) for name, values in simulation._columns().items()}
    if simulation.bars is not None:
        header |= {"psi": unit, "bar_seconds": seconds}
        if (widest := max(simulation.bars.max(), -simulation.bars.min())) * unit > _LARGEST_EXPONENT:
            raise InputError(f"the prices overflow with psi = {unit:g}: give a psi below {1 / widest:.1g}")
    with replacing(f"{Path(path)}.json") as beside, replacing(path) as scratch:
        beside.write_text(json.dumps(header, indent=2) + "\n", encoding="utf-8")
        with scratch.open("w", encoding="utf-8", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            for first in range(0, len(columns["path"]) or 1, _ROWS_AT_ONCE):
                rows = {name: column[first : first + _ROWS_AT_ONCE] for name, column in columns.items()}
                if simulation.bars is not None:
                    rows = _as_market_data(rows, first, simulation.bars.shape[1], unit, seconds)
                if not first:
                    writer.writerow(map(spreadsheet_text, rows))
                writer.writerows(zip(*(column.tolist() for column in rows.values()), strict=True))


def _as_market_data(rows: Mapping[str, NDArray], first: int, bars: int, psi: float, seconds: int) -> dict[str, NDArray]:
    """Dress the rows of a table of bars, from the row `first` on, as a vendor would. A path has so many `bars`."""
    places = np.arange(first, first + len(rows["path"])) % bars
    return {
        "time": np.datetime_as_string(_FIRST_BAR + seconds * places),
        "symbol": np.char.add("path", rows["path"].astype(str)),
        **{name: _FIRST_PRICE * np.exp(psi * rows[name]) for name in ("open", "high", "low", "close")},
        "volume": rows["events"],
    }


def load_simulation(path: PathLike) -> Simulation:
    """Read the .npz file that `save_simulation` or `qhawkes simulate --out` wrote. Nothing in it is ever executed.

    Examples
    --------
    >>> import tempfile
    >>> from qhawkes.numerics import ZHawkes, simulate
    >>> run = simulate(ZHawkes(hawkes_norm=0.5, zumbach_norm=0), horizon=9, seed=7, record="events")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_simulation(run, f"{folder}/run.npz")
    ...     loaded = load_simulation(f"{folder}/run.npz")
    >>> loaded.seed, len(loaded.times) == run.events
    (7, True)
    """
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format"] != FORMAT:
                raise ValueError("another format")
            if header["version"] > VERSION:
                raise InputError(f"{path} has format version {header['version']}, above {VERSION}: upgrade qhawkes")
            values = _values(header)
            return Simulation(**values, **_arrays(archive, values))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the name and the file") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        MemoryError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path} is not a whole simulation: give a .npz written by `qhawkes simulate --out`"
        ) from error


def _values(header: Mapping[str, Any]) -> dict[str, Any]:
    """Read the header. Version 1 had one kind of event, or none in the limit, and observed the intensity."""
    if header["version"] < 2:
        values = {"kind_names": () if header["scale"] is None else ("event",), "observed_name": None}
        return values | _converted(header, _HEADER)
    return _converted(header, _HEADER | _SINCE_VERSION_2)


def _converted(header: Mapping[str, Any], kinds: Mapping[str, Any]) -> dict[str, Any]:
    nulls = {**_NULLS, "observed_name": None}
    return {name: nulls[name] if header[name] is None else kind(header[name]) for name, kind in kinds.items()}


def _shapes(header: Mapping[str, Any], events: int, points: int) -> dict[str, tuple[int, ...]]:
    """Return the arrays of a file, with their shapes. What only repeats the intensity, or the one kind, is left out."""
    paths, variables, record = header["paths"], len(header["state_names"]), header["record"]
    each_path, each_event, each_point = (paths,), (events,), (paths, points)
    recorded: dict[str, dict[str, tuple[int, ...]]] = {
        "statistics": {},
        "events": {"times": each_event, "marks": each_event, "offsets": (paths + 1,)},
        "grid": {"grid": (points,), "states": (*each_point, variables), "intensity": each_point, "price": each_point},
        "bars": {"grid": (points,), "bars": (paths, points - 1, 4), "bar_counts": (paths, points - 1)},
    }
    shapes = recorded[record] | dict.fromkeys(["event_counts", "path_means", "path_squares"], each_path)
    shapes["final_states"] = (paths, variables)
    if record == "events" and len(header["kind_names"]) > 1:
        shapes["kinds"] = each_event
    if header["observed_name"] is not None:
        shapes |= dict.fromkeys(["observed_means", "observed_squares"], each_path)
        if record == "grid":
            shapes["observed"] = each_point
    return shapes


def _arrays(archive: Any, header: dict[str, Any]) -> dict[str, Any]:
    """Read the arrays that the header promises, and check that they fit together."""
    counts, record = archive["event_counts"], header["record"]
    shapes = _shapes(header, counts.sum(), len(archive["grid"]) if record in ("grid", "bars") else 0)
    arrays = {name: archive[name] for name in shapes if name != "price" or name in archive}
    for name, array in arrays.items():
        whole = name.endswith(("counts", "offsets", "kinds"))
        if array.shape != shapes[name] or array.dtype.kind != ("i" if whole else "f"):
            raise ValueError(f"{name} has the wrong shape or type")
    if record == "events" and not np.array_equal(arrays["offsets"], np.append(0, np.cumsum(counts))):
        raise ValueError("the offsets do not match the counts")
    if "kinds" in arrays and ((arrays["kinds"] < 0) | (arrays["kinds"] >= len(header["kind_names"]))).any():
        raise ValueError("an event has no kind")
    return arrays
