"""A sweep over any parameters of any model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array, Integers
from qhawkes.numerics.common.files import PathLike
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.common.values import Number, as_integer, positive
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.writing import model_text
from qhawkes.numerics.moments.intensity import MOST_ORDER
from qhawkes.numerics.study.blocks import run_sweep
from qhawkes.numerics.study.journal import COLUMNS
from qhawkes.numerics.study.outcomes import Outcome, TailSolver, check_study, moment_at
from qhawkes.numerics.study.result import CONDITIONS, STATUSES, ModelSweep
from qhawkes.numerics.study.zhawkes_points import check_count, real_array
from qhawkes.numerics.tail.request import Continuation
from qhawkes.theory.errors import InputError, NoAnswerError

# Chosen. A block starts cold, and a kill loses it. So it is long only where a point takes milliseconds.
_LONG_BLOCK, _SHORT_BLOCK, _FEW_TERMS = 100, 10, 3
_TOLERANCE = 1e-6  # chosen: the relative error of mu at which refinement stops, far below what a plot shows


@dataclass(frozen=True, kw_only=True)
class _Question:
    """What is asked at each point. It travels to the workers."""

    model: Model
    names: tuple[str, ...]
    of: str | None
    moment: int | None
    scale: Fraction | None
    seed: int

    @property
    def text(self) -> str:
        """All that the answers depend on, but for the points."""
        return f"{model_text(self.model)}{self.names} {self.of} {self.moment} {self.scale} {self.seed}"

    @on_one_thread()
    def outcomes(self, rows: Array, progress: Progress | None) -> list[Outcome]:
        """Solve some points in their order, each from the one before."""
        solve = (
            TailSolver(self.model, self.of, self.seed, Continuation(tolerance=_TOLERANCE), progress)
            if self.moment is None
            else partial(moment_at, self.model, order=self.moment, of=self.of, scale=self.scale)
        )
        found = []
        for done, row in enumerate(rows.tolist()):
            if progress:
                progress(done / len(rows))
            found.append(solve(dict(zip(self.names, row, strict=True))))
        return found

    def __call__(self, rows: Array, progress: Progress | None) -> Array:
        found = self.outcomes(rows, progress)
        results = [(o.value, o.error, CONDITIONS.index(o.conditions), STATUSES.index(o.status)) for o in found]
        return np.reshape(results, (-1, COLUMNS))


def _block_size(model: Model) -> int:
    try:
        general = model.as_qhawkes()
    except (InputError, NoAnswerError):  # It has no kernels, so its conditions take the exact tests at every point.
        return _SHORT_BLOCK
    kernels = filter(None, (general.hawkes, *general.zumbach))
    terms = sum(len(kernel.rates) if isinstance(kernel, Exponentials) else math.inf for kernel in kernels)
    return _LONG_BLOCK if terms <= _FEW_TERMS else _SHORT_BLOCK


def point_arrays(values: Mapping[str, ArrayLike], *, as_grid: bool) -> dict[str, Array]:
    """Return the values of each parameter at every point: in all their combinations, or else as they broadcast."""
    if not isinstance(values, Mapping) or not values:
        raise InputError('name the parameters to vary, each with its values, as in {"baseline": [1, 2]}')
    arrays = [np.atleast_1d(real_array(entry, str(name))) for name, entry in values.items()]
    try:
        arrays = list(np.ix_(*arrays)) if as_grid else arrays
        count = math.prod(np.broadcast_shapes(*(array.shape for array in arrays)))
    except ValueError:
        wanted = "a flat list" if as_grid else "the same number"
        raise InputError(f"give each parameter {wanted} of values") from None
    if not count:
        raise InputError("a parameter has no values: give each at least one")
    check_count(count)
    return {name: array.astype(float) for name, array in zip(values, np.broadcast_arrays(*arrays), strict=True)}


def serpentine(shape: tuple[int, ...]) -> Integers:
    """Return the flat places of a grid in an order in which each is next to the one before.

    >>> serpentine((2, 3))
    array([0, 1, 2, 5, 4, 3])
    """
    steps = np.arange(math.prod(shape))
    places = [
        np.where(steps // math.prod(shape[axis:]) % 2, shape[axis] - 1 - place, place)
        for axis, place in enumerate(np.unravel_index(steps, shape))
    ]
    return np.asarray(np.ravel_multi_index(places, shape))


def model_sweep(
    model: Model,
    *,
    vary: Mapping[str, ArrayLike] | None = None,
    points: Mapping[str, ArrayLike] | None = None,
    of: str | None = None,
    moment: int | None = None,
    scale: Number | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> ModelSweep:
    """Return the tail exponent mu of any model, or a stationary moment, at many values of its parameters.

    Each point is solved as `model_tail` would, to about six digits and from its neighbour's solution. Its conditions
    are tested there, or else simulated there, which takes seconds. No point raises: read `status`.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel
    vary : mapping from a parameter to its values
        Every combination is solved. The results have an axis for each parameter.
    points : mapping from a parameter to its values
        In place of `vary`: the columns of a table, with a point in each row.
    of : str, optional
        As for `model_tail`.
    moment : int, optional
        The order of a stationary moment to give in place of mu, as `intensity_moments` does.
    scale : number, optional
        The scale T of that moment, in place of the limit.
    seed : int
        Of the particles and the simulation, at each point that needs them.
    out, progress
        As for `sweep`.
    executor : concurrent.futures.Executor, optional
        Where to run. The default is one core, as Python does the work. A pool of processes uses more.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> model = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.25)
    >>> model_sweep(model, vary={"baseline": [1, 2], "zumbach_norm": [0.25, 0.5]}, moment=1).values
    array([[ 4., inf],
           [ 8., inf]])
    """
    if (vary is None) == (points is None):
        raise InputError("give either vary, for a grid, or points, for a table")
    if scale is not None and moment is None:
        raise InputError("only a moment takes a scale: ask for one, or leave the scale out for the tail of the limit")
    arrays = point_arrays(vary or points or {}, as_grid=points is None)
    check_study(model, arrays, of)
    question = _Question(
        model=model,
        names=tuple(arrays),
        of=of,
        moment=None if moment is None else as_integer(moment, "moment", least=1, most=MOST_ORDER),
        scale=None if scale is None else positive(scale, "scale"),
        seed=as_integer(seed, "seed"),
    )
    stacked = np.stack(list(arrays.values()), -1)
    order = serpentine(shape := stacked.shape[:-1])
    rows = stacked.reshape(-1, len(arrays))[order]

    def assemble(results: Array) -> ModelSweep:
        values, error, conditions, status = results[np.argsort(order)].T.reshape(COLUMNS, *shape)
        return ModelSweep(
            points=arrays,
            values=values,
            error=error,
            status=np.array(STATUSES)[status.astype(int)],
            conditions=np.array(CONDITIONS)[conditions.astype(int)],
            moment=question.moment,
        )

    size, task = _block_size(model), None if out is None else question.text
    swept = run_sweep(
        question, rows, assemble, size=size, threads=1, out=out, task=task, executor=executor, progress=progress
    )
    if np.isnan(swept.values).all():  # The journal has no room for reasons, so one point is asked again.
        place, note = 0, "no point has a number; at the first, "
    elif (invalid := np.flatnonzero(swept.status == "invalid")).size:
        place, note = invalid[0], f"the first invalid point is number {invalid[0] + 1}: "
    else:
        return swept
    return replace(swept, notes=(note + question.outcomes(rows[order == place], None)[0].reason,))
