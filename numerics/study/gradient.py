"""The derivative of mu by every parameter, and the standard error that a covariance of them gives it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.common.display import Block, Rows
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.common.results import ErrorKind, Result
from qhawkes.numerics.common.threads import on_one_thread
from qhawkes.numerics.common.values import as_integer
from qhawkes.numerics.models.builtin import Model, check_model
from qhawkes.numerics.models.definition import Observed
from qhawkes.numerics.study.adjoint import STEP, AdjointMethod
from qhawkes.numerics.study.differences import decimal_step, difference_slope
from qhawkes.numerics.study.outcomes import UNCONFIRMED, Outcome, TailSolver, check_study, parameter_values, value_of
from qhawkes.numerics.study.zhawkes_points import real_array
from qhawkes.numerics.tail.api import solve_tail
from qhawkes.numerics.tail.conditions import are_simulated
from qhawkes.numerics.tail.eigenproblem.refinement import Estimate
from qhawkes.numerics.tail.request import Continuation, TailRequest
from qhawkes.numerics.tail.result import ModelTail
from qhawkes.theory.errors import InputError, NoAnswerError

Covariance = ArrayLike | Mapping[str, Mapping[str, float]]

# Chosen. A value this small may be a fit's stand-in for 0. If steps in proportion to it leave the derivative
# this rough, steps in proportion to 1 are tried too.
_SMALL, _ROUGH = 1e-2, 1e-3
_PRINTED = 1e-3  # chosen: how far a matrix of correlations may be from symmetric and positive, as its digits are few


@dataclass(frozen=True, kw_only=True)
class ModelGradient(Result):
    """A `tail`, with the derivatives of its exponent mu.

    Attributes
    ----------
    tail : ModelTail
    gradient, gradient_error : dict
        d mu / d parameter and its error, by the parameter's name. Both are NaN where there is no derivative.
    methods : dict
        For each parameter, "adjoint" or "differences".
    mu_standard_error : float or None
        The `standard_error` for the covariance that was given, if any.
    notes : tuple of str
        Why a derivative is missing, or is from one side.

    Examples
    --------
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["v"], flow={"v": "1 - k*v"}, noises={"W": {"v": "v"}}, parameters={"k": 1})
    >>> slopes = model_gradient(model)  # mu = 1 + 2 k
    >>> slopes.mu, round(slopes.gradient["k"], 6), round(slopes.standard_error([[0.1**2]]), 6)
    (3.0, 2.0, 0.2)
    """

    tail: ModelTail
    gradient: dict[str, float]
    gradient_error: dict[str, float]
    methods: dict[str, str]
    mu_standard_error: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def mu(self) -> float:
        """The exponent."""
        return self.tail.mu

    @property
    def error(self) -> float:
        """The solver's error of mu."""
        return self.tail.error

    def standard_error(self, covariance: Covariance) -> float:
        """Return the standard error of mu, sqrt(g V g), for the gradient g and a covariance V of the parameters.

        V is a square array in the order of `gradient`, or maps two names in turn to their covariance. Then a parameter
        that is left out is exact. This is the delta method: it holds while mu is nearly linear over the errors.
        """
        matrix = covariance_matrix(covariance, list(self.gradient))
        used = np.diag(matrix) > 0
        slopes, errors = (np.array(list(each.values()))[used] for each in (self.gradient, self.gradient_error))
        if np.isnan(slopes).any():
            name = np.array(list(self.gradient))[used][np.isnan(slopes)][0]
            raise NoAnswerError(f"mu has no derivative by {name}, so it has no standard error: hold {name} fixed")
        matrix = matrix[np.ix_(used, used)]
        spread, doubt = math.sqrt(max(slopes @ matrix @ slopes, 0.0)), float(errors @ np.sqrt(np.diag(matrix)))
        if doubt > max(spread / 2, self.error, math.sqrt(math.ulp(1.0)) * self.mu):
            raise NoAnswerError(
                "the derivatives of mu are too rough for a standard error: sweep the parameters instead"
            )
        return spread

    @property
    def error_kind(self) -> ErrorKind:
        """What the errors mean."""
        return "bound" if self.tail.error_kind == "exact" else self.tail.error_kind

    def cautions(self) -> tuple[str, ...]:
        """Return the notes of the tail and of the derivatives."""
        return (*self.tail.cautions(), *self.notes)

    def _blocks(self) -> Iterator[Block]:
        yield from (Rows(self.tail.rows()), "")
        rows = [
            (name, "none" if math.isnan(slope) else with_error(slope, self.gradient_error[name]), self.methods[name])
            for name, slope in self.gradient.items()
        ]
        yield from (Rows(rows, header=("parameter", "d mu / d parameter", "method")), "")
        if self.mu_standard_error is not None:
            yield f"Standard error of mu, from the covariance: {self.mu_standard_error:.3g} (twice that for nu)."

    def _json(self) -> dict[str, object]:
        own = {"gradient": self.gradient, "gradient_error": self.gradient_error, "gradient_method": self.methods}
        return {**self.tail.as_dict(), **own, "standard_error": self.mu_standard_error, "notes": self.cautions()}


def covariance_matrix(covariance: Covariance, names: list[str]) -> Array:
    """Return a valid covariance of some parameters, in their order."""
    if isinstance(covariance, Mapping):
        if not all(isinstance(row, Mapping) for row in covariance.values()):
            raise InputError('covariance must map two names in turn to a number, as in {"a": {"a": 0.01}}')
        cells = {(first, second): cell for first, row in covariance.items() for second, cell in row.items()}
        if strange := [name for pair in cells for name in pair if name not in names]:
            raise InputError(f"the covariance names {str(strange[0])[:40]!a}; use {', '.join(names)}")
        covariance = [[cells.get((a, b), cells.get((b, a), 0)) for b in names] for a in names]
    matrix = real_array(covariance, "covariance")
    if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
        raise InputError(f"covariance must be a square of finite numbers, with a row for each of {', '.join(names)}")
    units = np.sqrt(np.abs(np.diag(matrix))) + 1e-100
    correlations = matrix / np.outer(units, units)
    if np.abs(correlations - correlations.T).max() > _PRINTED or np.linalg.eigvalsh(correlations)[0] < -_PRINTED:
        raise InputError("a covariance must be symmetric, and give no combination a negative variance: check its cells")
    return matrix


@dataclass(frozen=True)
class _Slopes:
    """The two ways to a derivative of a `tail`."""

    tail: ModelTail
    adjoint: AdjointMethod | None
    solver: TailSolver

    def _at_size(self, name: str, value: Fraction, size: float) -> tuple[Estimate, str, str]:
        # At 0 a term is missing, and the conditions on each side are those of another model.
        step = decimal_step(size) * STEP
        if self.adjoint and step < abs(value) and (slope := self.adjoint.slope(name, value, step)):
            return slope, "adjoint", ""

        @cache
        def mu(at: Fraction) -> Outcome:
            if at == value:
                return Outcome("ok", self.tail.mu, self.tail.error)
            found = self.solver({name: at})
            is_weaker = found.conditions == UNCONFIRMED and not are_simulated(self.tail.conditions)
            return Outcome("no_answer", reason=found.reason) if is_weaker else found

        slope, note = difference_slope(mu, value, size, Estimate(self.tail.mu, self.tail.error))
        return slope, "differences", note

    def of(self, name: str, value: Fraction) -> tuple[Estimate, str, str]:
        """Return the derivative by a parameter, its method, and any note on it."""
        try:
            slope, *_ = first = self._at_size(name, value, abs(float(value)) or 1.0)
        except NoAnswerError as failure:
            return Estimate(math.nan, math.nan), "differences", f"is not given: {failure}"
        if not 0 < abs(value) < _SMALL or slope.is_within(_ROUGH, self.tail.mu):
            return first
        try:
            other, *_ = second = self._at_size(name, value, 1.0)
        except NoAnswerError:
            return first
        is_better = other.error < slope.error and abs(other.value - slope.value) <= other.error + slope.error
        return second if is_better else first


def model_gradient(
    model: Model,
    *,
    of: Observed | None = None,
    names: Sequence[str] | None = None,
    covariance: Covariance | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ModelGradient:
    """Return the tail of any model, with the derivative of mu by each of its parameters.

    Where the spectral method gives mu, the derivatives come from its eigenvectors by the adjoint formula. Otherwise,
    and for a parameter that is 0 or a power, they come from differences of nearby solves.

    Parameters
    ----------
    model, of, seed, progress
        As for `model_tail`.
    names : sequence of str, optional
        The parameters. The default is all that are numbers.
    covariance : square array or mapping, optional
        Of the parameters, as `ModelGradient.standard_error` takes it. The result then holds that standard error.

    Raises
    ------
    NoAnswerError
        As `model_tail` does, or if there is no power tail, or only a simulation gives mu.

    Examples
    --------
    >>> from qhawkes.numerics import Exponentials, QHawkes
    >>> model = QHawkes(hawkes=Exponentials(amplitudes=[1.2, 0.075], rates=[4, 0.25]),
    ...                 zumbach=[Exponentials(amplitudes=[0.15**0.5], rates=[0.5])])
    >>> round(model_gradient(model, names=["zumbach_norm"]).gradient["zumbach_norm"], 4)
    -15.6101
    """
    check_model(model)
    if isinstance(names, str):
        raise InputError(f"names must be a list, such as [{names[:40]!r}]")
    names = list(parameter_values(model) if names is None else dict.fromkeys(names))
    check_study(model, names, of)
    if not (values := {name: value_of(model, name) for name in names}):
        raise InputError("there is no parameter to differentiate by: name the model's numbers under [parameters]")
    if covariance is not None:
        covariance_matrix(covariance, names)
    track, seed = Continuation(cross_checks=True), as_integer(seed, "seed")
    request = TailRequest(method="auto", seed=seed, progress=part_of(progress, 0, 0.5), continuation=track)
    tail = solve_tail(model, of, request)
    if math.isinf(tail.mu):
        raise NoAnswerError(
            "there is no power tail, so mu has no derivatives: give the model a feedback that makes one"
        )
    if math.isnan(tail.mu) or tail.method == "simulation":
        source = "a simulation" if tail.method == "simulation" else "a bracket"
        raise NoAnswerError(f"only {source} gives mu, which is too rough for derivatives: sweep the parameters instead")
    solver = TailSolver(model, of, seed, Continuation(may_simulate=False, last=track.last))
    slopes, found = _Slopes(tail, AdjointMethod.behind(tail, model, of, track.last), solver), {}
    with on_one_thread():
        for done, (name, value) in enumerate(values.items()):
            part_of(progress, 0.5, 1)(done / len(values))
            found[name] = slopes.of(name, value)
    result = ModelGradient(
        tail=tail,
        gradient={name: slope.value for name, (slope, _, _) in found.items()},
        gradient_error={name: slope.error for name, (slope, _, _) in found.items()},
        methods={name: method for name, (_, method, _) in found.items()},
        notes=tuple(f"the derivative by {name} {note}" for name, (_, _, note) in found.items() if note),
    )
    return result if covariance is None else replace(result, mu_standard_error=result.standard_error(covariance))
