"""Simulations in files: a versioned .npz that loads back, or a CSV table with its parameters in JSON beside it."""

import csv
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.files import PathLike, check_writable, replacing, spreadsheet_text
from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.numerics.simulation.result import Simulation
from qhawkes.theory.errors import InputError

FORMAT, VERSION = "qhawkes simulation", 1

_FIRST_BAR = np.datetime64("2000-01-03T00:00:00")
_FIRST_PRICE = 100.0
_ROWS_AT_ONCE = 2**16
_HEADER: dict[str, Any] = {
    **dict.fromkeys(["seed", "paths"], int),
    **dict.fromkeys(["horizon", "scale", "burn_in", "kernel_error", "mean_intensity", "mean_intensity_error"], float),
    **dict.fromkeys(["record", "method"], str),
    **dict.fromkeys(["notes", "state_names"], tuple),
    "parameters": dict,
}
_NULLS = {"scale": math.inf, "mean_intensity_error": math.nan}


def check_destination(path: PathLike, *, psi: Number = 1e-4, bar_seconds: int = 300) -> tuple[float, int]:
    """Refuse what `save_simulation` would refuse, before a long run. Return psi and bar_seconds as numbers."""
    suffix = check_writable(path).suffix.lower()
    if suffix not in (".npz", ".csv"):
        raise InputError(f"cannot write {path}: end its name with .npz or .csv")
    if suffix == ".csv":
        check_writable(f"{Path(path)}.json")
    return float(positive(psi, "psi")), as_integer(bar_seconds, "bar seconds", least=1, most=86400)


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
    """
    if not isinstance(simulation, Simulation):
        raise InputError("give the simulation first, then the name of the file")
    unit, seconds = check_destination(path, psi=psi, bar_seconds=bar_seconds)
    header = {"format": FORMAT, "version": VERSION, **{name: getattr(simulation, name) for name in _HEADER}}
    header |= {name: None for name in _NULLS if not math.isfinite(header[name])}
    arrays = {f.name: value for f in fields(simulation) if isinstance(value := getattr(simulation, f.name), np.ndarray)}
    if Path(path).suffix.lower() == ".npz":
        with replacing(path) as scratch, scratch.open("wb") as archive:
            np.savez(archive, header=np.array(json.dumps(header)), **arrays)  # type: ignore[arg-type]
        return
    if simulation.bars is not None:
        header |= {"psi": unit, "bar_seconds": seconds}
        if (widest := max(simulation.bars.max(), -simulation.bars.min())) * unit > 600:
            raise InputError(f"the prices overflow with psi = {unit:g}: give a psi below {1 / widest:.1g}")
    with replacing(f"{Path(path)}.json") as beside, replacing(path) as scratch:
        beside.write_text(json.dumps(header, indent=2) + "\n", encoding="utf-8")
        with scratch.open("w", encoding="utf-8", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            for index, (names, columns) in enumerate(_tables(simulation, arrays, unit, seconds)):
                if not index:
                    writer.writerow(map(spreadsheet_text, names))
                for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
                    writer.writerows(zip(*(c[first : first + _ROWS_AT_ONCE].tolist() for c in columns), strict=True))


def _tables(run: Simulation, arrays: dict[str, NDArray], psi: float, seconds: int) -> Iterator[tuple[list, list]]:
    """Yield the names and the columns of the CSV, a path at a time."""
    if run.record == "statistics":
        names = ["path", "events", "mean_intensity", "mean_square_intensity", *run.state_names]
        yield names, [np.arange(run.paths), run.event_counts, run.path_means, run.path_squares, *run.final_states.T]
        return
    for path in range(run.paths):
        if run.record == "events":
            times, marks = run.path_events(path)
            yield ["path", "time", "mark"], [np.broadcast_to(path, times.shape), times, marks]
        elif run.record == "grid":
            grid, seen = arrays["grid"], [arrays["intensity"][path], arrays["price"][path], *arrays["states"][path].T]
            yield ["path", "time", "intensity", "price", *run.state_names], [np.full(len(grid), path), grid, *seen]
        else:
            counts, prices = arrays["bar_counts"][path], _FIRST_PRICE * np.exp(psi * arrays["bars"][path].T)
            starts = np.datetime_as_string(_FIRST_BAR + seconds * np.arange(len(counts)))
            columns = [starts, np.broadcast_to(f"path{path}", counts.shape), *prices, counts]
            yield ["time", "symbol", "open", "high", "low", "close", "volume"], columns


def load_simulation(path: PathLike) -> Simulation:
    """Read the .npz file that `save_simulation` or `qhawkes simulate --out` wrote. Nothing in it is ever executed."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format"] != FORMAT:
                raise ValueError("another format")
            if header["version"] > VERSION:
                raise InputError(f"{path} has format version {header['version']}, above {VERSION}: upgrade qhawkes")
            values = {
                name: kind(_NULLS[name] if header[name] is None else header[name]) for name, kind in _HEADER.items()
            }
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


def _arrays(archive: Any, header: dict[str, Any]) -> dict[str, Any]:
    """Read the arrays that the header promises, and check that they fit together."""
    paths, variables, record = header["paths"], len(header["state_names"]), header["record"]
    counts, points = archive["event_counts"], len(archive["grid"]) if record in ("grid", "bars") else 0
    each_path, each_event, each_point = (paths,), (counts.sum(),), (paths, points)
    recorded: dict[str, dict[str, tuple]] = {
        "statistics": {},
        "events": {"times": each_event, "marks": each_event, "offsets": (paths + 1,)},
        "grid": {"grid": (points,), "states": (*each_point, variables), "intensity": each_point, "price": each_point},
        "bars": {"grid": (points,), "bars": (paths, points - 1, 4), "bar_counts": (paths, points - 1)},
    }
    shapes = recorded[record] | dict.fromkeys(["event_counts", "path_means", "path_squares"], each_path)
    shapes["final_states"] = (paths, variables)
    arrays = {name: archive[name] for name in shapes}
    for name, array in arrays.items():
        if array.shape != shapes[name] or array.dtype.kind != ("i" if name.endswith(("counts", "offsets")) else "f"):
            raise ValueError(f"{name} has the wrong shape or type")
    if record == "events" and not np.array_equal(arrays["offsets"], np.append(0, np.cumsum(counts))):
        raise ValueError("the offsets do not match the counts")
    return arrays
