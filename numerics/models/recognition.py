"""The built-in model that a process spells out, so that it gets the solvers made for those."""

from __future__ import annotations

from fractions import Fraction

from qhawkes.numerics.models.builtin import JumpLaw, QHawkes, ZHawkes
from qhawkes.numerics.models.definition import Definition, mark_of
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.theory.process import Mark
from qhawkes.theory.system.recognition import Kernels, Terms, read_kernels

_DIGITS = 130  # kept of an irrational parameter, as the tail can be asked for to 100


def _law(mark: Mark) -> JumpLaw | None:
    if not mark.values:
        return JumpLaw(name="normal") if mark.law == "normal" else None
    kurtosis = mark.moment(4)
    if not (kurtosis.is_Rational and 1 <= kurtosis <= 1e100):
        return None
    law = JumpLaw(kurtosis=Fraction(kurtosis.p, kurtosis.q))
    outcomes = [sorted(zip(m.values, m.probabilities, strict=True)) for m in (mark, mark_of(law))]
    return law if outcomes[0] == outcomes[1] else None


def _kernel(terms: Terms) -> Exponentials | None:
    return Exponentials(amplitudes=[float(a) for a, _ in terms], rates=[float(r) for _, r in terms]) if terms else None


def exact_kernels(definition: Definition) -> tuple[Kernels, JumpLaw] | None:
    """Return the kernels of a process and the law of its jumps, if a built-in model can have them."""
    process = definition.numeric
    if process.memories or process.is_discrete or process.mark is None or (law := _law(process.mark)) is None:
        return None
    kernels = read_kernels(process, definition.start)
    return None if kernels is None else (kernels, law)


def without_leverage(kernels: Kernels, law: JumpLaw) -> ZHawkes | None:
    """Return the model that is left without the leverage, if it is ZHawkes."""
    if (numbers := kernels.zhawkes_parameters()) is None:
        return None
    n_h, n_z, beta, omega, baseline = (Fraction(str(x if x.is_Rational else x.evalf(_DIGITS))) for x in numbers)
    return ZHawkes(
        hawkes_norm=n_h, zumbach_norm=n_z, hawkes_rate=beta, zumbach_rate=omega, baseline=baseline, jumps=law
    )


def recognise(definition: Definition) -> ZHawkes | QHawkes | None:
    """Return the model by kernels that has the same intensity as a process at every scale, if there is one."""
    if (found := exact_kernels(definition)) is None:
        return None
    kernels, law = found
    if not kernels.leverage and (simple := without_leverage(kernels, law)):
        return simple
    return QHawkes(
        baseline=float(kernels.baseline),
        hawkes=_kernel(kernels.hawkes),
        zumbach=[kernel for kernel in map(_kernel, kernels.zumbach) if kernel],
        leverage=_kernel(kernels.leverage),
        jumps=law,
    )
