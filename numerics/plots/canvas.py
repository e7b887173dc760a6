"""What every figure shares: a canvas that needs no screen, and a file written whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib.figure import Figure

from qhawkes.numerics.common.files import PathLike, check_writable, replacing
from qhawkes.theory.errors import InputError

_SUFFIXES = (".png", ".pdf", ".svg")


def check_destination(path: PathLike) -> None:
    """Refuse a plot file that could not be written. Call it before long work."""
    if check_writable(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw {path}: end its name with one of {', '.join(_SUFFIXES)}")


@contextmanager
def canvas(path: PathLike, *, size: tuple[float, float], description: str = "") -> Iterator[Figure]:
    """Yield a figure, then save it with `description` (parameters, seed) as the title in its metadata."""
    check_destination(path)
    figure = Figure(figsize=size, layout="constrained")
    yield figure
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=120, metadata={"Title": description})


def plain(text: str) -> str:
    """Guard user's text in a label, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")
