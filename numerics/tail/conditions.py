"""How each condition of an exponent stands in a result, and why all hold for kernels and for QARCH."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Literal


@dataclass(frozen=True)
class Condition:
    """Whether a condition is "shown", "simulated" or has "failed", and the `reason`.

    It is shown by an exact test, and simulated where no test decides. One that has failed, by an exact test, is why
    there is no power tail.
    """

    status: Literal["shown", "simulated", "failed"]
    reason: str


Conditions = Mapping[str, Condition]

_SHRINKS = "the top part shrinks large states, which gives a Lyapunov function, and the baseline allows no rest"

OF_KERNELS: Conditions = {
    "dominant": Condition("shown", "only the baseline and the leverage are dropped, and both are of lower order"),
    "stable": Condition("shown", _SHRINKS),
    "reached": Condition("shown", "a run of events of one sign takes the trend as far as one likes, from any history"),
    "seen": Condition("shown", "the intensity is at least the square of that trend, to leading order"),
}
OF_KERNELS_FROM_FAR: Conditions = {
    "dominant": OF_KERNELS["dominant"],
    "reached": Condition("shown", "the same events feed every term of the kernels, so all grow together"),
    "seen": Condition("shown", "the intensity is the rate of those events"),
}
OF_QARCH: Conditions = {
    **OF_KERNELS,
    "reached": Condition("shown", "the residuals can take any value, so the last returns can be anything"),
    "seen": Condition("shown", "the variance is a quadratic form in those returns, and it is not zero"),
}


def all_moments(reason: str, *, stable: str = "the mean feedback is below 1") -> Conditions:
    """Return the conditions of a model that has every moment, with the `reason` for that and why it is `stable`."""
    return {
        "dominant": Condition("shown", "no term is dropped: the argument bounds the whole model"),
        "stable": Condition("shown", stable),
        **dict.fromkeys(("reached", "seen"), Condition("failed", reason)),
    }


NO_ZUMBACH_TERM = all_moments("with no Zumbach term, no noise grows as fast as the intensity")


def are_simulated(conditions: Conditions) -> bool:
    """Whether any of some conditions rests on a simulation."""
    return any(condition.status == "simulated" for condition in conditions.values())


def condition_rows(conditions: Conditions) -> list[tuple[str, str]]:
    """Return a labelled line for each condition."""
    return [(name, f"{condition.status}: {condition.reason}") for name, condition in conditions.items()]


def conditions_json(conditions: Conditions) -> dict[str, dict[str, str]]:
    """Return the conditions as JSON holds them."""
    return {name: asdict(condition) for name, condition in conditions.items()}
