"""Moments of a process with a memory as formulas, where a resolvent has a closed form."""

from __future__ import annotations

from typing import Any

import mpmath
import sympy as sp

from qhawkes.theory.kernels import GammaKernel, Memory, PowerKernel
from qhawkes.theory.memory.closure import Closure
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.memory.transforms import fractional, is_fractional, is_integrable, norm_of
from qhawkes.theory.scaling import letters, readable

_MOST_UNKNOWNS = 8  # chosen: a formula from more equations is too long to read
_HIGHEST_ROOT = 12  # chosen: higher roots are slow to factor, and seldom cancel
_LONGEST_SERIES = 700  # |z|^(1/alpha), which is about the number of terms, and the exponent of the largest


class MittagLeffler(sp.Function):
    """E_alpha(z), the sum over k of z^k / Gamma(alpha k + 1).

    >>> MittagLeffler(1, -2).n(6), MittagLeffler(sp.S.Half, -1).n(6)
    (0.135335, 0.427584)
    """

    def _eval_evalf(self, prec: int) -> sp.Float | None:
        if not all(argument.is_number for argument in self.args):
            return None
        context = mpmath.mp.clone()  # another thread may be using mpmath's own precision
        context.prec = prec + 2 * _LONGEST_SERIES
        alpha, z = (context.mpf(argument.n(context.dps)) for argument in self.args)
        if z < -1 and alpha < 1:
            context.prec = prec + 20
            value = context.invertlaplace(lambda s: s ** (alpha - 1) / (s**alpha - z), 1, method="talbot")
        elif (size := abs(z) ** (1 / alpha)) < _LONGEST_SERIES:
            context.prec = prec + 20 + int(3 * size)
            count = int((4 * size + prec) / alpha)
            value = context.fsum(z**k * context.rgamma(alpha * k + 1) for k in range(count))
        else:
            return None
        return sp.Float(sp.Float._new(value._mpf_, context.prec), precision=prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        alpha, z = map(printer._print, self.args)
        return rf"E_{{{alpha}}}{'' if exp is None else f'^{{{exp}}}'}\left({z}\right)"


def _square_norm(kernel: Memory) -> sp.Expr:
    """Return the integral of a kernel's square."""
    if isinstance(kernel, PowerKernel):
        return kernel.amplitude**2 * kernel.time_scale / (2 * kernel.exponent - 1)
    terms, power = list(zip(kernel.amplitudes, kernel.rates, strict=True)), sp.expand(2 * kernel.order - 1)
    total = sp.Add(*(a * b / (r + s) ** power for a, r in terms for b, s in terms))
    return total * sp.gamma(power) / sp.gamma(kernel.order) ** 2


def square_of_resolvent(kernel: Memory | None, feedback: sp.Expr, values: Values) -> sp.Expr | None:
    """Return the integral of G^2 for one variable, if it is finite and has a closed form.

    For a fractional kernel this is Parseval's integral of 1 / |(i w)^alpha + kappa|^2.

    >>> square_of_resolvent(fractional(sp.Rational(3, 4)), sp.S.NegativeOne, Values({})).n(6)
    0.637723
    """
    kernel = kernel or fractional(sp.S.One)
    if feedback == 0:
        return _square_norm(kernel) if is_integrable(kernel, values, power=2) else None
    if not isinstance(kernel, GammaKernel) or len(kernel.rates) > 1:
        return None
    (amplitude,), (rate,), order = kernel.amplitudes, kernel.rates, kernel.order
    pull, alpha = rate - amplitude * feedback, values.put_in(order)
    if values.number(pull) <= 0:
        return None
    if alpha == 1:
        return amplitude**2 / (2 * pull)
    if rate != 0 or not sp.S.Half < alpha < 2:
        return None
    return -(amplitude**2) * pull ** (1 / order - 2) / (order * sp.tan(sp.pi * order / 2) * sp.sin(sp.pi / order))


def closed_overlaps(closure: Closure, values: Values) -> sp.Matrix | None:
    """Return the rows that give the stationary covariance of each pair, if all their integrals have closed forms."""
    rows = sp.zeros(len(closure.pairs), closure.drift.cols)
    for row, pair in enumerate(closure.pairs):
        for c, d in closure.terms_of(pair):
            is_alone = closure.sources[pair[0]] == closure.sources[pair[1]] == {c}
            square = square_of_resolvent(closure.kernels[c], closure.feedback[c, c], values) if is_alone else None
            if square is None:
                return None
            rows[row, :] += square * closure.covariance[c, d].applyfunc(_short)
    return rows


def leaks(closure: Closure, values: Values) -> list[sp.Expr]:
    """Return 1 over the integral of each single's kernel. One with no drift keeps its start whatever its kernel."""
    return [
        sp.S.One
        if closure.drift[i, :].is_zero_matrix
        else 1 / norm_of(k)
        if k and is_integrable(k, values)
        else sp.S.Zero
        for i, k in enumerate(closure.kernels)
    ]


def _short(expression: sp.Expr) -> sp.Expr:
    """Factor a formula. A power with a symbol in its exponent stays whole, as does a root of a high order."""
    roots: dict[sp.Expr, sp.Dummy] = {}
    hidden = {}
    for part in (part for part in expression.atoms(sp.Pow) if not part.exp.is_number):
        count, unit = part.exp.as_coeff_Mul(rational=True)  # T^(2 alpha) is the square of T^alpha
        hidden[part] = roots.setdefault(part.base ** (unit / count.q), sp.Dummy(positive=True)) ** count.p
    for part in expression.atoms(sp.Pow):  # sympy would take 2^0.6123 for a polynomial of the degree 6123
        if part.exp.is_Rational and part.exp.q > _HIGHEST_ROOT:
            hidden[part] = roots.setdefault(part, sp.Dummy())
    factored = readable(expression.xreplace(hidden)).xreplace({dummy: root for root, dummy in roots.items()})
    return min(factored, expression, key=letters)


def stationary_formula(closure: Closure, values: Values) -> sp.Expr | None:
    """Solve the equations in the long run. The caller must show that the moment is finite."""
    size = len(closure.singles)
    if size + len(closure.pairs) > _MOST_UNKNOWNS or (overlaps := closed_overlaps(closure, values)) is None:
        return None
    if not size:
        return closure.target[0]
    leak = sp.diag(*leaks(closure, values))
    gain = (leak - closure.feedback).applyfunc(_short)
    if values.vanishes(determinant := gain.det(method="berkowitz")):
        return None
    # The singles are `first` plus `by_pairs` times the pairs.
    inverse = gain.adjugate() / determinant
    first = (inverse * (closure.drift[:, 0] + leak * sp.Matrix(closure.start))).applyfunc(_short)
    by_pairs, count = (inverse * closure.drift[:, 1 + size :]).applyfunc(_short), len(closure.pairs)
    known = sp.Matrix([1, *first, *[0] * count])
    spread = sp.Matrix.vstack(sp.zeros(1, count), by_pairs, sp.eye(count))
    if not count:
        return _short((closure.target * known)[0])
    squares = sp.Matrix([first[a] * first[b] for a, b in closure.pairs])
    loop = sp.eye(count) - overlaps * spread
    pairs = loop.adjugate() * (squares + overlaps * known) / loop.det(method="berkowitz")
    return _short((closure.target * (known + spread * pairs))[0])


def formula_at(closure: Closure, time: sp.Symbol) -> sp.Expr | None:
    """Return a mean at a time, if it rests on one variable with a fractional kernel."""
    if len(closure.singles) != 1 or closure.pairs:
        return None
    (kernel,), (start,), (source, feedback) = closure.kernels, closure.start, closure.drift
    if source == feedback == 0:
        mean = start
    elif isinstance(kernel, GammaKernel) and is_fractional(kernel):
        power = kernel.amplitudes[0] * time**kernel.order
        if feedback == 0:
            mean = start + source * power / sp.gamma(kernel.order + 1)
        else:
            rest = _short(-source / feedback)
            mean = rest + (start - rest) * MittagLeffler(kernel.order, _short(feedback) * power)
    else:
        return None
    return _short(closure.target[0] + closure.target[1] * mean)
