"""The tail of any model, as a result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.tail.conditions import Conditions, are_simulated, condition_rows, conditions_json
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.whole_moments.bracket import Bracket

if TYPE_CHECKING:
    from qhawkes.numerics.simulation.splitting.api import SimulatedTail

INTENSITY = "lambda"
_WORDING = ("observed", "has_returns", "is_limit", "simulation", "is_doubted")  # fields that are not in the JSON


@dataclass(frozen=True, kw_only=True)
class ModelTail(Result):
    """The cumulative tail exponent of the limit: P(|X| > v) ~ v^(-mu), where X is the observed quantity.

    Attributes
    ----------
    mu, error : float
        The estimate with the smallest error, or the root that a simulation agrees with. `mu` is NaN if there is only a
        bracket, and infinite if there is no power tail.
    method : str
    lower, upper : float
        Whole numbers with lower < mu <= upper: E[|X|^lower] is finite and E[|X|^upper] is not. `upper` is infinite if
        no infinite moment was found.
    estimates : dict
        Each method that gave an estimate, with its value and error.
    a_star, a_star_error : float
        The mean of H / Z^2 at large Z^2 and its error, from the ZHawkes solver only; otherwise NaN.
    seed : int or None
        That of the particles and of the simulation.
    conditions : mapping
        For "dominant", "stable", "reached" and "seen", its `status` and the `reason`. The status is "shown" by an exact
        test, "simulated" if the answer rests on a simulation instead, or "failed" if that is why there is no tail.
    simulation : SimulatedTail or None
        The simulation of the whole process, if one was run.
    notes : tuple of str
    observed : str
        X, as text.
    has_returns : bool
        Whether the model has a price, so that nu is the exponent of its returns if X is the intensity.
    is_limit : bool
        Whether the model depends on the scale T, so that its tail at a finite T may differ.
    is_doubted : bool
        Whether a rate or a variance may turn negative, as one of the `notes` then says.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes, model_tail
    >>> tail = model_tail(ZHawkes(hawkes_norm=0, zumbach_norm=0.25))
    >>> tail.mu, tail.nu, tail.lower, tail.upper
    (2.5, 5.0, 2, 3)
    """

    mu: float
    error: float
    method: str
    lower: float
    upper: float
    estimates: dict[str, tuple[float, float]]
    a_star: float = math.nan
    a_star_error: float = math.nan
    seed: int | None = None
    conditions: Conditions = field(default_factory=dict)
    simulation: SimulatedTail | None = field(default=None, compare=False, repr=False)
    notes: tuple[str, ...] = ()
    observed: str = INTENSITY
    has_returns: bool = True
    is_limit: bool = True
    is_doubted: bool = False

    @property
    def nu(self) -> float:
        """2 mu: the cumulative exponent of returns whose variance is X. Its error is twice `error`."""
        return 2 * self.mu

    @property
    def error_kind(self) -> ErrorKind:
        """What `error` means."""
        if self.method in ("particles", "simulation") and math.isfinite(self.mu):
            return "three sigma"
        if are_simulated(self.conditions):
            return "simulated"
        return "bound" if self.error > 0 else "exact"

    def cautions(self) -> tuple[str, ...]:
        """Return the notes."""
        return self.notes

    def rows(self) -> list[tuple[str, str]]:
        """Return the result as labelled lines of text."""
        rows = [] if self.observed == INTENSITY else [("observed", f"X = {self.observed}")]
        limit = [("holds for", "the limit of large T; `moments --scale T` gives the moments at a finite T")]
        last = [*([] if self.seed is None else [("seed", str(self.seed))]), *(limit if self.is_limit else [])]
        last += [("simulation", self.simulation.description)] if self.simulation else []
        last += condition_rows(self.conditions)
        if math.isinf(self.mu):
            so_far = ", as far as the simulation saw" if self.method == "simulation" else ""
            return [
                *rows,
                ("mu", f"infinite: there is no power tail{so_far}"),
                ("finite moments", f"all{so_far}"),
                *last,
            ]
        name, returns = "|X|", "of sqrt|X|"
        if self.observed == INTENSITY:
            name, returns = INTENSITY, "of returns" if self.has_returns else "of sqrt(lambda)"
        closed = math.isfinite(self.upper)
        bracket = f"{self.lower:g} < mu" + (f" <= {self.upper:g}" if closed else "")
        rows += [(f"mu by {method}", with_error(*estimate)) for method, estimate in self.estimates.items()]
        if self.estimates:
            rows.append((f"nu = 2 mu (cumulative, {returns})", with_error(self.nu, 2 * self.error)))
        else:
            rows.append(("bracket from the moments", bracket))
        finite = f"up to E[{name}^{self.lower:g}]" + ("" if self.upper == self.lower + 1 else ", at least")
        rows.append(("finite moments", finite if self.lower else "none" if self.upper == 1 else "none for certain"))
        return [*rows, *last]

    def _blocks(self) -> Iterator[Block]:
        yield Rows(self.rows())

    def _json(self) -> dict[str, object]:
        """The keys are those of a `TailExponent`."""
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in _WORDING}
        own |= {"conditions": conditions_json(self.conditions), "seen": self.simulation and self.simulation.seen}
        estimates = {method: {"mu": mu, "error": error} for method, (mu, error) in self.estimates.items()}
        shared = {"finite_moments": self.lower, "exponents": "cumulative", "nearest_limit": None}
        return {"mu": self.mu, "nu": self.nu, **own, "estimates": estimates, **shared}


def power_tail(mu: Estimate, method: str, *notes: str, bracket: Bracket | None = None) -> ModelTail:
    """Return the result for an estimate by one method. The bracket is that of its error, unless one is known."""
    bracket = bracket or Bracket.around(mu)
    value, error = float(mu.value), float(mu.error)
    return ModelTail(
        mu=value,
        error=error,
        method=method,
        lower=bracket.lower,
        upper=bracket.upper,
        estimates={method: (value, error)},
        notes=(*notes, *["the mean is infinite"] * (bracket.upper == 1), *bracket.notes),
    )


def no_power_tail(method: str, *notes: str) -> ModelTail:
    """Return the result for a model that has all its moments."""
    return ModelTail(mu=math.inf, error=0.0, method=method, lower=math.inf, upper=math.inf, estimates={}, notes=notes)
