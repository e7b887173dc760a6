"""Closing the linear loop of the fast variables, and finding its critical modes.

A variable is fast if its kernel shrinks, or if its drift grows with T. Divided by that growth, its equation reads

    lag_i D_i (x_i - x_i(0)) = (A x + a)_i + what is small,

where D_i undoes its kernel and lag_i is small. So x comes to rest on the plane A x + a = 0. If A is invertible that is
all: the loop is subcritical. Otherwise the plane has the directions R, with A R = 0, and there are rows L with L A = 0.
These are the right and left eigenvectors of the loop at the gain 1. Multiplying by L removes the large term exactly,
and what was small then moves the state along the plane. For variables with no memory this is `projection.py`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mpmath
import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import Memory, PowerKernel
from qhawkes.theory.memory.powers import DIGITS, Values, power_of_scale
from qhawkes.theory.memory.transforms import KernelLimit, order_of, sign_of
from qhawkes.theory.scaling import tidy
from qhawkes.theory.series import SCALE, Series
from qhawkes.theory.typeset.text import to_text

_ROUNDING = mpmath.mpf(10) ** -20  # of an eigenvalue: a double one keeps half of the digits


@dataclass(frozen=True)
class Fast:
    """A fast variable and its kernel at the scale T. Its lag is `size` T^(-speed), and `force` its row of A x + a."""

    variable: sp.Symbol
    kernel: Memory | None
    limit: KernelLimit
    size: sp.Expr
    speed: sp.Rational
    force: sp.Expr

    @property
    def shrinks(self) -> bool:
        """Whether it is fast because its kernel shrinks."""
        return self.limit.lag is not None


def fast_variable(x: sp.Symbol, kernel: Memory | None, limit: KernelLimit, drift: Series) -> Fast | None:
    """Return a variable as a fast one, if it is. `drift` is that of the increments which `limit` weighs."""
    if limit.lag is None and drift.leading >= 0:
        return None
    size, power = (sp.S.One, drift.leading) if limit.lag is None else limit.lag.as_coeff_exponent(SCALE)
    if drift.leading < power:
        excess = power_of_scale(power - drift.leading)
        raise NoAnswerError(
            f"no limit: what feeds {x}, times the norm of its kernel, grows like {excess}; the powers of T would "
            f"balance with its jumps, or that norm, divided by {excess}"
        )
    return Fast(x, kernel, limit, size, -power, sp.expand(size * drift.through(power).get(power, sp.S.Zero)))


@dataclass(frozen=True, kw_only=True)
class Loop:
    """How the fast variables leave the limit.

    Attributes
    ----------
    fast : tuple of Fast
    matrix, left, right : ImmutableMatrix
        A, L and R.
    modes : mapping
        Each variable that is kept as a coordinate on the plane, with the fast variable whose kernel and speed it takes.
    plane : mapping
        Each other fast variable, where it rests.
    weights : ImmutableMatrix
        The increments of the modes are these times the increments of the fast variables.
    """

    fast: tuple[Fast, ...]
    matrix: sp.ImmutableMatrix
    left: sp.ImmutableMatrix
    right: sp.ImmutableMatrix
    modes: Mapping[sp.Symbol, Fast]
    plane: Mapping[sp.Symbol, sp.Expr]
    weights: sp.ImmutableMatrix

    @property
    def critical(self) -> list[sp.Symbol]:
        """The modes that run through a kernel which shrinks."""
        return [x for x, leader in self.modes.items() if leader.shrinks]


def close_loop(fast: Sequence[Fast], state: Sequence[sp.Symbol], values: Values) -> Loop:
    """Find the plane on which the fast variables rest, and the combinations of them that move slowly."""
    variables, force = [row.variable for row in fast], sp.Matrix([row.force for row in fast])
    for row in fast:
        if not row.force.is_polynomial(*variables) or sp.Matrix([row.force]).jacobian(variables).has(*state):
            raise NoAnswerError(
                f"no limit is derived: {row.variable} is fast, and its loop is not linear: it is driven by "
                f"{to_text(tidy(row.force))}; divide the terms that are not linear by {power_of_scale(row.speed)}"
            )
    matrix = force.jacobian(variables).applyfunc(sp.factor)
    offset = force.xreplace(dict.fromkeys(variables, sp.S.Zero))
    _check_stable(fast, matrix, values)
    reduced, pivots = _reduced(matrix.T, len(fast), values)
    others = [j for j in range(len(fast)) if j not in pivots]
    left = sp.Matrix(
        len(others),
        len(fast),
        lambda m, i: -reduced[pivots.index(i), others[m]] if i in pivots else int(i == others[m]),
    )
    _check_sources(fast, left, offset, values)
    is_felt = [not all(map(values.vanishes, left[:, i])) for i in range(len(fast))]
    # The variables with the longest lags are solved for last, so that they are the ones that are kept.
    order = sorted(range(len(fast)), key=lambda i: (not is_felt[i], fast[i].speed, i), reverse=True)
    reduced, pivots = _reduced(matrix[:, order].row_join(offset), len(fast), values)
    kept = [x for i, x in enumerate(variables) if order.index(i) not in pivots]
    free = sp.Matrix([*(variables[i] if variables[i] in kept else 0 for i in order), 1])
    solved = {
        variables[order[j]]: tidy(-(reduced[row, :].applyfunc(sp.factor) * free)[0]) for row, j in enumerate(pivots)
    }
    right = sp.Matrix(
        len(fast), len(kept), lambda i, j: sp.factor(solved.get(variables[i], variables[i]).diff(kept[j]))
    )
    modes, weights = _modes(fast, kept, left, right, is_felt, values)
    return Loop(
        fast=tuple(fast),
        matrix=sp.ImmutableMatrix(matrix),
        left=sp.ImmutableMatrix(left),
        right=sp.ImmutableMatrix(right),
        modes=modes,
        plane={x: solved[x] for x in variables if x in solved},
        weights=sp.ImmutableMatrix(weights),
    )


def _reduced(matrix: sp.Matrix, columns: int, values: Values) -> tuple[sp.Matrix, list[int]]:
    """Eliminate by Gauss and Jordan in the first columns, with pivots that do not vanish at the values.

    sympy's own would also skip each entry that vanishes there, and so lose the formula for the values nearby.
    """
    rows, pivots = sp.Matrix(matrix), list[int]()
    for column in range(columns):
        top = len(pivots)
        found = next((row for row in range(top, rows.rows) if not values.is_zero(rows[row, column])), None)
        if found is None:
            for entry in rows[top:, column]:
                values.vanishes(entry)  # to record the relations that make it so
            continue
        rows.row_swap(top, found)
        rows[top, :] = (rows[top, :] / rows[top, column]).applyfunc(sp.factor)
        for row in (row for row in range(rows.rows) if row != top and rows[row, column] != 0):
            rows[row, :] = (rows[row, :] - rows[row, column] * rows[top, :]).applyfunc(sp.factor)
        pivots.append(column)
    return rows, pivots


def _check_sources(fast: Sequence[Fast], left: sp.Matrix, offset: sp.Matrix, values: Values) -> None:
    for row in range(left.rows):
        if not values.vanishes(source := (left[row, :] * offset)[0]):
            members = [member for member, entry in zip(fast, left[row, :], strict=True) if not values.vanishes(entry)]
            if not all(member.shrinks for member in members):
                raise _runs_away(next(member for member in members if not member.shrinks))
            slowest = min(members, key=lambda member: member.speed)
            if feeding := sorted(map(str, source.free_symbols - values.table.keys())):
                raise NoAnswerError(
                    f"no limit is derived: the loop through {slowest.variable} is critical, and is fed by "
                    f"{to_text(tidy(source))}, where each variable counts as of order 1; divide that term by "
                    f"{power_of_scale(slowest.speed)} and, if {feeding[0]} is itself small, multiply what moves it by "
                    "as much"
                )
            raise NoAnswerError(
                f"no limit: the loop through {slowest.variable} is critical, and is fed by {to_text(tidy(source))}, "
                "which does not shrink; the powers of T would balance with that term divided by "
                + power_of_scale(slowest.speed)
            )


def _runs_away(row: Fast) -> NoAnswerError:
    growth = power_of_scale(row.speed)
    return NoAnswerError(
        f"no limit: the drift of {row.variable} grows like {growth}, and nothing cancels it; make the means of its "
        f"jumps and its flow cancel, or divide them by {growth}"
    )


def same_kernel(one: Memory | None, other: Memory | None, values: Values) -> bool:
    """Whether two kernels are equal at the values."""
    if one is None or other is None or type(one) is not type(other) or len(one.parts) != len(other.parts):
        return one is other
    return all(values.vanishes(a - b) for a, b in zip(one.parts, other.parts, strict=True))


def _modes(
    fast: Sequence[Fast],
    kept: Sequence[sp.Symbol],
    left: sp.Matrix,
    right: sp.Matrix,
    is_felt: Sequence[bool],
    values: Values,
) -> tuple[dict[sp.Symbol, Fast], sp.Matrix]:
    """Solve L diag(lag D) R u = L (what is small) for D u, keeping the longest lags in each column."""
    modes, inertia = {}, sp.zeros(len(kept))
    for j, x in enumerate(kept):
        members = [i for i in range(len(fast)) if is_felt[i] and not values.vanishes(right[i, j])]
        if not members:
            continue
        modes[x] = leader = min((fast[i] for i in members), key=lambda row: row.speed)
        for i in (i for i in members if fast[i].speed == leader.speed):
            if not same_kernel(fast[i].limit.kernel, leader.limit.kernel, values):
                raise NoAnswerError(
                    f"no limit is derived: {leader.variable} and {fast[i].variable} move as one, with lags of one size "
                    "but of different shapes; give their kernels one exponent, or make one of them shorter"
                )
            inertia[:, j] += left[:, i] * fast[i].size * right[i, j]
    inertia = inertia.applyfunc(sp.factor)
    if kept and values.vanishes(inertia.det()):
        if driven := [row for row in fast if row.variable in kept and not row.shrinks]:
            raise _runs_away(driven[0])
        raise NoAnswerError(
            f"no limit: one critical loop drives another, so that {' or '.join(map(str, kept))} grows with T; divide "
            f"the term that links them by {power_of_scale(min(row.speed for row in fast))}"
        )
    shares = inertia.adjugate() * left / inertia.det() if kept else left
    return modes, sp.Matrix(
        len(kept),
        len(fast),
        lambda m, i: sp.factor(shares[m, i] * fast[i].size) * SCALE ** (modes[kept[m]].speed - fast[i].speed),
    )


def _largest(matrix: mpmath.matrix, size: object = mpmath.re) -> mpmath.mpf:
    found = [matrix[0, 0]] if matrix.rows == 1 else mpmath.eig(matrix, left=False, right=False)
    return max(map(size, found))  # type: ignore[call-overload]


def _shape(kernel: Memory | None, values: Values) -> tuple[sp.Expr, ...]:
    """Return what is left of a kernel once its amplitude is taken out."""
    assert kernel is not None
    if isinstance(kernel, PowerKernel):
        return tuple(map(values.put_in, (kernel.exponent, kernel.time_scale)))
    shares = (amplitude / kernel.amplitudes[0] for amplitude in kernel.amplitudes)
    return tuple(map(values.put_in, (kernel.order, *kernel.rates, *shares)))


def _check_stable(fast: Sequence[Fast], matrix: sp.Matrix, values: Values) -> None:
    """Show that the loop has no mode that grows, group by group of variables that feed one another."""
    numbers = matrix.applyfunc(lambda entry: sp.S.Zero if values.is_zero(entry) else values.number(entry))
    with mpmath.workdps(DIGITS):
        for group in numbers.strongly_connected_components():
            members, block = [fast[i] for i in group], mpmath.matrix(numbers[group, group].tolist())
            if _is_stable(members, block, values):
                continue
            names, excess = ", ".join(str(member.variable) for member in members), _largest(block)
            if excess > _ROUNDING and all(member.shrinks for member in members):
                raise NoAnswerError(
                    f"no limit: the gain of the loop through {names} tends to {mpmath.nstr(1 + excess, 12)}, so the "
                    "process explodes as T grows; lower the norms until it tends to 1 or less"
                )
            raise NoAnswerError(
                f"no limit is derived: the fast loop through {names} is not shown to be stable; lower its gain, or "
                "give it kernels and feedbacks of one sign"
            )


def _is_stable(members: Sequence[Fast], block: mpmath.matrix, values: Values) -> bool:
    """Try three sufficient conditions. The transform of a kernel of one sign is largest at s = 0."""
    count = len(members)
    if count == 1 and block[0, 0] == (-1 if members[0].shrinks else 0):
        return True  # no loop at all
    if all(member.kernel is None and member.speed == members[0].speed for member in members):
        roots = [block[0, 0]] if count == 1 else mpmath.eig(block, left=False, right=False)
        return all(abs(root) < _ROUNDING or mpmath.re(root) < -_ROUNDING for root in roots)
    signs = [sign_of(member.kernel if member.shrinks else member.limit.kernel, values) for member in members]
    if not all(sign if member.shrinks else sign > 0 for sign, member in zip(signs, members, strict=True)):
        return False
    are_alike = all(m.shrinks for m in members) and len({_shape(m.kernel, values) for m in members}) == 1
    if are_alike and _largest(block + mpmath.eye(count), abs) < 1 + _ROUNDING:
        return True
    # The loop with the absolute gains is less stable. Through a kernel that only falls, a variable's negative feedback
    # on itself leaves a positive kernel of a smaller norm, and so counts with its sign.
    bound = block.apply(abs)
    for i, member in enumerate(members):
        is_falling = values.number(order_of(member.kernel)) <= 1
        if not (is_falling or member.shrinks):
            return False
        bound[i, i] = block[i, i] if is_falling else abs(block[i, i] + 1) - 1
    return bool(_largest(bound) < _ROUNDING)
