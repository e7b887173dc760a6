"""Telling that a process written outright is a QHawkes model, so that it gets the solvers made for those."""

from __future__ import annotations

from fractions import Fraction

import sympy as sp

from qhawkes.numerics.models.builtin import JumpLaw, QHawkes, ZHawkes
from qhawkes.numerics.models.definition import Definition, mark_of
from qhawkes.numerics.models.kernels import Exponentials
from qhawkes.theory.process import MARK, SCALE, Mark

Terms = list[tuple[sp.Expr, sp.Expr]]  # amplitudes with their rates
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


def _squares(form: sp.Matrix) -> list[list[sp.Expr]] | None:
    """Write a quadratic form as a sum of squares, and return their coefficients; None if it is not positive."""
    squares = []
    for index in range(form.rows):
        if form[index, index].is_positive:
            squares.append(form[:, index] / sp.sqrt(form[index, index]))
            form = (form - form[:, index] * form[index, :] / form[index, index]).expand()
    return [list(column) for column in squares] if form.is_zero_matrix else None


def _kernel(terms: Terms) -> Exponentials | None:
    return Exponentials(amplitudes=[float(a) for a, _ in terms], rates=[float(r) for _, r in terms]) if terms else None


def recognise(definition: Definition) -> ZHawkes | QHawkes | None:
    """Return the model by kernels that has the same intensity at every scale, if the process has the usual form.

    It has one kind of event, whose intensity is what it observes, and no noise or price of its own. It starts at 0 and
    its clock is T. Each variable decays at a fixed rate, and jumps by a multiple of xi^2 / T or of xi / sqrt(T). The
    intensity is linear in the first kind, and linear plus a sum of squares in the second.
    """
    process = definition.numeric
    state, intensity = process.state, process.intensity
    if process.mark is None or process.noises or process.price is not None or process.observed != intensity:
        return None
    law = _law(process.mark)
    if law is None or process.clock != SCALE or any(definition.start) or intensity.has(SCALE):
        return None
    if not intensity.is_polynomial(*state):
        return None
    origin = dict.fromkeys(state, sp.S.Zero)
    hawkes: Terms = []
    linear = {}
    for x, flow, jump in zip(state, process.flow, process.jump, strict=True):
        rate, slope = sp.expand(-flow / x), sp.expand(intensity.diff(x))
        even = sp.expand(jump * SCALE / (MARK**2 if jump.has(MARK) or law != JumpLaw() else 1))
        odd = sp.expand(jump * sp.sqrt(SCALE) / MARK)
        if not (rate.is_number and rate.is_positive):
            return None
        if odd.is_number:
            linear[x] = (odd, rate)
        elif even.is_number and slope.is_number:
            hawkes += [(even * slope, rate)] if slope else []
        else:
            return None
    form = sp.Matrix([[sp.expand(intensity.diff(x, y) / 2) for x in linear] for y in linear])
    baseline = sp.S(intensity.xreplace(origin))
    if form.free_symbols or baseline.is_negative or (squares := _squares(form)) is None:
        return None

    def terms(weights: list[sp.Expr]) -> Terms:
        return [(w * size, rate) for w, (size, rate) in zip(weights, linear.values(), strict=True) if w * size != 0]

    factors = [factor for factor in map(terms, squares) if factor]
    leverage = terms([intensity.diff(x).xreplace(origin) for x in linear])
    if not leverage and len(hawkes) <= 1 and sum(map(len, factors)) <= 1:
        absent = (sp.S.Zero, sp.S.One)
        (height, beta), (size, omega) = hawkes[0] if hawkes else absent, factors[0][0] if factors else absent
        numbers = (height / beta, sp.expand(size**2 / (2 * omega)), beta, omega, baseline)
        if numbers[0] >= 0:
            names = ("hawkes_norm", "zumbach_norm", "hawkes_rate", "zumbach_rate", "baseline")
            values = (Fraction(str(x if x.is_Rational else x.evalf(_DIGITS))) for x in numbers)
            return ZHawkes(**dict(zip(names, values, strict=True)), jumps=law)
    zumbach = [kernel for kernel in map(_kernel, factors) if kernel]
    return QHawkes(
        baseline=float(baseline), hawkes=_kernel(hawkes), zumbach=zumbach, leverage=_kernel(leverage), jumps=law
    )
