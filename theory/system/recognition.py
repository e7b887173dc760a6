"""Reading the kernels of a QHawkes model off a process, exactly, and telling whether they are those of ZHawkes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.polynomials import as_polynomial
from qhawkes.theory.process import MARK, SCALE, JumpProcess
from qhawkes.theory.series import is_zero
from qhawkes.theory.system.record import System
from qhawkes.theory.system.signs import sum_of_squares

Terms = list[tuple[sp.Expr, sp.Expr]]  # the amplitude and the rate of each exponential of a kernel


@dataclass(frozen=True)
class Kernels:
    """The baseline and the kernels of a QHawkes model, in exact numbers. `zumbach` has one kernel for each trend."""

    baseline: sp.Expr
    hawkes: Terms
    zumbach: list[Terms]
    leverage: Terms

    def zhawkes_parameters(self) -> tuple[sp.Expr, ...] | None:
        """Return n_H, n_Z, beta, omega and the baseline, if the model without its leverage is ZHawkes."""
        trend = [term for kernel in self.zumbach for term in kernel]
        if len(self.hawkes) > 1 or len(trend) > 1:
            return None
        absent = [(sp.S.Zero, sp.S.One)]
        [(height, beta)], [(size, omega)] = self.hawkes or absent, trend or absent
        return (height / beta, sp.expand(size**2 / (2 * omega)), beta, omega, self.baseline) if height >= 0 else None

    def least_intensity(self) -> sp.Expr | None:
        """Return baseline - L^2 / 4, if the kernels are those of ZHawkes with a term L z in its intensity.

        That is the least value of baseline + h + z^2 + L z. None means that the leverage is no multiple of the trend z.
        """
        leverage = [(amplitude, rate) for amplitude, rate in self.leverage if amplitude != 0]
        if not leverage:
            return self.baseline
        trend = [term for kernel in self.zumbach for term in kernel]
        if len(trend) != 1:
            return None
        [(size, omega)] = trend
        if size == 0 or not all(is_zero(rate - omega) for _, rate in leverage):
            return None
        return sp.expand(self.baseline - (sum(amplitude for amplitude, _ in leverage) / size) ** 2 / 4)


def read_kernels(process: JumpProcess, start: Sequence[sp.Expr]) -> Kernels | None:
    """Return the kernels that give the same intensity at every scale, if the process has the usual form.

    It has one kind of event, whose intensity is what it observes, and no noise or price of its own. It starts at 0 and
    its clock is T. Each variable decays at a fixed rate, and jumps by a multiple of xi^2 / T or of xi / sqrt(T). The
    intensity is linear in the first kind, and linear plus a sum of squares in the second. The law of xi is the caller's
    to check.

    >>> z = sp.Symbol("z", real=True)
    >>> process = JumpProcess(state=(z,), flow=(-z,), intensity=1 + z**2 - z, jump=(MARK / (3 * sp.sqrt(SCALE)),))
    >>> read_kernels(process, [0])
    Kernels(baseline=1, hawkes=[], zumbach=[[(1/3, 1)]], leverage=[(-1/3, 1)])
    """
    state, intensity = process.state, process.intensity
    if process.mark is None or process.noises or process.price is not None or process.observed != intensity:
        return None
    if process.clock != SCALE or any(start) or intensity.has(SCALE) or not intensity.is_polynomial(*state):
        return None
    is_sign = {value**2 for value in process.mark.values} == {1}  # then a fixed jump is a multiple of xi^2
    origin = dict.fromkeys(state, sp.S.Zero)
    hawkes: Terms = []
    linear = {}
    for x, flow, jump in zip(state, process.flow, process.jump, strict=True):
        rate, slope = sp.expand(-flow / x), sp.expand(intensity.diff(x))
        even = sp.expand(jump * SCALE / (1 if is_sign and not jump.has(MARK) else MARK**2))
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
    if form.free_symbols or baseline.is_negative or (squares := sum_of_squares(form)) is None:
        return None

    def terms(weights: list[sp.Expr]) -> Terms:
        return [(w * size, rate) for w, (size, rate) in zip(weights, linear.values(), strict=True) if w * size != 0]

    leverage = terms([intensity.diff(x).xreplace(origin) for x in linear])
    trends = (terms([entry / sp.sqrt(pivot) for entry in row]) for pivot, row in squares)
    return Kernels(baseline, hawkes, [kernel for kernel in trends if kernel], leverage)


def zhawkes_kernels(system: System) -> Kernels | None:
    """Return the kernels of ZHawkes, if a diffusion in two variables is its limit and observes its intensity.

    The variables may be any linear coordinates, as `lumping.lumped` leaves them. `Kernels.zhawkes_parameters` gives the
    numbers. The start may be any at which the intensity is at least the square of the trend.

    >>> h, z = sp.symbols("h z", real=True)
    >>> rate, zero = 3 + h + z**2, sp.S.Zero
    >>> noises = ((zero, sp.sqrt(rate / 5)),)
    >>> limit = System(state=(h, z), drift=(rate / 2 - h, -z / 2), noises=noises, observed=rate, start=(zero, zero))
    >>> zhawkes_kernels(limit).zhawkes_parameters()
    (1/2, 1/5, 1, 1/2, 3)
    """
    system = system.numeric
    state, intensity = system.state, system.observed
    if len(state) != 2 or system.jumps or max(map(sum, as_polynomial(intensity, state) or [()])) != 2:
        return None
    x = max(state, key=lambda variable: intensity.diff(variable, 2))
    if not intensity.diff(x, 2).is_positive:
        return None
    # Up to a shift, the trend is the root of the quadratic part. Name it and the rest of the intensity z and u.
    z, u = sp.Dummy(), sp.Dummy()
    trend = sp.expand(intensity.diff(x) / sp.sqrt(2 * intensity.diff(x, 2)))
    omega = sp.expand(-system.drift_of(trend).diff(x) / trend.diff(x))
    if not (omega.is_number and omega.is_positive):
        return None
    shift = sp.expand(trend + system.drift_of(trend) / omega)
    rest = sp.expand(intensity - (trend - shift) ** 2)
    if not shift.is_number or max(map(sum, as_polynomial(rest, state) or [()])) != 1:
        return None
    places = sp.solve([trend - shift - z, rest - u], state, dict=True)
    if not places or len(places[0]) < 2 or any(sp.expand(entry) != 0 for entry in system.noise_of(rest)):
        return None
    variance = sp.Add(*(entry**2 for entry in system.noise_of(trend)))
    gain = sp.expand(variance.xreplace(places[0])).coeff(u)
    drift = sp.expand(system.drift_of(rest).xreplace(places[0]))
    height = drift.coeff(z, 2)  # du = (beta (baseline - u) + height (u + z^2)) dt
    beta, source = height - drift.coeff(u), sp.expand(drift - height * z**2 - drift.coeff(u) * u)
    if not all(number.is_number and number.is_positive for number in (gain, height, beta, source)):
        return None
    if sp.expand(variance - gain * intensity) != 0 or not rest.xreplace(system.at_start).is_nonnegative:
        return None
    return Kernels(source / beta, [(height, beta)], [[(sp.sqrt(gain), omega)]], [])
