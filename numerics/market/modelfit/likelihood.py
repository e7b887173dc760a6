"""The data as rows, and the compiled likelihood of a recursion on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qhawkes.numerics.common.arrays import Array, Integers, Mask
from qhawkes.numerics.market.modelfit.code import compiled_pass
from qhawkes.theory.likelihood.recursion import Recursion

OPENING = -1  # the kind of the row that opens a session
WAITING = 2**30  # that of a row in which time passes, and nothing happens


@dataclass(frozen=True, kw_only=True, eq=False)
class DataRows:
    """What a recursion reads, in order. A row is an opening, an observation or a wait.

    Attributes
    ----------
    kinds, gaps, values : ndarray
        Its kind, the time since the row before, and its mark or return.
    slots : ndarray
        Its piece of the day. One more than the last piece stands for a burn-in, whose terms do not count.
    groups : ndarray
        Its cluster, for the standard errors.
    shares : ndarray
        The share of the time that each piece of the day takes.
    """

    kinds: Integers
    gaps: Array
    values: Array
    slots: Integers
    groups: Integers
    shares: Array = field(default_factory=lambda: np.ones(1))

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def pieces(self) -> int:
        return len(self.shares)

    @cached_property
    def observed(self) -> Mask:
        return (self.kinds != OPENING) & (self.kinds != WAITING)

    @cached_property
    def counted(self) -> Mask:
        return self.observed & (self.slots < self.pieces)

    @cached_property
    def observations(self) -> int:
        return int(np.count_nonzero(self.counted))

    @property
    def sessions(self) -> int:
        return int(np.count_nonzero(self.kinds == OPENING))

    def take(self, places: Integers | slice) -> DataRows:
        return replace(
            self, **{name: getattr(self, name)[places] for name in ("kinds", "gaps", "values", "slots", "groups")}
        )

    def first(self, observations: int) -> DataRows:
        """Return the rows up to so many observations, if that is at most half of them."""
        if 2 * observations > self.observations:
            return self
        return self.take(slice(np.flatnonzero(self.counted)[observations]))

    def after_burn_in(self, count: int) -> DataRows:
        """Let the first observations of each session move the state, and no more."""
        if not count:
            return self
        before: Integers = np.cumsum(self.observed) - self.observed
        before -= np.maximum.accumulate(np.where(self.kinds == OPENING, before, 0))
        return replace(self, slots=np.where(before < count, self.pieces, self.slots))

    def parts(self, fineness: int) -> Integers:
        """Return the number of rows that `cut` makes of each: `fineness`, and more for a gap above the mean."""
        return np.where(self.gaps > 0, np.ceil(fineness * np.maximum(self.gaps / self.gaps.mean(), 1)), 1).astype(
            np.int64
        )

    def cut(self, fineness: int) -> DataRows:
        """Cut each gap by waits. The parts grow along it, as the state moves fastest just after an event."""
        parts = self.parts(fineness)
        owners = np.repeat(np.arange(len(self)), parts)
        rank, count = np.arange(len(owners)) - (np.cumsum(parts) - parts)[owners], parts[owners]
        rows = self.take(owners)
        return replace(
            rows, gaps=rows.gaps * (2 * rank + 1) / count**2, kinds=np.where(rank + 1 < count, WAITING, rows.kinds)
        )


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood at a `vector`, with its gradient and minus its Hessian. It is -inf where they do not exist."""

    vector: Array
    value: float
    gradient: Array
    information: Array


class Likelihood:
    """A function of a vector: the free parameters and then, if the day has several pieces, a level for each.

    The factor of a piece is its level over the mean level. So the model's own baseline is the mean over the day.
    """

    def __init__(self, recursion: Recursion, rows: DataRows) -> None:
        self.recursion, self.rows, self.count = recursion, rows, len(recursion.parameters)
        self.levels = rows.pieces if rows.pieces > 1 else 0
        self._filter = compiled_pass(recursion, with_derivatives=False)
        self._differentiate = compiled_pass(recursion, with_derivatives=True)
        self._data = [np.ascontiguousarray(part, np.int64) for part in (rows.slots, rows.kinds)]
        self._data += [np.ascontiguousarray(part, float) for part in (rows.gaps, rows.values)]
        self._constants = np.zeros(self.count + 1 + len(recursion.state))
        self._shapes = np.ones(rows.pieces + 1)
        self._pace = np.array([rows.gaps.mean()])
        self._fixed = [part.ctypes.data for part in (self._pace, self._constants, self._shapes, *self._data)]
        high, low = (
            outer(np.arange(self.count + 1), np.arange(self.count + 1))
            for outer in (np.maximum.outer, np.minimum.outer)
        )
        self._hessian = self.count + 2 + high * (high + 1) // 2 + low  # the places of its entries among the sums

    def with_levels(self, values: Array) -> Array:
        """Return the vector of these parameters in a flat day."""
        return np.append(values, np.ones(self.levels)) if self.levels else values

    def factors(self, vector: Array) -> Array:
        """Return the factor of each piece of the day."""
        levels = vector[self.count :]
        return levels / (levels @ self.rows.shares) if self.levels else np.ones(1)

    def _pass(self, vector: Array, *, derivatives: bool, records: tuple[Array, Integers] | None = None) -> Array:
        """Return the sums of each piece of the day."""
        self._constants[: self.count] = vector[: self.count]
        if self.levels:
            self._shapes[:-1] = self.factors(vector)
        sums = np.zeros((self.rows.pieces + 1, self._hessian[-1, -1] + 1 if derivatives else 1))
        kept = (None, None) if records is None else (records[0].ctypes.data, records[1].ctypes.data)
        function = self._differentiate if derivatives else self._filter
        function(*self._fixed[:3], sums.ctypes.data, *kept, *self._fixed[3:], len(self.rows), records is not None)
        return sums[:-1]

    def value(self, vector: Array, start: Array | None = None) -> float:
        """Return the log-likelihood, if sessions open at the model's own start or at this state."""
        self._constants[self.count :] = 0.0 if start is None else np.append(1.0, start)
        total = float(self._pass(vector, derivatives=False).sum())
        return total if math.isfinite(total) else -math.inf

    def outputs(self, vector: Array) -> dict[str, Array]:
        """Return the "term" of each row, and the outputs of the recursion. They are 0 in a row that has none."""
        names = ["term", *self.recursion.output_names]
        records = np.zeros((len(self.rows), len(names)))
        self._constants[self.count :] = 0.0
        self._pass(vector, derivatives=False, records=(records, np.arange(len(self.rows), dtype=np.int64)))
        return dict(zip(names, records.T, strict=True))

    def by_levels(self, vector: Array) -> Array:
        """Return the derivatives of the factors, in rows, by the levels."""
        mean = vector[self.count :] @ self.rows.shares
        return (np.eye(self.levels) - np.outer(self.factors(vector), self.rows.shares)) / mean

    def __call__(self, vector: Array) -> Evaluation:
        sums, count = self._pass(vector, derivatives=True), self.count
        total = sums.sum(axis=0) if self.levels else sums[0]
        gradient, hessian = total[1 : 1 + count], total[self._hessian[:-1, :-1]]
        if not np.isfinite(total).all():
            return Evaluation(vector, -math.inf, np.zeros(len(vector)), np.eye(len(vector)))
        if self.levels:
            slopes, mixed = self.by_levels(vector), sums[:, self._hessian[-1]]
            of_levels, beside = sums[:, 1 + count] @ slopes, slopes.T @ mixed[:, :-1]
            bending = np.outer(of_levels, self.rows.shares) / (vector[count:] @ self.rows.shares)
            among = (slopes.T * mixed[:, -1]) @ slopes - bending - bending.T
            gradient, hessian = np.append(gradient, of_levels), np.block([[hessian, beside.T], [beside, among]])
        return Evaluation(vector, float(total[0]), gradient, -hessian)

    def scores(self, vector: Array, groups: Integers) -> Array:
        """Return the gradient of the terms of each group of rows."""
        slots = self.rows.pieces + 1
        records = np.zeros((int(groups.max()) + 1, slots, self.count + 1))
        self._pass(vector, derivatives=True, records=(records, np.asarray(groups * slots + self.rows.slots, np.int64)))
        if not self.levels:
            return records[:, 0, :-1]
        return np.hstack([records[:, :-1, :-1].sum(axis=1), records[:, :-1, -1] @ self.by_levels(vector)])
