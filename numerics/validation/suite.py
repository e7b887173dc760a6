"""Running the checks, on a user's model or on a fixed suite of models."""

from __future__ import annotations

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, replace

from qhawkes.numerics.common.progress import Progress
from qhawkes.numerics.common.values import as_integer, checked_effort
from qhawkes.numerics.models.builtin import JumpLaw, Model, ZHawkes, check_model
from qhawkes.numerics.models.process_model import ProcessModel
from qhawkes.numerics.models.processes import has_memory, memory_definition, priced
from qhawkes.numerics.tail.request import drawn_seed
from qhawkes.numerics.validation.correlations import check_correlations
from qhawkes.numerics.validation.dynkin import check_dynkin
from qhawkes.numerics.validation.exponents import check_particles
from qhawkes.numerics.validation.far_slope import check_far_slope
from qhawkes.numerics.validation.far_tail import check_hill, check_ratio
from qhawkes.numerics.validation.from_start import check_limit, check_moments_from_start
from qhawkes.numerics.validation.law import check_law
from qhawkes.numerics.validation.memory import check_approach, check_exact_moments
from qhawkes.numerics.validation.model_under_test import SCALES, ModelUnderTest
from qhawkes.numerics.validation.moments import check_mean, check_second_moment
from qhawkes.numerics.validation.rescaling import check_event_times
from qhawkes.numerics.validation.results import Check, Curve, Findings, LeftOut, Omission, Validation
from qhawkes.numerics.validation.returns import check_returns
from qhawkes.numerics.validation.student import check_student
from qhawkes.theory.errors import InputError

FAMILIES: dict[str, Callable[[ModelUnderTest], Findings]] = {
    "mean": check_mean,
    "second moment": check_second_moment,
    "moments from the start": check_moments_from_start,
    "approach to the limit": check_limit,
    "stationary law": check_law,
    "moments of returns": check_returns,
    "Student law and q(v)": check_student,
    "nu by Hill": check_hill,
    "law of H/Z^2": check_ratio,
    "far slope": check_far_slope,
    "particles": check_particles,
    "C and D": check_correlations,
    "event times": check_event_times,
    "Dynkin's formula": check_dynkin,
}
_WITH_MEMORY = {"moments from the start": check_exact_moments, "approach to the limit": check_approach}
_LARGEST_SCALE = 10**9
_OF_PROCESSES = {"moments from the start", "approach to the limit", "Dynkin's formula"}
_OF_KERNELS = {"Student law and q(v)", "nu by Hill", "law of H/Z^2", "C and D"}
_SAMPLED = {"Student law and q(v)", "nu by Hill", "law of H/Z^2"}


@dataclass(frozen=True)
class Case:
    """A model, the families of checks to make on it, and the events to spend at T = 16. See `case_of`."""

    model: Model
    families: Sequence[str]
    events: float = 8e7
    scales: Sequence[int] = SCALES


_THIN = ZHawkes(hawkes_norm=0.5, zumbach_norm=0.05, zumbach_rate=0.5)
SUITE = (
    Case(_THIN, ("mean", "second moment", "stationary law", "moments of returns", "C and D", "event times"), 5e7),
    Case(replace(_THIN, jumps=JumpLaw(name="normal")), ("mean", "second moment", "C and D"), 4e7, (1,)),
    Case(ZHawkes(hawkes_norm=0, zumbach_norm=0.25), ("mean", "Student law and q(v)"), 2e7),
    Case(
        ZHawkes(hawkes_norm=0.5, zumbach_norm=0.25, zumbach_rate=0.5), ("nu by Hill", "law of H/Z^2"), 6e7, (1, 4, 16)
    ),
    Case(ZHawkes(hawkes_norm=0.8, zumbach_norm=0.06, zumbach_rate=0.5), ("far slope", "particles"), scales=(1, 2, 4)),
)


def validate(
    model: Model | None = None,
    *,
    scales: Sequence[int] | None = None,
    seed: int | None = None,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> Validation:
    """Compare the theory with exact simulations of the jump process at growing scales T.

    Parameters
    ----------
    model : ZHawkes, QHawkes or ProcessModel, optional
        Every check that applies to it is made, and the others are listed with the reason. By default, five ZHawkes
        models are used, chosen so that each check runs on one of them.
    scales : sequence of int, optional
        By default 1, 4, 16, 64 and 256, or 1 alone if the model does not depend on T.
    seed : int, optional
        Drawn, and reported in the result, if not given.
    effort : float
        Multiplies the amount of simulation, from 0.1 to 1000.
    progress : callable, optional
        Called with the fraction done.

    Returns
    -------
    Validation
        A failed check raises nothing: read `passed`.

    Examples
    --------
    >>> result = validate(ZHawkes(hawkes_norm=0.5, zumbach_norm=0), seed=1, effort=0.1)
    >>> result.passed, result.omitted[-1].name, result.omitted[-1].reason
    (True, 'particles', 'there is no power tail')
    """
    if model is not None:
        check_model(model)
    chosen = drawn_seed(seed)
    cases: Sequence[Case] = SUITE if model is None else (case_of(model),)
    if scales is not None:
        cases = tuple(replace(case, scales=_increasing(scales)) for case in cases)
    return run_cases(cases, chosen, checked_effort(effort), progress)


def case_of(model: Model) -> Case:
    """Return a user's model with the families of checks that have a meaning for its kind."""
    if not isinstance(model, ProcessModel):
        families = [family for family in FAMILIES if family not in _OF_PROCESSES]
        return Case(model, [*families, *(_WITH_MEMORY if has_memory(model) else ())])
    if has_memory(model):
        is_scaled = memory_definition(model).numeric.is_scaled
        return Case(model, list(_WITH_MEMORY)) if is_scaled else Case(model, ["moments from the start"], scales=(1,))
    meaningless = set() if model.as_kernels() else set(_OF_KERNELS)
    if priced(model.definition) is None:
        meaningless.add("moments of returns")
    # Events at random times can be tested one by one. Other paths are held against the generator instead.
    meaningless.add("event times" if model.numeric.noises or model.numeric.is_discrete else "Dynkin's formula")
    if not model.numeric.is_scaled:
        meaningless.add("approach to the limit")
    families = [family for family in FAMILIES if family not in meaningless]
    return Case(model, families, scales=SCALES if model.numeric.is_scaled else (1,))


def _increasing(scales: Sequence[int]) -> tuple[int, ...]:
    if isinstance(scales, str) or not isinstance(scales, Sized) or not len(scales):
        raise InputError("scales must be a list of whole numbers, such as [4, 16, 64]")
    return tuple(sorted({as_integer(scale, "a scale", least=1, most=_LARGEST_SCALE) for scale in scales}))


def run_cases(cases: Sequence[Case], seed: int, effort: float, progress: Progress | None = None) -> Validation:
    """Make the checks of each case."""
    report = progress or (lambda fraction: None)
    findings: list[Check | Omission | Curve] = []
    done, total = 0, sum(len(case.families) for case in cases)
    for case in cases:
        tested = ModelUnderTest(
            model=case.model,
            label=_label(case.model),
            seed=seed,
            effort=effort,
            events=case.events,
            scales=case.scales,
            sampled=not _SAMPLED.isdisjoint(case.families) and _has_zumbach_term(case.model),
        )
        checks = FAMILIES | (_WITH_MEMORY if has_memory(case.model) else {})
        for family in case.families:
            try:
                for count, finding in enumerate(checks[family](tested), start=1):
                    findings.append(replace(finding, model=tested.label))
                    report((done + 1 - 0.8**count) / total)
            except LeftOut as reason:
                findings.append(Omission(model=tested.label, name=family, reason=str(reason)))
            done += 1
            report(done / total)
    return Validation(
        checks=tuple(finding for finding in findings if isinstance(finding, Check)),
        omitted=_merged([finding for finding in findings if isinstance(finding, Omission)]),
        seed=seed,
        effort=effort,
        _curves=tuple(finding for finding in findings if isinstance(finding, Curve)),
    )


def _has_zumbach_term(model: Model) -> bool:
    kernels = model.as_kernels()
    return kernels is not None and bool(kernels.zumbach_norm)


def _merged(omissions: Sequence[Omission]) -> tuple[Omission, ...]:
    scales: dict[Omission, tuple[int, ...]] = {}
    for omission in omissions:
        key = replace(omission, scales=())
        scales[key] = scales.get(key, ()) + omission.scales
    return tuple(replace(key, scales=values) for key, values in scales.items())


def _label(model: Model) -> str:
    if isinstance(model, ZHawkes):
        numbers = {
            "n_H": model.hawkes_norm,
            "n_Z": model.zumbach_norm,
            "beta": model.hawkes_rate,
            "omega": model.zumbach_rate,
            "baseline": model.baseline,
            "kappa": model.jumps.moment(4),
        }
        shown = [f"{name} = {float(x):g}" for name, x in numbers.items() if x != 1 or name.startswith("n_")]
        return ", ".join(shown) + (" (normal jumps)" if model.jumps.name == "normal" else "")
    if isinstance(model, ProcessModel):
        return f"process in {', '.join(model.state_names)}"
    kernels = model.as_qhawkes()
    return f"kernels with n_H = {kernels.hawkes_norm:.4g}, n_Z = {kernels.zumbach_norm:.4g}"
