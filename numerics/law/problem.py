"""From a model to the smallest diffusions that fix the laws of what it observes and of its returns."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.processes import definition_of, priced
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.law.reduction import (
    constant_ratio,
    deterministic,
    variance_rate,
    without_shared_noise,
)
from qhawkes.theory.law.transient import after_transient
from qhawkes.theory.parsing import Size, Term
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.derivation import in_limit, system_of
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.record import System


@dataclass(frozen=True, kw_only=True)
class LawProblem:
    """The `system` of the observed quantity, and that of the price's variance per unit time, if there is a price.

    `variance_term` is that variance as other solvers take it. It `is_usual` if it is a multiple of the model's own
    observed quantity. `limit` has all the variables, as the simulator follows them, and `variance_rate` is in those.
    """

    system: System
    variance: System | None
    variance_term: Term
    is_usual: bool
    limit: System
    variance_rate: sp.Expr

    @property
    def factor(self) -> float | None:
        """The variance over the observed quantity, if that is a positive constant."""
        return None if self.variance is None else constant_ratio(self.variance.observed, self.system.observed)


def _priced_limit(definition: Definition) -> System:
    """Return the limit with a price, unless only a price that the model did not ask for has none."""
    if (with_price := priced(definition)) is not None and with_price is not definition:
        with suppress(NoAnswerError):
            return in_limit(with_price.symbolic, with_price.start, with_price.values)
    try:
        return in_limit(definition.symbolic, definition.start, definition.values)
    except NoAnswerError as error:
        raise NoAnswerError(f"{error}; `law --scale T` gives the law of the process as it stands") from None


def problem_of(model: Model, of: str | None) -> LawProblem:
    """Derive the limit of a model, and reduce it."""
    definition = definition_of(model, of, periodic=True)
    name = definition.observed_name
    with derivation_deadline():
        derived = _priced_limit(definition)
        real = {x: sp.Symbol(x.name, real=True) for x in derived.state}  # No sign is assumed of any variable.
        limit = derived.numeric.renamed(real)
        fewest = analyse(limit).system
        system = _reduced(fewest)
        if not system.is_random:
            where = "" if system.state else f", where it rests at {float(system.observed):.9g}"
            raise NoAnswerError(
                f"no noise reaches {name} in the limit{where}, so it has no density; --scale T gives its law at a "
                "finite T"
            )
        if system.is_absorbing(system.at_start):
            raise NoAnswerError(
                f"the limit has neither drift nor noise at its start, so {name} never moves: give another start, or "
                "a baseline above zero"
            )
        rate, variance = variance_rate(derived.numeric), None
        if rate != 0:
            with suppress(NotStationaryError):
                variance = _reduced(replace(fewest, observed=rate.xreplace(real).xreplace(analyse(limit).eliminated)))
        is_usual = sp.cancel(rate / definition_of(model, periodic=True).numeric.observed).is_number
    return LawProblem(
        system=system,
        variance=variance,
        variance_term=Term(variance_rate(derived), rate, Size()),
        is_usual=bool(is_usual),
        limit=limit,
        variance_rate=rate.xreplace(real),
    )


def as_it_stands(definition: Definition, scale: Fraction | None) -> System:
    """Return a process with its events, and with a price if it can have one."""
    definition = priced(definition) or definition
    with derivation_deadline():
        return system_of(definition.symbolic, scale=scale, start=definition.start, values=definition.values).numeric


def _reduced(limit: System) -> System:
    """Keep what feeds the observed quantity, and rest what no noise reaches. Of two variables, the last has noise.

    If the way to that rest is not shown to leave no trace, nothing is put at rest.
    """
    whole = lumped(limit.feeding())
    if len(whole.state) - len(deterministic(whole)) == 2:
        whole = without_shared_noise(whole)
    if (system := after_transient(whole)) is None:
        return whole
    if len(system.state) == 2 and deterministic(system := without_shared_noise(system)):
        return whole  # The two share their noise only at rest, and their difference has been moved until then.
    if len(system.state) == 2 and system.covariance[1, 1] == 0:
        return system.restricted(system.state[::-1])
    return system
