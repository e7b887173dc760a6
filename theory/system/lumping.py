"""Lumping: the fewest linear forms of the state that hold what is observed, and are a Markov process by themselves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations_with_replacement

import sympy as sp

from qhawkes.theory.marks import MARK, SIGNS
from qhawkes.theory.scaling import squares
from qhawkes.theory.system.analysis import analyse
from qhawkes.theory.system.forms import Space, applied, multiplied_out
from qhawkes.theory.system.record import Jump, System, Vector


def lumped(system: System) -> System:
    """Return a system in numbers, with as few variables as are found, in which what is observed has the same law.

    It keeps to the plane that the process never leaves, and then to the linear forms on which the generator closes. If
    that gains nothing, the result is the argument itself. If what is observed is constant, no variable may be left.
    `recognition.zhawkes_kernels` tells whether the result is ZHawkes.

    The law is the same for as long as all of `system.nonnegative` holds. The result lists only those of its entries
    that the forms fix, so the others must be checked on `system`.

    >>> x, y = sp.symbols("x y", real=True)
    >>> noises = ((x, y), (sp.S.One, sp.S.Zero))
    >>> spread = lumped(System(state=(x, y), drift=(-x, -y), noises=noises, observed=x - y, start=(sp.S.One,) * 2))
    >>> spread.state, spread.drift, spread.covariance[0, 0]
    (((x - y),), (-(x - y),), (x - y)**2 + 1)
    """
    smallest = _smallest(system.numeric)
    return smallest if len(smallest.state) < len(system.state) else system


@lru_cache(maxsize=32)
def _smallest(system: System) -> System:
    # The forms come first, as they cost less to find. On the plane, fewer of them may do.
    closed = _on_forms(system.feeding())
    on_plane = analyse(closed).system if len(closed.state) > 1 else closed
    return _smallest(on_plane) if len(on_plane.state) < len(closed.state) else closed


def _on_forms(system: System) -> System:
    """Add the forms in the motion of those already found, until none is new."""
    space, moved = Space(system.state).including([system.observed]), set[int]()
    while len(space.basis) < len(system.state):
        if new := space.basis.keys() - moved:  # The drift is linear in the form, so each needs it only once.
            moved |= new
            space = space.including(applied(space.basis[pivot], system.drift) for pivot in new)
            continue
        jumps, moves = _merged_jumps(system, space), [space.of(noise) for noise in system.noises]
        parts = [part for jump in jumps for part in (jump.rate, *jump.sizes)]
        pairs = combinations_with_replacement(range(len(space.basis)), 2)
        larger = space.including([*parts, *(_covariance(moves, i, j) for i, j in pairs)])
        if larger is space:
            noises = _noises(moves, space)
            larger = space.including(entry for noise in noises for entry in noise)
            if larger is space:
                return _written_in(space, system, noises, jumps)
        space = larger
    return system


def _covariance(noises: Iterable[Vector], i: int, j: int) -> sp.Expr:
    return sp.Add(*(noise[i] * noise[j] for noise in noises))


def _merged_jumps(system: System, space: Space) -> list[Jump]:
    """Return the jumps of the forms. Events that move them alike are one kind, with the sum of the rates."""
    rates = defaultdict(list)
    for jump in system.jumps:
        sizes = tuple(map(multiplied_out, space.of(jump.sizes)))
        if any(size != 0 for size in sizes):
            rates[sizes, jump.mark if sp.Tuple(*sizes).has(MARK) else SIGNS].append(jump.rate)
    return [Jump(sp.Add(*parts), sizes, mark) for (sizes, mark), parts in rates.items()]


def _noises(moves: list[Vector], space: Space) -> list[Vector]:
    """Return noises with the covariance of `moves`, which are functions of the forms if that can be had.

    Those that are so already stay. Of the others, those along one fixed direction become one.
    """
    kept, left, variances = [], [], defaultdict(list)
    for move in moves:
        if space.holds(*move):
            kept.append(move)
            continue
        size = next(entry for entry in move if multiplied_out(entry) != 0)
        direction = tuple(sp.cancel(entry / size) if entry not in (0, size) else entry / size for entry in move)
        if all(entry.is_number for entry in direction):
            variances[direction].append(size**2)
        else:
            left.append(move)
    for direction, parts in variances.items():
        move = tuple(entry * sp.sqrt(sp.Add(*parts)) for entry in direction)
        (kept if space.holds(*move) else left).append(move)
    return kept + (_by_cholesky(left) if left else [])


def _by_cholesky(noises: list[Vector]) -> list[Vector]:
    """Take noises from the covariance alone, unless that divides by something that may vanish."""
    size = len(noises[0])
    parts = list(squares(sp.ImmutableMatrix(size, size, lambda i, j: multiplied_out(_covariance(noises, i, j)))))
    if not all(sp.denom(sp.together(entry)).is_nonzero for _, column in parts for entry in column):
        return noises
    return [tuple(sp.sqrt(pivot) * entry for entry in column) for pivot, column in parts]


def _written_in(space: Space, system: System, noises: list[Vector], jumps: list[Jump]) -> System:
    """Return the system of the forms, once its every expression is shown to be a function of them."""

    def each(vector: Vector) -> Vector:
        return tuple(map(space.rewritten, vector))

    return System(
        state=space.variables,
        drift=each(space.of(system.drift)),
        noises=tuple(map(each, noises)),
        jumps=tuple(Jump(space.rewritten(jump.rate), each(jump.sizes), jump.mark) for jump in jumps),
        observed=space.rewritten(system.observed),
        start=space.of(system.start),
        price=space.rewritten(system.price) if system.price is not None and space.holds(system.price) else None,
        nonnegative=tuple((space.rewritten(part), name) for part, name in system.nonnegative if space.holds(part)),
        is_chain=system.is_chain,
    ).restricted(space.variables)
