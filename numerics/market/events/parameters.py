"""The parameters of the fitted intensity. With marks xi of mean square 1, and sums over the past events s,

    lambda(t) = floor(t) + sum_j n_j beta_j sum xi^2 exp(-beta_j (t - s)) + n_Z (U + shift)^2,
    U(t) = sqrt(2 omega) sum xi exp(-omega (t - s)).

Opening the square gives the paper's terms: Z^2, a leverage kernel that decays at the rate omega, and the constant
n_Z shift^2, which belongs to the baseline. Written as a square, the intensity is positive after any history.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qhawkes.numerics.common.arrays import Array

# The last three places of a vector that has a Zumbach term.
ZUMBACH_NORM, LOG_OMEGA, SHIFT = -3, -2, -1


@dataclass(frozen=True, kw_only=True, eq=False)
class Parameters:
    """A vector, in units of the mean gap between events, and its layout.

    It holds the floor of each piece of the day; n_j and log beta_j for each Hawkes term; and, with a Zumbach term,
    n_Z, log omega and the shift. Without `leverage` the shift stays at zero.
    """

    vector: Array
    pieces: int
    terms: int = 0
    zumbach: bool = False
    leverage: bool = False

    @property
    def norm_places(self) -> slice:
        """Where the norms are: those of the Hawkes terms, then n_Z. Each is followed by the log of its rate."""
        return slice(self.pieces, self.pieces + 2 * (self.terms + self.zumbach), 2)

    @property
    def rate_places(self) -> slice:
        return slice(self.pieces + 1, self.pieces + 2 * (self.terms + self.zumbach), 2)

    @property
    def floors(self) -> Array:
        return self.vector[: self.pieces]

    @property
    def norms(self) -> Array:
        return self.vector[self.norm_places]

    @property
    def rates(self) -> Array:
        """Each beta_j, then omega."""
        return np.exp(self.vector[self.rate_places])

    @property
    def hawkes_norms(self) -> Array:
        return self.norms[: self.terms]

    @property
    def hawkes_rates(self) -> Array:
        return self.rates[: self.terms]

    @property
    def zumbach_norm(self) -> float:
        return float(self.vector[ZUMBACH_NORM]) if self.zumbach else 0.0

    @property
    def omega(self) -> float:
        """Without a Zumbach term any rate will do, and it is 1."""
        return math.exp(self.vector[LOG_OMEGA]) if self.zumbach else 1.0

    @property
    def shift(self) -> float:
        return float(self.vector[SHIFT]) if self.zumbach else 0.0

    @property
    def leverage_amplitude(self) -> float:
        """L(0), from the cross term 2 n_Z shift U of the square."""
        return 2 * self.zumbach_norm * self.shift * math.sqrt(2 * self.omega)

    @property
    def baselines(self) -> Array:
        """The intensity with no history, in each piece of the day."""
        return self.floors + self.zumbach_norm * self.shift**2

    @property
    def count(self) -> int:
        """The number of parameters that are fitted."""
        return len(self.vector) - (self.zumbach and not self.leverage)

    def at(self, vector: Array) -> Parameters:
        """Return other values in the same layout."""
        return replace(self, vector=vector)

    def with_floors(self, floors: Array) -> Parameters:
        """Return the same kernels over another baseline, which may have other pieces."""
        return replace(self, vector=np.append(floors, self.vector[self.pieces :]), pieces=len(floors))

    def with_term(self, log_rate: float) -> Parameters:
        """Put a Hawkes term of zero norm before the others."""
        return replace(self, vector=np.insert(self.vector, self.pieces, [0.0, log_rate]), terms=self.terms + 1)

    def without_term(self, term: int) -> Parameters:
        place = self.pieces + 2 * term
        return replace(self, vector=np.delete(self.vector, [place, place + 1]), terms=self.terms - 1)

    def with_zumbach(self, log_omega: float, *, leverage: bool) -> Parameters:
        """Add a Zumbach term of zero norm to a linear model."""
        return replace(self, vector=np.append(self.vector, [0.0, log_omega, 0.0]), zumbach=True, leverage=leverage)

    def fastest_first(self) -> Parameters:
        """Sort the Hawkes terms by their rates, with those of zero norm last."""
        vector = self.vector.copy()
        pairs = vector[self.pieces : self.pieces + 2 * self.terms].reshape(-1, 2)
        pairs[:] = pairs[np.lexsort((-pairs[:, 1], pairs[:, 0] == 0))]
        return self.at(vector)
