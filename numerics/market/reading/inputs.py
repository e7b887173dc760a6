"""What the readers take: files, folders and patterns, or one DataFrame."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias, Union

from qhawkes.theory.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

Sources: TypeAlias = Union[str, os.PathLike[str], Iterable[str | os.PathLike[str]], "DataFrame"]


def as_sources(paths: Sources, noun: str) -> list[object]:
    """Return one source, or several, as a list."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes) and not hasattr(paths, "columns")
    sources: list[object] = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not sources:
        raise InputError(f"no files: give the names of files or folders of {noun}")
    return sources
