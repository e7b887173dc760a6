"""What a simulator can use in a model's form: counts that stay whole, affine flows, and the walls of a diffusion."""

import math
from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from qhawkes.theory.marks import MARK, Mark
from qhawkes.theory.process import Event, JumpProcess

_LARGEST_JUMP = 2**31  # tuned: in units. It leaves room for millions of jumps one way before doubles skip a unit
_LARGEST_COUNT = 2**53
_MOST_FACTORED = 4  # tuned: variables under a root. Factoring more is slow, and rarely finds a wall


def noisy_rows(process: JumpProcess) -> set[int]:
    """Return the places of the variables that some noise moves."""
    return {row for noise in process.noises for row, entry in enumerate(noise.coefficients) if entry != 0}


def _steps(event: Event, index: int, x: sp.Symbol) -> list[sp.Expr] | None:
    """Return the sizes that a jump of x can have, less any whole multiple of x itself, if they are a few numbers."""
    jump = event.jump[index]
    multiple = jump.coeff(x)
    if multiple.is_Integer:
        jump -= multiple * x
    if jump.is_number:
        return [jump]
    if jump.free_symbols == {MARK} and event.mark.values:
        return [jump.xreplace({MARK: value}) for value in event.mark.values]
    if jump.free_symbols == {MARK} and event.mark.is_count and jump.diff(MARK).is_number:
        return [jump.xreplace({MARK: sp.S.Zero}), jump.diff(MARK)]  # every size is a whole combination of these
    return None


def lattice_unit(process: JumpProcess, index: int, start: sp.Expr) -> sp.Expr | None:
    """Return the greatest unit of which a variable is always a whole multiple, if it has one."""
    if process.flow[index] != 0 or index in noisy_rows(process):
        return None
    jumps: list[sp.Expr] = []
    for event in process.events:
        if (steps := _steps(event, index, process.state[index])) is None:
            return None
        jumps += [step for step in steps if step != 0]
    if not jumps or not jumps[0].is_real:
        return None
    ratios = [size / jumps[0] for size in (start, *jumps)]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    common = sp.Rational(math.gcd(*(ratio.p for ratio in ratios)), math.lcm(*(ratio.q for ratio in ratios)))
    if abs(ratios[0]) > _LARGEST_COUNT * common or max(map(abs, ratios[1:])) > _LARGEST_JUMP * common:
        return None
    return abs(jumps[0]) * common


def affine_flows(process: JumpProcess) -> dict[int, tuple[sp.Expr, sp.Expr]] | None:
    """Return (drive, decay) for each variable that flows, if all follow dx/dt = drive - decay x."""
    flows = {}
    for index, (x, flow) in enumerate(zip(process.state, process.flow, strict=True)):
        if not (flow.free_symbols <= {x} and flow.is_polynomial(x) and (slope := sp.expand(flow).diff(x)).is_number):
            return None
        if flow != 0:
            flows[index] = flow.xreplace({x: sp.S.Zero}), -slope
    return flows


def _has_sign(jump: sp.Expr, mark: Mark, sign: int) -> bool:
    """Whether a jump is shown to have one sign, or to be 0, in every state and at every mark."""
    marks = mark.values or [MARK if mark.support[0].is_infinite else mark.support[0] + sp.Dummy(nonnegative=True)]
    return all((sign * jump.xreplace({MARK: value})).is_nonnegative for value in marks)


def sense_of_flow(process: JumpProcess, index: int, start: sp.Expr, drive: sp.Expr, decay: sp.Expr) -> int:
    """Return the sign that dx/dt = drive - decay x is shown to keep, or else 0.

    The flow itself cannot change that sign. So it is kept if the start has it, and every jump adds to it.
    """
    for sign in (-1, 1):
        pushes = (_has_sign(-decay * event.jump[index], event.mark, sign) for event in process.events)
        if (sign * (drive - decay * start)).is_nonnegative and all(pushes):
            return sign
    return 0


def _is_linear(expression: sp.Expr) -> bool:
    variables = expression.free_symbols
    return bool(expression.is_polynomial(*variables)) and all(expression.diff(x).is_number for x in variables)


def _linear_factors(radicand: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Yield each linear factor at which an expression changes sign, with the product of the other factors."""
    variables = radicand.free_symbols
    if len(variables) <= _MOST_FACTORED and radicand.is_polynomial(*variables):
        radicand = sp.factor(radicand)
    elif len(variables) > _MOST_FACTORED:
        radicand = sp.factor_terms(radicand)
    factors = sp.Mul.make_args(radicand)
    for place, factor in enumerate(factors):
        base, power = (factor.base, factor.exp) if factor.is_Pow else (factor, sp.S.One)
        if power.is_positive and power.is_odd and not base.is_number and _is_linear(base):
            yield base, sp.Mul(*factors[:place], *factors[place + 1 :])


def edges(process: JumpProcess, start: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return linear functions that must stay >= 0 for the roots in the noise to be real, on the side of the start."""
    at_start, found = dict(zip(process.state, start, strict=True)), []
    powers = {power for noise in process.noises for entry in noise.coefficients for power in entry.atoms(sp.Pow)}
    radicands = {power.base for power in powers if not power.exp.is_Integer and not power.base.is_number}
    for radicand in sorted(radicands, key=sp.default_sort_key):
        for factor, rest in _linear_factors(radicand):
            # A path that starts on the edge itself goes to the side where the whole radicand is positive.
            side = factor.xreplace(at_start) or rest.xreplace(at_start)
            gap = sp.expand(-factor if side.is_negative else factor)
            if gap not in found:
                found.append(gap)
    return found


def _divisors(entries: Iterable[sp.Expr]) -> list[sp.Expr]:
    powers = {power for entry in entries for power in entry.atoms(sp.Pow) if power.exp.is_negative}
    return sorted({power.base for power in powers if not power.base.is_number}, key=sp.default_sort_key)


def poles(process: JumpProcess) -> list[sp.Expr]:
    """Return the expressions by which the flow or a noise divides."""
    return _divisors([*process.flow, *(entry for noise in process.noises for entry in noise.coefficients)])


def _signed_factors(divisors: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Return the smooth factors of some divisors that may change sign."""
    factors = set()
    for divisor in divisors:
        is_small = len(divisor.free_symbols) <= _MOST_FACTORED and divisor.is_polynomial()
        factors |= {part.as_base_exp()[0] for part in sp.Mul.make_args(sp.factor(divisor) if is_small else divisor)}
    kept = (f for f in factors if not (f.is_number or f.is_nonnegative or f.has(sp.Abs, sp.Min, sp.Max)))
    return sorted(kept, key=sp.default_sort_key)


def barriers(process: JumpProcess) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """Yield each gap by which its own drift divides, with that drift and the variance of its noise."""
    for gap in _signed_factors(_divisors(process.flow)):
        fields = (process.flow, *(noise.coefficients for noise in process.noises))
        slopes = [gap.diff(x) for x in process.state]
        drift, *noises = (sp.Add(*(a * b for a, b in zip(slopes, field, strict=True))) for field in fields)
        if gap in _signed_factors(_divisors([drift])):
            yield gap, drift, sp.Add(*(noise**2 for noise in noises))


def crossing(gap: sp.Expr, state: Sequence[sp.Symbol], coefficients: Sequence[sp.Expr]) -> sp.Expr | None:
    """Return the noise of `gap` from one Brownian motion, if there is one and it vanishes where the gap does.

    Only then is the edge a wall. A noise that does not vanish there carries the true process out of its domain.
    """
    noise = sp.Add(*(gap.diff(x) * coefficient for x, coefficient in zip(state, coefficients, strict=True)))
    x = next(x for x in state if gap.has(x))
    on_edge = noise.xreplace({x: sp.expand(x - gap / gap.diff(x))})
    return noise if noise != 0 and sp.expand(on_edge) == 0 else None
