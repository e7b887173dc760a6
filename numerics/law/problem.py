"""From a model to the smallest diffusions that fix the laws of what it observes and of its returns."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.definition import Definition
from qhawkes.numerics.models.processes import definition_of, priced
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.functions import function_of
from qhawkes.theory.law.reduction import (
    after_transient,
    constant_ratio,
    deterministic,
    variance_rate,
    without_shared_noise,
)
from qhawkes.theory.parsing import Size, Term
from qhawkes.theory.projection import is_stable
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.derivation import in_limit, system_of
from qhawkes.theory.system.lumping import lumped
from qhawkes.theory.system.record import System, Values
from qhawkes.theory.tail.one_variable import one_variable_tail

_MOST_STEPS = 5000  # tuned: a variable that comes to rest does so in a few hundred
_FOREVER = 1e30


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
        if not system.state:
            raise NoAnswerError(
                f"no noise reaches {name} in the limit, where it rests at {float(system.observed):.9g}, so it has no "
                "density; --scale T gives its law at a finite T"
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


def _reduced(system: System) -> System:
    """Keep what feeds the observed quantity, and rest what no noise reaches. Of two variables, the last has noise.

    Putting some variables at rest can silence the noise of others. Those have been moved at random meanwhile, so they
    too can be put at rest only if they forget their start. If that is not shown, nothing is put at rest.
    """
    whole = system = lumped(system.feeding())
    has_moved = False
    while quiet := deterministic(system := without_shared_noise(system) if len(system.state) == 2 else system):
        own = system.restricted(quiet)
        if (rest := _rest_from_any_start(own) or (None if has_moved else _rest_from_the_start(own))) is None:
            return whole
        has_moved |= rest != own.at_start
        system = after_transient(system, rest)
    if len(system.state) == 2 and system.covariance[1, 1] == 0:
        return system.restricted(system.state[::-1])
    return system


def _rest_from_any_start(system: System) -> Values | None:
    """Return the point of rest of variables without noise, if their drift is linear and stable."""
    drift = sp.Matrix(system.drift)
    slopes = drift.jacobian(system.state)
    if slopes.free_symbols or not is_stable(slopes):
        return None
    return dict(zip(system.state, -slopes.solve(drift.xreplace(dict.fromkeys(system.state, 0))), strict=True))


def _rest_from_the_start(system: System) -> Values:
    """Return the point at which variables without noise come to rest: exactly if one alone allows that."""
    if system.is_absorbing(system.at_start):
        return system.at_start
    alone = one_variable_tail(replace(system, observed=system.state[0]), "both") if len(system.state) == 1 else None
    if alone and alone.kind == "dies":
        ((place, _),) = alone.ranges
        return {system.state[0]: place if place.is_Rational else sp.Rational(f"{float(place):.12g}")}
    flow = function_of([system.state], list(system.drift))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=UserWarning):
        path = LSODA(
            lambda _, point: flow(point), 0, np.array(system.start, dtype=float), _FOREVER, rtol=1e-12, atol=1e-18
        )
        halfway = path.y
        for _ in range(_MOST_STEPS):
            if path.status != "running" or not np.isfinite(path.y).all():
                break
            halfway = path.y.copy()
            path.step()
    if path.status != "finished" or not np.allclose(path.y, halfway, rtol=1e-10, atol=1e-15):
        names = ", ".join(x.name for x in system.state)
        raise NotStationaryError(
            f"no noise reaches {names} in the limit, and the motion does not come to rest as far as it is followed, so "
            "no stationary law is found; `moments --at` gives the moments at a time"
        )
    return {
        x: sp.Rational(f"{0 if abs(value) < 1e-15 else value:.12g}")
        for x, value in zip(system.state, path.y, strict=True)
    }
