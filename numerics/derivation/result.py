"""What `derive` returns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from qhawkes.numerics.common.display import Block
from qhawkes.numerics.common.results import ErrorKind, Result

if TYPE_CHECKING:
    from qhawkes.numerics.derivation.equations import LimitEquations


class Derived(Result, list[Path]):
    """The list of the files that `derive` wrote, or that `check_derivation` found out of date.

    For a model, `as_dict()` also has the "limit" and the "linear_noise", and a notebook shows their equations. They are
    printed too if no file was asked for.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes, derive
    >>> derive(model=ZHawkes(hawkes_norm=0.5, zumbach_norm=0.1)).as_dict()["limit"]["drift"]
    {'h': 'beta*n_h*(baseline + h + z^2) - beta*h', 'z': '-omega*z'}
    """

    def __init__(
        self, paths: Iterable[Path] = (), *, is_check: bool = False, equations: LimitEquations | None = None
    ) -> None:
        super().__init__(paths)
        self._is_check, self._equations = is_check, equations

    @property
    def error_kind(self) -> ErrorKind:
        """A derivation is symbolic."""
        return "none"

    def _blocks(self) -> Iterator[Block]:
        if self._equations:
            yield from self._equations.blocks
        yield from map(str, self)
        if self._is_check and not self:
            yield "Every derived file is up to date."

    def _shown(self) -> list[Block]:
        return list(self._blocks())  # without the line on errors: there is no number here

    def summary(self) -> str:
        """Return the paths, one a line so that a script can read them, or else the equations."""
        return "\n".join(map(str, self)) if self else super().summary()

    def __repr__(self) -> str:
        return self.summary() if self._equations and not self else list.__repr__(self)

    def _json(self) -> dict[str, object]:
        paths: dict[str, object] = {"stale" if self._is_check else "files": list(map(str, self))}
        return paths | (self._equations.fields if self._equations else {})
