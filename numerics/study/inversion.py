"""From a tail exponent, or the edge of stationarity, back to any parameter of any model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.common.values import Number, as_integer, non_negative
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.study.crossings import MuCurve, brackets, crossing, plateaus, scan
from qhawkes.numerics.study.model_sweep import point_arrays, serpentine
from qhawkes.numerics.study.outcomes import UNCONFIRMED, Point, TailSolver, check_study, value_of
from qhawkes.numerics.study.zhawkes_points import real_array
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.request import Continuation
from qhawkes.theory.errors import InputError, NoAnswerError

_SCAN_TOLERANCE = 1e-3  # chosen: the scan only has to tell on which side of the target each value lies


@dataclass(frozen=True, kw_only=True)
class ModelInversion(Result):
    """The values of the parameter `unknown` at which 2 mu is `nu`. The arrays have an axis for each varied parameter.

    Attributes
    ----------
    nu : float
        0 stands for the edge of stationarity.
    unknown : str
    points : dict
        The values of each parameter that was varied. It is empty if none was.
    values, errors : array
        The solution nearest to the model's own value, or along a grid to the solution before. NaN if there is none.
    status : array of str
        "ok", "several" if further values were found, or "none".
    conditions : array of str
        As in `ModelSweep`.
    others : tuple of tuples
        The further values, for each point in turn.
    notes : tuple of str

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["v"], flow={"v": "1 - v"}, noises={"W": {"v": "s*v"}}, parameters={"s": 0.5})
    >>> found = invert_model(model, nu=6, unknown="s")  # mu = 1 + 2 / s^2
    >>> round(found.value, 9), str(found.status), round(found.others[0][0], 9)
    (1.0, 'several', -1.0)
    """

    nu: float
    unknown: str
    points: dict[str, Array]
    values: Array
    errors: Array
    status: NDArray[np.str_]
    conditions: NDArray[np.str_]
    others: tuple[tuple[float, ...], ...]
    notes: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        """The solution, if no parameter was varied."""
        return float(self.values.item())

    @property
    def error(self) -> float:
        """The error of `value`."""
        return float(self.errors.item())

    @property
    def error_kind(self) -> ErrorKind:
        """What the errors mean."""
        return "simulated" if (np.char.find(self.conditions, "simulated") >= 0).any() else "bound"

    def cautions(self) -> tuple[str, ...]:
        """Return the notes."""
        return self.notes

    def _blocks(self) -> Iterator[Block]:
        goal = f"for nu = {self.nu:.15g} (cumulative)" if self.nu else "at the edge of stationarity"
        solved = zip(self.values.flat, self.errors.flat, strict=True)
        columns = [(name, [f"{value:.15g}" for value in values.flat]) for name, values in self.points.items()]
        columns.append((f"{self.unknown} {goal}", ["none" if math.isnan(v) else with_error(v, e) for v, e in solved]))
        columns.append(("conditions", self.conditions.ravel().tolist()))
        if any(self.others):
            columns.append(("other values", [", ".join(f"{value:.6g}" for value in row) for row in self.others]))
        header, cells = zip(*columns, strict=True)
        yield Rows(list(zip(*cells, strict=True)), header=header)

    def _json(self) -> dict[str, object]:
        shared = {"nu": self.nu, "unknown": self.unknown, "status": self.status, "conditions": self.conditions}
        if not self.points:
            return {"value": self.value, "error": self.error, **shared, "others": self.others[0], "notes": self.notes}
        arrays = {"values": self.values, "errors": self.errors, "points": self.points}
        return {**arrays, **shared, "others": self.others, "notes": self.notes}


@dataclass(frozen=True)
class _Found:
    """The solutions at one point, the nearest first, with how its conditions stand."""

    solutions: list[Estimate]
    conditions: str
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class _Search:
    """The search for one parameter. `rough` scans, `fine` narrows down, and `full` may simulate to confirm."""

    unknown: str
    target: float
    unit: float
    limits: tuple[float, float]
    rough: TailSolver
    fine: TailSolver
    full: TailSolver

    @property
    def goal(self) -> str:
        return f"gives nu = {2 * self.target:g}" if self.target else "is at an edge of stationarity"

    def _curve(self, solver: TailSolver, point: Point) -> MuCurve:
        return MuCurve(lambda value: solver({**point, self.unknown: value}), self.target, self.unit, self.limits)

    def _conditions(self, fine: MuCurve, point: Point, found: Estimate, *, may_simulate: bool) -> str:
        """Return how the conditions stand at a solution, or raise `NoAnswerError` if they do not."""
        places = [found.value] if self.target else [found.value - found.error, found.value + found.error]
        # A sum leaves stray digits, which a power may not have.
        outcomes = [fine.at(place if self.target else float(f"{place:.14g}")) for place in places]
        if not (doubts := [each.reason for each in outcomes if each.conditions == UNCONFIRMED]):
            return max((each.conditions for each in outcomes), key=len)
        doubt = f"the leading terms put one at {found.value:.6g}, but"
        if not (self.target and may_simulate):  # No simulation is steady so near an edge.
            raise NoAnswerError(f"{doubt} the conditions of the tail are not shown there")
        confirmed = self.full({**point, self.unknown: found.value})
        root = outcomes[0]
        if not (abs(confirmed.value - root.value) <= 2 * root.error and confirmed.error <= 2 * root.error + 1e-8):
            raise NoAnswerError(f"{doubt} the simulation does not confirm it ({confirmed.reason or doubts[0]})")
        return confirmed.conditions

    def _nothing(self, rough: MuCurve) -> str:
        answered = {value: found for value, found in rough.known.items() if found.status != "invalid"}
        exponents = [2 * found.value for found in answered.values() if not math.isnan(found.value)]
        if not exponents:
            return f"the model has no tail at any that was tried; at one, {next(iter(rough.known.values())).reason}"
        unshown = any(found.conditions == UNCONFIRMED for found in answered.values())
        return (
            f"from {min(answered):g} to {max(answered):g}, the values tried give nu from {min(exponents):.6g} to "
            f"{max(exponents):.6g}{' by the leading terms' * unshown}; ask for a nu in between, or widen the range"
        )

    def solve(self, point: Point, centre: float) -> _Found:
        """Return the solutions for some values of the other parameters, or raise `NoAnswerError` if there is none."""
        rough, fine = self._curve(self.rough, point), self._curve(self.fine, point)
        with np.errstate(over="ignore"):  # It goes to extremes that nobody asked for.
            scan(rough, centre)
        exponents = [found for found in rough.known.values() if found.status == "ok"]
        spans = [(found.value - found.error, found.value + found.error) for found in exponents]
        if self.target and len(spans) > 2 and max(low for low, _ in spans) <= min(high for _, high in spans):
            raise NoAnswerError(
                f"nu is {2 * exponents[0].value:.6g} at every {self.unknown} that was tried and has a power tail: "
                "solve for another parameter"
            )
        crossings, failures = [], []
        levels = list(plateaus(rough, fine)) if self.target else []
        for pair in brackets(rough):
            if any(low <= pair[1] and pair[0] <= high for low, high in levels):
                continue
            try:
                crossings.append(crossing(fine, *pair))
            except NoAnswerError as failure:
                failures.append(str(failure))
        solutions, conditions = list[Estimate](), list[str]()
        for place, found in enumerate(sorted(crossings, key=lambda each: (abs(each.value - centre), -each.value))):
            try:
                conditions.append(self._conditions(fine, point, found, may_simulate=not place))
                solutions.append(found)
            except NoAnswerError as failure:
                failures.insert(0, str(failure)) if not place else failures.append(str(failure))
        flat = [
            f"nu is {2 * self.target:g} at every {self.unknown} that was tried from {low:g} to {high:g}"
            for low, high in levels
        ]
        if flat and not solutions:
            raise NoAnswerError(f"{flat[0]}, so it does not single one out: ask for another nu, or another parameter")
        if not solutions:
            reason = failures[0] if failures else self._nothing(rough)
            raise NoAnswerError(f"no {self.unknown} was found that {self.goal}: {reason}")
        notes = [f"there may be another {self.unknown}: {each}" for each in (*flat, *failures)]
        return _Found(solutions, conditions[0], notes)


def _limits(model: Model, unknown: str, within: Sequence[Number] | None) -> tuple[float, float]:
    if within is None:
        within = model.bounds.get(unknown) if isinstance(model, ProcessModel) else None
    ends = real_array((-math.inf, math.inf) if within is None else within, "within")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError("the range to search must have two ends, with the low one first")
    return float(ends[0]), float(ends[1])


@on_one_thread()
def invert_model(
    model: Model,
    *,
    nu: Number,
    unknown: str,
    vary: Mapping[str, ArrayLike] | None = None,
    within: Sequence[Number] | None = None,
    of: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ModelInversion:
    """Find the value of one parameter of any model at which the exponent nu = 2 mu is a wanted one.

    The parameter is scanned on both sides of 0, up to 4096 times its own size, and each crossing is narrowed down.
    The conditions of the tail are established at the solution. A scan can miss solutions that lie close together.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    nu : number
        0 asks for the edge of stationarity.
    unknown : str
        The name of the parameter.
    vary : mapping from another parameter to its values, optional
        Solve at every combination of these, and so follow the curve.
    within : (low, high), optional
        The range to search. The default is the parameter's `bounds`, if it has any.
    of, seed, progress
        As for `model_tail`.

    Raises
    ------
    NoAnswerError
        If no value is found, at any point. The message states what was tried.

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["v"], flow={"v": "1 - k*v"}, noises={"W": {"v": "s*v"}},
    ...                      parameters={"k": 1, "s": 1})
    >>> invert_model(model, nu=0, unknown="k", vary={"s": [1, 2]}).values.round(7)  # k = -s^2 / 2
    array([-0.5, -2. ])
    """
    target = float(non_negative(nu, "nu")) / 2
    arrays = {} if vary is None else point_arrays(vary, as_grid=True)
    check_study(model, [unknown, *arrays], of)
    if unknown in arrays:
        raise InputError(f"{unknown} is both varied and solved for: vary another parameter")
    limits = _limits(model, unknown, within)
    centre = float(np.clip(float(value_of(model, unknown)), *limits))
    full = TailSolver(model, of, as_integer(seed, "seed"), Continuation())
    search = _Search(
        unknown=unknown,
        target=target,
        unit=abs(centre) or min(1.0, limits[1] - limits[0]),
        limits=limits,
        rough=replace(full, continuation=Continuation(tolerance=_SCAN_TOLERANCE, may_simulate=False)),
        fine=replace(full, continuation=Continuation(may_simulate=False)),
        full=full,
    )
    shape = next((array.shape for array in arrays.values()), ())
    found: dict[int, _Found] = {}
    for done, place in enumerate(serpentine(shape or (1,)).tolist()):
        if progress and arrays:
            progress(done / math.prod(shape))
        point = {name: float(array.flat[place]) for name, array in arrays.items()}
        try:
            found[place] = search.solve(point, centre)
        except NoAnswerError as failure:
            found[place] = _Found([], "", [str(failure)])
            continue
        nearest = found[place].solutions[0]
        centre = nearest.value if abs(nearest.value) > nearest.error else 0.0
    if not any(each.solutions for each in found.values()):
        raise NoAnswerError("at every point, as at the first, " * bool(arrays) + found[0].notes[0])
    return _assembled(search, arrays, shape, [found[place] for place in sorted(found)])


def _assembled(
    search: _Search, arrays: dict[str, Array], shape: tuple[int, ...], found: list[_Found]
) -> ModelInversion:
    nearest = [each.solutions[0] if each.solutions else Estimate(math.nan, math.nan) for each in found]
    status = [("none", "ok", "several")[min(len(each.solutions), 2)] for each in found]
    places = [", ".join(f"{name} = {array.flat[i]:g}" for name, array in arrays.items()) for i in range(len(found))]
    notes = [
        f"at {place}, " * bool(place) + note for place, each in zip(places, found, strict=True) for note in each.notes
    ]
    if "several" in status:
        notes.insert(
            0, f"more than one {search.unknown} {search.goal}: the nearest is given, with the others beside it"
        )
    return ModelInversion(
        nu=2 * search.target,
        unknown=search.unknown,
        points=arrays,
        values=np.reshape([each.value for each in nearest], shape),
        errors=np.reshape([each.error for each in nearest], shape),
        status=np.reshape(status, shape),
        conditions=np.reshape([each.conditions for each in found], shape),
        others=tuple(tuple(other.value for other in each.solutions[1:]) for each in found),
        notes=tuple(notes),
    )
