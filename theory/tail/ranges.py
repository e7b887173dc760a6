"""Where the variables of a motion can go: which never turn negative, and which stay bounded.

Each test is sufficient, not necessary. A variable that passes none is treated as free to grow.
"""

from __future__ import annotations

import sympy as sp

from qhawkes.theory.process import MARK
from qhawkes.theory.tail.motion import Jump, Motion

_MOST_VALUES = 64  # of a variable that jumps between a few regimes


def _with_mark(jump: Jump, expression: sp.Expr) -> list[sp.Expr]:
    """Return an expression at each value of a discrete mark, or at a symbol with the sign of a continuous one."""
    if jump.mark.values:
        return [expression.subs(MARK, value) for value in jump.mark.values]
    return [expression.subs(MARK, sp.Dummy(nonnegative=True)) if jump.mark.support[0] >= 0 else expression]


def _is_barrier(motion: Motion, x: sp.Symbol, level: sp.Expr, side: int) -> bool:
    """Whether side * (x - level) never turns negative: the noise vanishes there, and nothing else crosses it."""
    i, gap = motion.state.index(x), sp.Dummy(nonnegative=True)
    if any(sp.expand(noise[i].subs(x, level)) != 0 for noise in motion.noises):
        return False
    outward = [side * (motion.start[i] - level), side * motion.drift[i].subs(x, level)]
    for jump in motion.jumps:
        outward += _with_mark(jump, (gap + side * jump.sizes[i]).subs(x, level + side * gap))
    return all(entry.is_nonnegative or sp.expand(entry).is_nonnegative for entry in outward)


def with_signs(motion: Motion) -> Motion:
    """Return the motion in symbols that carry what is known: which variables are never negative."""
    signed = set(motion.state)
    while True:  # Suppose it of all, and withdraw it from each variable for which it then fails.
        table = {x: sp.Symbol(x.name, **{"nonnegative" if x in signed else "real": True}) for x in motion.state}
        trial = motion.map(lambda entry, table=table: entry.xreplace(table))  # type: ignore[misc]
        failed = {x for x in signed if not _is_barrier(trial, table[x], sp.S.Zero, 1)}
        if not failed:
            return trial
        signed -= failed


def open_sides(motion: Motion, x: sp.Symbol) -> tuple[int, ...]:
    """Return the signs with which a variable may grow without bound, as far as the zeros of its noise tell."""
    variance = sp.expand(sum(noise[motion.state.index(x)] ** 2 for noise in motion.noises) + sp.S.Zero)
    levels = {sp.S.Zero}
    if variance.free_symbols == {x} and variance.is_polynomial(x):
        levels |= {root for root in sp.roots(sp.Poly(variance, x)) if root.is_real}
    return tuple(side for side in (-1, 1) if not any(_is_barrier(motion, x, level, -side) for level in levels))


def _takes_few_values(motion: Motion, x: sp.Symbol) -> bool:
    """Whether a variable only jumps, and among finitely many values."""
    own = motion.restricted([x])
    if own.noises or own.drift[0] != 0:
        return False
    found: set[sp.Expr] = set()
    waiting = {own.start[0]}
    while waiting and len(found) < _MOST_VALUES:
        found.add(value := waiting.pop())
        for jump in own.jumps:
            if jump.rate.subs(x, value) != 0:
                waiting |= {sp.expand(to) for to in _with_mark(jump, (x + jump.sizes[0]).subs(x, value))} - found
        if not all(entry.is_number for entry in waiting):
            return False
    return not waiting


def _stays_on_an_orbit(motion: Motion, x: sp.Symbol) -> bool:
    """Whether a variable belongs to a linear system with no noise, whose solution from the start is bounded."""
    own = motion.restricted(motion.ancestors([x]))
    if own.is_random or sp.Matrix(own.drift).jacobian(own.state).free_symbols:
        return False
    # The successive time derivatives of x at the start obey a recurrence, whose roots are the rates in x(t).
    derivatives, size, at_start = [x], len(own.state) + 1, dict(zip(own.state, own.start, strict=True))
    for _ in range(2 * size):
        derivatives.append(sp.expand(own.along(own.drift, derivatives[-1])))
    hankel = sp.Matrix(size, size + 1, lambda i, j: derivatives[i + j].xreplace(at_start))
    rate = sp.Dummy()
    recurrence = sum(c * rate**n for n, c in enumerate(hankel.nullspace()[0]))
    for factor, repeats in sp.Poly(recurrence, rate, extension=True).sqf_list()[1]:
        highest = max(sp.re(root) for root in factor.nroots(n=30, maxsteps=500))
        if highest > (1e-25 if repeats == 1 else -1e-25):  # zero, to the 30 digits of the roots
            return False
    return True


def is_bounded(motion: Motion, x: sp.Symbol) -> bool:
    """Whether a variable is known to stay bounded: as a regime, a season or a share does."""
    return _takes_few_values(motion, x) or _stays_on_an_orbit(motion, x) or not open_sides(motion, x)
