"""What the norms of a model's kernels say, before any correlation is computed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from qhawkes.numerics.common.display import Block, Formula, Rows
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.common.values import Number
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.positivity import Positivity, check_positivity


@dataclass(frozen=True, kw_only=True)
class KernelNorms(Result):
    """The norms n_H and n_Z, their sum `trace`, the stationary mean (infinite unless Tr K < 1), and the positivity."""

    hawkes_norm: float
    zumbach_norm: float
    trace: float
    mean_intensity: float
    positivity: Positivity

    @property
    def error_kind(self) -> ErrorKind:
        """The norms are closed forms."""
        return "exact"

    def _blocks(self) -> Iterator[Block]:
        fails = "Tr K < 1 fails: no stationary state has a baseline and a finite mean"
        yield Rows(
            [
                (Formula("n_H", "n_H"), f"{self.hawkes_norm:.12g}"),
                (Formula("n_Z", "n_Z"), f"{self.zumbach_norm:.12g}"),
                (Formula("Tr K", r"\mathrm{Tr}\,K"), f"{self.trace:.12g}"),
                ("mean intensity", f"{self.mean_intensity:.12g}"),
                ("stationarity", "Tr K < 1 holds" if self.trace < 1 else fails),
                ("positivity", f"{self.positivity.verdict}: {self.positivity.reason}"),
            ]
        )

    def _json(self) -> dict[str, object]:
        return {
            "n_h": self.hawkes_norm,
            "n_z": self.zumbach_norm,
            "trace": self.trace,
            "mean_intensity": self.mean_intensity,
            "finite_mean": self.trace < 1,
            "positivity": vars(self.positivity),
        }


def kernel_norms(model: Model, *, scale: Number = 1) -> KernelNorms:
    """Return the norms of a model given by kernels, its mean intensity, and whether that stays positive at the scale T.

    Examples
    --------
    >>> from qhawkes.numerics import ZHawkes
    >>> kernel_norms(ZHawkes(hawkes_norm=0.5, zumbach_norm=0.25)).mean_intensity
    4.0
    """
    check_model(model)
    kernels = model.as_qhawkes().at_scale(scale)
    return KernelNorms(
        hawkes_norm=kernels.hawkes_norm,
        zumbach_norm=kernels.zumbach_norm,
        trace=kernels.trace,
        mean_intensity=kernels.mean_intensity if kernels.trace < 1 else math.inf,
        positivity=check_positivity(kernels),
    )
