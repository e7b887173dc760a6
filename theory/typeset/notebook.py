"""Showing a stage of a derivation in a notebook, as its equations."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from qhawkes.theory.typeset.document import Equation
from qhawkes.theory.typeset.layout import aligned, lines


def displayed(equations: Iterable[Equation]) -> str:
    """Return equations as one formula for a notebook."""
    return f"$${aligned(lines(list(equations), share=False))}$$"


class Displayed(ABC):
    """A value that a notebook shows as LaTeX."""

    @abstractmethod
    def _equations(self) -> Iterable[Equation]:
        """Yield the equations that describe the value."""

    def _repr_latex_(self) -> str:
        return displayed(self._equations())
