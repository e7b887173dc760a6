"""A sweep as a result: what all of them share, and that of any model."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.results import ErrorKind, PlottedResult, TabularResult
from qhawkes.numerics.common.tables import header_key

# Journals hold the places in these two lists.
STATUSES = ("ok", "no_power_tail", "not_stationary", "not_converged", "invalid", "no_answer", "infinite")
CONDITIONS = ("", "shown", "simulated", "doubted", "simulated and doubted")
RESULT_COLUMNS = ("error", "status", "conditions")
ESCAPE = "parameter "  # before the name of a parameter that another column has too

_WEAKNESSES = {
    "simulated": "rests on a simulation, as its conditions are not shown",
    "doubted": "holds only under a doubt, such as that a rate never turns negative",
}


class SweptPoints(PlottedResult, TabularResult):
    """Many points, each with a `status`. The summary counts them, and names the file `out` that holds them."""

    status: NDArray[np.str_]
    out: str | None

    @property
    def nu(self) -> Array:
        """2 mu: the cumulative exponent of returns whose variance is what is observed."""
        return 2 * self.mu  # type: ignore[attr-defined]

    def _counts(self) -> dict[str, int]:
        return dict(Counter(np.ravel(self.status).tolist()))

    def _blocks(self) -> Iterator[Block]:
        written = [] if self.out is None else [("written to", self.out)]
        yield Rows([*written, ("points", self.status.size), *self._counts().items()])

    def _json(self) -> dict[str, object]:
        return {"out": self.out, "points": self.status.size, "status": self._counts()}


@dataclass(frozen=True, kw_only=True)
class ModelSweep(SweptPoints):
    """The tail exponent mu, or a stationary moment, at many points. All the arrays have one shape.

    Attributes
    ----------
    points : dict
        The values of each parameter that was varied.
    values, error : array
        NaN where there is no answer.
    status : array of str
        "ok"; "no_power_tail" or, for a moment, "infinite"; or else "not_stationary", "not_converged", "no_answer" or
        "invalid", where there is no number.
    conditions : array of str
        For each number: "shown" by exact tests, "simulated" if a simulation at that point stands in for one, and
        "doubted" if a rate or a variance may turn negative. The last two can stand together.
    moment : int or None
        The order of the moment, or None for mu.
    out : str or None
        The file that was written.
    notes : tuple of str

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel, model_sweep
    >>> model = ProcessModel(state=["v"], flow={"v": "1 - k*v"}, noises={"W": {"v": "v"}}, parameters={"k": 1})
    >>> swept = model_sweep(model, vary={"k": [-1, 1, 2]})
    >>> swept.mu, swept.as_dict()["status"]
    (array([nan,  3.,  5.]), {'not_stationary': 1, 'ok': 2})
    """

    points: dict[str, Array]
    values: Array
    error: Array
    status: NDArray[np.str_]
    conditions: NDArray[np.str_]
    moment: int | None = None
    out: str | None = None
    notes: tuple[str, ...] = ()

    _drawn_by = "phase_diagram.draw_sweep"

    @property
    def mu(self) -> Array:
        """The `values`, if they are tail exponents."""
        if self.moment is not None:
            raise AttributeError("this is a sweep of a moment, so it has no mu: read its values")
        return self.values

    @property
    def error_kind(self) -> ErrorKind:
        """What `error` means. It is "simulated" if the conditions of any point are."""
        return "simulated" if self._count("simulated") else "bound"

    def _count(self, weakness: str) -> int:
        return int((np.char.find(self.conditions, weakness) >= 0).sum())

    def cautions(self) -> tuple[str, ...]:
        """Return the notes, and how many numbers have conditions that are not shown."""
        weak = ((self._count(name), text) for name, text in _WEAKNESSES.items())
        return (*self.notes, *(f"at {count} of the points, the number {text}" for count, text in weak if count))

    def _json(self) -> dict[str, object]:
        conditions = Counter(filter(None, np.ravel(self.conditions).tolist()))
        return {**super()._json(), "varied": list(self.points), "conditions": conditions, "notes": self.cautions()}

    def _columns(self) -> dict[str, Array]:
        own = {"mu" if self.moment is None else f"moment_{self.moment}": self.values}
        own |= {name: getattr(self, name) for name in RESULT_COLUMNS}
        taken = set(map(header_key, own))
        named = {ESCAPE * (header_key(name) in taken) + name: values for name, values in self.points.items()}
        return {name: np.ravel(values) for name, values in (named | own).items()}
