"""The three routes to the tail of a general model, and how their answers are held against each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.estimate import with_error
from qhawkes.numerics.common.progress import Progress, part_of
from qhawkes.numerics.models.builtin import Model, QHawkes
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.numerics.models.processes import definition_of
from qhawkes.numerics.models.qarch import QARCH
from qhawkes.numerics.moments.conditions import equations_of
from qhawkes.numerics.tail.general import qarch, spectral
from qhawkes.numerics.tail.general.bracket import MOST_ORDER, Bracket, bracket_of
from qhawkes.numerics.tail.general.chain import is_long
from qhawkes.numerics.tail.general.estimate import ParticleEstimate
from qhawkes.numerics.tail.general.experiment import MANY_VARIABLES
from qhawkes.numerics.tail.general.gain import Gain
from qhawkes.numerics.tail.general.groups import FarField, Group, far_field, growing_groups, in_numbers
from qhawkes.numerics.tail.general.light import steady_growth
from qhawkes.numerics.tail.general.particles import RootSearch
from qhawkes.numerics.tail.general.reduction import needs_reduction, reduction_of
from qhawkes.numerics.tail.general.refinement import Refined
from qhawkes.numerics.tail.result import INTENSITY, ModelTail
from qhawkes.theory.errors import NoAnswerError, NotConvergedError, NotStationaryError
from qhawkes.theory.tail.scaling import Scaling

# Tuned. A reduced model that is this near in mu serves a route as well as a larger one.
_FOR_MOMENTS, _FOR_PARTICLES = 1e-3, 1e-2
_WIDEST_CHECK = 150  # the ratio of time scales up to which the particles check a solved model in a few seconds
_ACCURATE = 1e-2  # A spectral answer with a larger relative error is worth any time that the particles take.
_CHANCE = 2  # Errors of three sigma are passed now and then. A gap of this many times the errors is no chance.
_SPECTRAL_SHARE = 0.3  # of the work, if the particles follow


class Routes:
    """One call of `model_tail`. It gathers the estimates of the routes that `method` asks for."""

    def __init__(self, method: str, seed: int, effort: float, progress: Progress | None) -> None:
        split = _SPECTRAL_SHARE if method in ("auto", "particles") else 1.0
        self.method, self.progress = method, part_of(progress, 0, split)
        self.search = RootSearch(seed, effort, part_of(progress, split, 1))
        self.estimates: dict[str, Refined] = {}
        self.notes: list[str] = []
        self.bracket: Bracket | None = None
        self.failure: NoAnswerError | None = None
        self.roots: dict[Group, float] = {}  # from the spectral method, as powers of each group's radius

    def of_kernels(self, model: QHawkes) -> ModelTail:
        """Solve a model given by kernels."""
        if model.hawkes_norm >= 1:
            raise NotStationaryError(f"n_H = {model.hawkes_norm:g} is not below 1, so there is no stationary state")
        if model.zumbach_norm <= 0:
            return _no_power_tail("no Zumbach term")
        hawkes = model.hawkes if model.hawkes_norm or isinstance(model.hawkes, Exponentials) else None
        zumbach = [kernel for kernel in model.zumbach if kernel.square_integral]
        model = replace(model, baseline=1, hawkes=hawkes, zumbach=zumbach, leverage=None)
        if needs_reduction(model):
            return self._of_long_kernels(model)
        derive = cache(lambda: far_field(model))
        if self._wants("spectral") and is_long(model.hawkes, 2):
            try:
                self._by_spectral(derive())
            except NotConvergedError:  # Fewer terms, with rates that are nearer each other, may still converge.
                return self._of_long_kernels(model)
        self._solve(derive)
        if self._wants("moments"):
            self._by_moments(model)
        return self._result(model)

    def of_process(self, model: Model, of: str | None) -> ModelTail:
        """Solve any Markov model."""
        definition = definition_of(model, of)
        observed = INTENSITY if definition.written.observe is None else str(definition.written.observe)
        self._solve(lambda: far_field(model, of))
        with suppress(NoAnswerError), derivation_deadline():
            doubts = equations_of(model, definition, None).doubts
            self.notes += [doubt.replace("these moments hold", "this tail holds") for doubt in doubts]
        return replace(
            self._result(model, of),
            observed=observed.replace("**", "^"),
            has_returns=definition.written.price is not None or model.as_kernels() is not None,
            is_limit=definition.numeric.is_scaled,
        )

    def of_qarch(self, model: QARCH) -> ModelTail:
        """Solve a model in discrete time."""
        lags = len(qarch.used_kernel(model))
        if not lags:
            return replace(_no_power_tail("no feedback"), is_limit=False)
        if self.method == "moments" or (self.method == "spectral" and lags > qarch.MOST_SPECTRAL_LAGS):
            raise NoAnswerError(f"the method '{self.method}' cannot solve this QARCH model: use 'particles'")
        if self._wants("spectral") and lags <= qarch.MOST_SPECTRAL_LAGS:
            with self._attempt("spectral"):
                self._by_spectral(in_numbers(Scaling(qarch.motion_of(model))))
        if self._wants("particles"):
            with self._attempt("particles"):
                near = self.estimates["spectral"].value if self.estimates else None
                self._add_particles(self.search.in_bins(model, near))
        return replace(self._result(None), observed="sigma^2", is_limit=False)

    def _of_long_kernels(self, model: QHawkes) -> ModelTail:
        reduction = reduction_of(model, self.progress)
        self.notes.append("the kernels are reduced to a few exponentials; the errors allow for it")
        if self._wants("spectral"):
            self.estimates["spectral"] = reduction.mu
        if self._wants("moments"):
            self._by_moments(*reduction.smallest(_FOR_MOMENTS))
        if self._wants("particles"):
            few, gap = reduction.smallest(_FOR_PARTICLES)
            with self._attempt("particles"):
                found = self.search.in_field(
                    far_field(few), lambda group: reduction.mu.value * (group.degree or 1), self._widest_spread()
                )
                self._add_particles(replace(found, bias=found.bias + gap))
        # The reduced model's own bracket does not hold for the whole one.
        self.bracket = _around(self.estimates.get("moments", reduction.mu))
        return self._result(None)

    def _wants(self, route: str) -> bool:
        return self.method in ("auto", route)

    @contextmanager
    def _attempt(self, route: str) -> Iterator[None]:
        """Turn the failure of a route into a note, unless it is the only one or it finds no stationary law."""
        try:
            yield
        except NoAnswerError as failure:
            if self.method == route or (isinstance(failure, NotStationaryError) and not self.estimates):
                raise
            self.failure = self.failure or failure
            self.notes.append(f"no estimate by {route}: {failure}")

    def _solve(self, derive: Callable[[], FarField]) -> None:
        """Run the spectral method and the particles."""
        if self.method == "moments":
            return
        try:
            field = derive()
        except NoAnswerError as failure:
            if self.method != "auto" or isinstance(failure, NotStationaryError):
                raise
            self.failure = failure
            self.notes.append(str(failure))
            return
        variables = max((len(group.sphere.weights) for group in field.groups if group.part.top.is_random), default=0)
        if self.method == "auto" and variables > MANY_VARIABLES:
            self.notes.append(f"no estimate by spectral: {variables} variables are too many for it")
        elif self._wants("spectral") and not self.estimates:
            with self._attempt("spectral"):
                self._by_spectral(field)
        solved = "spectral" in self.estimates
        if self._wants("particles") and (self.roots or not solved):
            with self._attempt("particles"):
                near = self.roots.__getitem__ if solved else None
                self._add_particles(self.search.in_field(field, near, self._widest_spread()))

    def _widest_spread(self) -> float:
        known = self.estimates.get("spectral")
        return _WIDEST_CHECK if known and known.error < _ACCURATE * known.value else math.inf

    def _by_spectral(self, field: FarField) -> None:
        def root_of(group: Group) -> Refined:
            root = spectral.root(group.sphere, group.require_decay, progress=self.progress)
            self.roots[group] = root.value
            return root

        self.estimates["spectral"] = field.exponent(root_of)

    def _add_particles(self, estimate: ParticleEstimate) -> None:
        self.estimates["particles"] = Refined(estimate.value, estimate.error)

    def _by_moments(self, model: QHawkes, gap: float = 0.0) -> None:
        """Interpolate between the whole moments, which needs every Hawkes amplitude to be positive."""
        if isinstance(model.hawkes, Exponentials) and min(model.hawkes.amplitudes) < 0:
            return
        with self._attempt("moments"), derivation_deadline():
            gain = Gain(model)
            self.bracket = Bracket(*gain.bracket())
            if self.bracket.lower and math.isfinite(self.bracket.upper):
                mu, error = gain.root(self.bracket.lower)
                self.estimates["moments"] = Refined(mu, error + gap)

    def _result(self, model: Model | None, of: str | None = None) -> ModelTail:
        """Choose the best estimate, once the others and the bracket are seen to agree with it."""
        method = min(self.estimates, key=lambda route: self.estimates[route].error, default="bracket")
        best = self.estimates.get(method, Refined(math.nan, math.nan))
        if math.isinf(best.value):
            return replace(_no_power_tail("scaling"), notes=tuple(self.notes))
        bracket = self.bracket
        if not self.estimates:
            bracket = bracket or self._bracket_alone(model, of)
        else:
            self._check_agreement(best)
            bracket = _narrowed(best, bracket, model, of)
        if bracket.upper == 1:
            self.notes.append("the mean is infinite" + ("" if self.estimates else ", or there is no stationary state"))
        return ModelTail(
            mu=float(best.value),
            error=float(best.error),
            method=method,
            lower=bracket.lower,
            upper=bracket.upper,
            estimates={route: (float(each.value), float(each.error)) for route, each in self.estimates.items()},
            seed=self.search.seed if "particles" in self.estimates else None,
            notes=(*self.notes, *bracket.notes),
        )

    def _bracket_alone(self, model: Model | None, of: str | None) -> Bracket:
        try:
            if model is None:
                raise NoAnswerError("no route gave an answer: estimate the tail by simulation")
            return bracket_of(model, of)
        except NoAnswerError as failure:
            raise self.failure or failure from None

    def _check_agreement(self, best: Refined) -> None:
        for route, other in self.estimates.items():
            gap, allowed = abs(other.value - best.value), other.error + best.error
            if gap > _CHANCE * allowed:
                raise NotConvergedError(
                    f"the routes disagree: mu = {with_error(best.value, best.error)}, but {route} gives "
                    f"{with_error(other.value, other.error)}; choose one method, and please report this model"
                )
            if gap > allowed:
                self.notes.append(f"the estimate by {route} is a little outside its error: try another seed or method")


def _no_power_tail(method: str) -> ModelTail:
    return ModelTail(mu=math.inf, error=0.0, method=method, lower=math.inf, upper=math.inf, estimates={})


def _around(mu: Refined) -> Bracket:
    return Bracket(max(0, math.ceil(mu.value - mu.error) - 1), math.ceil(mu.value + mu.error))


def _narrowed(mu: Refined, exact: Bracket | None, model: Model | None, of: str | None) -> Bracket:
    """Return the whole numbers around an estimate. If one lies within its error, the moments tell on which side."""
    around = _around(mu)
    if exact is None and model is not None and around.lower + 1 < around.upper <= MOST_ORDER:
        with suppress(NoAnswerError):
            exact = bracket_of(model, of, most=around.lower + 1)
    if exact is None:
        return around
    if exact.lower >= around.upper or exact.upper <= around.lower:
        raise NotConvergedError(
            f"mu = {with_error(mu.value, mu.error)} contradicts the moments, which give {exact.lower} < mu <= "
            f"{exact.upper:g}; choose the method 'moments', and please report this model"
        )
    return Bracket(max(around.lower, exact.lower), min(around.upper, exact.upper))


def growth_per_power(model: Model, power: float, of: str | None = None) -> Refined:
    """Return Lambda(p) / p of what a Markov model observes. At p = 0 it is the Lyapunov exponent."""
    rates = []
    for group in growing_groups(model, of):
        sphere, degree = group.sphere, group.degree or 1.0
        if power * degree >= sphere.ceiling * sphere.order:
            raise NoAnswerError(f"one jump has no moment of order {power:g}: ask for a lower power")
        rate = spectral.rate_per_power(sphere, power * degree) if group.part.top.is_random else steady_growth(sphere)
        rates.append(rate.times(degree))
    highest = max(rates, key=lambda rate: rate.value)
    return Refined(highest.value, max(highest.error, *(rate.value + rate.error - highest.value for rate in rates)))
