"""A sweep of ZHawkes over n_H, n_Z and chi: the fast case, in which a compiled solver takes whole blocks."""

from concurrent.futures import Executor
from functools import partial

from numpy.typing import ArrayLike

from qhawkes.numerics.common.executors import cores
from qhawkes.numerics.common.files import PathLike
from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.study.blocks import run_sweep
from qhawkes.numerics.study.zhawkes_points import TailExponents, assemble, solve_points, stack_points

_BLOCK = 100  # points in one task; the journal of a killed sweep is in blocks of this size


def sweep(
    model: Model | None = None,
    *,
    hawkes_norm: ArrayLike | None = None,
    zumbach_norm: ArrayLike | None = None,
    chi: ArrayLike | None = None,
    out: PathLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> TailExponents:
    """Solve many points of ZHawkes in parallel. The arguments broadcast, and the result is that of `tail_exponents`.

    Parameters
    ----------
    model : ZHawkes, optional
        Gives each parameter that is not swept.
    hawkes_norm, zumbach_norm, chi : array_like
        For a grid, give each its own axis, as `numpy.ix_` does.
    out : path, optional
        A CSV file for the results. Until it is written, finished points are kept in `out` + ".partial", and the same
        call resumes from there.
    executor : concurrent.futures.Executor, optional
        Where to run. The default is a thread on each core.
    progress : callable, optional
        Called with the fraction that is done.

    Examples
    --------
    >>> sweep(hawkes_norm=[0, 0.5], zumbach_norm=0.5, chi=1).nu.round(9)
    array([3., 2.])
    """
    points = stack_points(model, hawkes_norm, zumbach_norm, chi)
    rows, named = points.reshape(-1, 3), partial(assemble, points)
    return run_sweep(
        solve_points, rows, named, size=_BLOCK, threads=cores(), out=out, executor=executor, progress=progress
    )
