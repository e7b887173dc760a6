"""What the particles return."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace

from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.tail.conditions import Conditions, condition_rows


@dataclass(frozen=True, kw_only=True)
class ParticleEstimate(Result):
    """A quantity measured with particles.

    Attributes
    ----------
    value : float
    standard_error : float
        From the scatter of independent populations.
    bias : float
        The measured effects of the time step, the population's size, the start and any interpolation, added up.
    populations : int
        The number of populations behind the standard error.
    seed : int
    method : str
    conditions : mapping
        How each condition of the quantity stands, as for a `ModelTail`.

    Examples
    --------
    >>> ParticleEstimate(value=2.5, standard_error=0.25, bias=0.125, populations=16, seed=1).error
    0.875
    """

    value: float
    standard_error: float
    bias: float
    populations: int
    seed: int
    method: str = "resampled particles"
    conditions: Conditions = field(default_factory=dict, hash=False)

    @property
    def error(self) -> float:
        """Three standard errors plus the bias."""
        return 3 * self.standard_error + self.bias

    @property
    def error_kind(self) -> ErrorKind:
        """What `error` means."""
        return "three sigma"

    def _blocks(self) -> Iterator[Block]:
        rows = [("value", with_error(self.value, self.error)), ("method", self.method), ("seed", self.seed)]
        yield Rows([*rows, *condition_rows(self.conditions)])

    def _json(self) -> dict[str, object]:
        return {**asdict(self), "error": self.error}


def restated(measured: ParticleEstimate, value: float, error: float, scatter: float) -> ParticleEstimate:
    """Return a quantity that follows from a measured one. What its `scatter` leaves of its whole `error` is bias."""
    scatter = min(scatter, error / 3)
    return replace(measured, value=value, standard_error=scatter, bias=max(0.0, error - 3 * scatter))
