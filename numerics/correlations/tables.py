"""C, D and K as tables to print."""

from __future__ import annotations

from collections.abc import Mapping

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Rows
from qhawkes.numerics.common.estimate import with_error

_WIDEST_MATRIX = 4

# Values with their errors, by a word that tells them apart, such as "exact". A lone entry has the word "".
Series = Mapping[str, tuple[Array, Array]]


def _labels(numbers: Array) -> list[str]:
    return [f"{number:.10g}" for number in numbers]


def curve_table(name: str, lags: Array, curves: Series, *, bin_width: Array | None = None) -> Rows:
    """Return functions of one lag, side by side."""
    columns = {"lag": _labels(lags)}
    if bin_width is not None and bin_width.any():
        columns["bin width"] = _labels(bin_width)
    for kind, (values, errors) in curves.items():
        columns[f"{name} {kind}".strip()] = list(map(with_error, values, errors))
    return Rows(list(zip(*columns.values(), strict=True)), list(columns))


def matrix_table(name: str, lags: Array, matrices: Series) -> Rows:
    """Return symmetric functions of two lags: as a square if there is one and it is small, else a pair a line."""
    labels, size = _labels(lags), range(len(lags))
    cells = [[[with_error(v[i, j], e[i, j]) for j in size] for i in size] for v, e in matrices.values()]
    if len(cells) == 1 and len(lags) <= _WIDEST_MATRIX:
        return Rows([(labels[i], *cells[0][i]) for i in size], (name, *labels))
    rows = [(labels[i], labels[j], *(matrix[i][j] for matrix in cells)) for i in size for j in size[i:]]
    return Rows(rows, ("lag 1", "lag 2", *(f"{name} {kind}".strip() for kind in matrices)))


def pair_columns(lags: Array) -> dict[str, Array]:
    """Return the first columns of a frame with a row for each pair of lags, in the order of a flattened matrix."""
    return {"lag_1": lags.repeat(len(lags)), "lag_2": lags[None].repeat(len(lags), axis=0).ravel()}
