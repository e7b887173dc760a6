"""What every figure shares: a canvas that needs no screen, and a file written whole or not at all."""

import io

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.files import PathLike, check_writable, replacing
from qhawkes.theory.errors import InputError

_SUFFIXES = (".png", ".pdf", ".svg")
_DOTS_PER_INCH = 120


def check_destination(path: PathLike) -> None:
    """Refuse a plot file that could not be written. Call it before long work."""
    if check_writable(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw {path}: end its name with one of {', '.join(_SUFFIXES)}")


class _NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_DOTS_PER_INCH)
        return image.getvalue()


def new_figure(*, size: tuple[float, float], description: str = "") -> Figure:
    """Return an empty figure. Its `description` (parameters, seed) becomes the title in a saved file's metadata."""
    figure = _NotebookFigure(figsize=size, layout="constrained")
    figure.set_label(description)
    return figure


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure, whole or not at all."""
    check_destination(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=_DOTS_PER_INCH, metadata={"Title": figure.get_label()})


def decimal_ticks(axis: Axis, multiples: tuple[int, ...] = (1, 2, 5)) -> None:
    """Label a logarithmic axis in decimals, at these multiples of each power of ten and nowhere else."""
    axis.set_major_locator(LogLocator(subs=multiples))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def even_scale(values: Array) -> str:
    """Choose the scale on which the values are more evenly spaced."""
    if len(values) < 3 or values[0] <= 0:
        return "linear"
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return "log" if logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean() else "linear"


def plain(text: str) -> str:
    """Guard user's text in a label, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")
