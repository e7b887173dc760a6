"""What the parts of a calibration's result have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from qhawkes.numerics.common.results import ErrorKind, Result


@dataclass(frozen=True, kw_only=True, eq=False)
class Part(Result):
    """A result whose JSON is its fields, save those that `repr` leaves out."""

    @property
    def error_kind(self) -> ErrorKind:
        """Errors are one standard error."""
        return "one sigma"

    def _json(self) -> Mapping[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.repr}


def generator(seed: int, purpose: str, task: int) -> np.random.Generator:
    """Return random numbers of a task's own, which do not depend on where or when it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(task, *purpose.encode())))
