"""Regenerating the paper."""

import os
import re
import tempfile
from importlib.metadata import version
from pathlib import Path

from qhawkes.numerics.common.files import PathLike, check_writable, replacing
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import as_integer, positive
from qhawkes.numerics.market.facts.api import stylised_facts
from qhawkes.numerics.market.fit.api import fit_market
from qhawkes.numerics.market.panel import Panel
from qhawkes.numerics.report import calibration, criticality, equations, exponents, new_results, simulations
from qhawkes.numerics.report.entries import Report
from qhawkes.numerics.report.setting import Market, Setting
from qhawkes.numerics.report.storage import load_report, save_report
from qhawkes.theory.errors import InputError, NoAnswerError

# Each part, with its rough share of the time.
_PARTS = (
    (equations.equations, 1),
    (exponents.correlations, 15),
    (calibration.arithmetic, 8),
    (calibration.stock_data, 1),
    (exponents.tails, 2),
    (criticality.criticality, 9),
    (simulations.simulations, 40),
    (new_results.new_results, 25),
)
_FIGURES = (
    *("phases", "kernel_simulated", "kernel_data", "criticality", "volatility_tails", "volatility_paths"),
    *("asymmetry", "map", "convergence"),
)
FILES = (*(f"{name}.png" for name in _FIGURES), "report.json", "report.md")


def check_request(out: PathLike, *, seed: object, effort: object) -> tuple[Path, int, float]:
    """Refuse bad options, or a folder where the report could not go without harm, before any work is done."""
    amount, number, folder = float(positive(effort, "effort")), as_integer(seed, "seed", most=2**64 - 1), Path(out)
    if not 0.1 <= amount <= 10:
        raise InputError(f"effort must be from 0.1 to 10, not {amount:g}")
    if not folder.is_dir():
        if os.path.lexists(folder):
            raise InputError(f"cannot write the report in {folder}: it is not a folder; give another name")
        check_writable(folder)
    elif taken := [name for name in FILES if check_writable(folder / name).exists()]:
        try:
            load_report(folder)
        except InputError as error:
            raise InputError(
                f"{folder / taken[0]} is not of a report that can be replaced: choose another folder"
            ) from error
    return folder, number, amount


def _measured(data: Panel, seed: int) -> Market:
    try:
        return Market(data, fit_market(data, seed=seed), stylised_facts(data, seed=seed))
    except NoAnswerError as error:
        # The remedies of `fit` and `facts` name flags that this command does not have.
        cause = re.split("[:;] (?:give|lower|use) ", str(error))[0]
        raise NoAnswerError(f"{cause}: give more bars of five minutes, or leave out --data") from error


def reproduce(
    out: PathLike,
    *,
    data: Panel | None = None,
    seed: int = 0,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> Report:
    """Regenerate the paper's figures and numbers, and write them to report.md, report.json and PNG files.

    Parameters
    ----------
    out : path
        A folder, made if need be. An earlier report in it is replaced once the new one is complete.
    data : Panel, optional
        Normalised bars, to stand for the paper's private data: see `normalise`.
    seed : int
    effort : float
        Multiplies the amount of simulation, from 0.1 to 10.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Report
        A number that differs from the paper's raises nothing: read the verdicts.

    Examples
    --------
    The whole report takes a while, but a bad request is refused at once.

    >>> reproduce("report", effort=100)
    Traceback (most recent call last):
    qhawkes.theory.errors.InputError: effort must be from 0.1 to 10, not 100
    >>> reproduce("report", effort=0.1).sections[2].entries[0].verdict  # doctest: +SKIP
    'agrees'
    """
    folder, seed, effort = check_request(out, seed=seed, effort=effort)
    if not isinstance(data, Panel | None):
        raise InputError("data must be a Panel: give normalise(read_bars(files))")
    market = _measured(data, seed) if data else None
    try:
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
            setting, sections, done = Setting(Path(scratch), seed, effort, market), [], 0
            for part, share in _PARTS:
                sections.append(part(setting))
                done += share
                if progress:
                    progress(done / sum(share for _, share in _PARTS))
            report = Report(sections=tuple(sections), seed=seed, effort=effort, qhawkes=version("qhawkes"))
            save_report(report, setting.folder)
            for name in FILES:
                if (setting.folder / name).exists():
                    with replacing(folder / name) as scratch_file:  # so that a replaced file keeps its mode
                        os.replace(setting.folder / name, scratch_file)
                else:
                    (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write the report in {folder}: {error.strerror or error}; choose another") from error
    return report
