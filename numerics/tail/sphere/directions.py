"""A scale-free part in numbers: its dynamics, the directions that it reaches, and functions of those directions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qhawkes.numerics.common.arrays import Array
from qhawkes.numerics.tail.sphere.dynamics import Field, NumericSystem, field_of
from qhawkes.numerics.tail.sphere.reachable import Rates, controlled_paths, on_sphere, rates_of
from qhawkes.numerics.tail.tuning import REACH, SEARCH
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.system.record import Values, Vector
from qhawkes.theory.tail.angles import Angles
from qhawkes.theory.tail.large_states import LargeStates
from qhawkes.theory.tail.scaling import ScaleFreePart


@dataclass(frozen=True)
class Functions:
    """Homogeneous functions of the state, with their `degrees`.

    `derivatives` gives, for each in turn, its image under the generator without jumps and its slope along each noise.
    """

    values: Field
    degrees: Array
    derivatives: Field | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Sphere:
    """What the spectral solver and the particles need of a scale-free part.

    Attributes
    ----------
    weights : array
        The weight of each variable.
    terms : Functions
        All of one degree, the `order`. The size V of a state is a sum of them. The first `positive_terms` are never
        negative, and never all zero.
    generators : Functions
        Divided by powers of V, they are the angles in which the eigenfunction is expanded.
    directions : array
        Points all over the region that the process reaches, in random order.
    entries : array
        Directions of the full motion, from which the paths set out. They may all have left such a place for good.
    signs : array
        For each variable, 1 or -1 if it keeps that sign, and otherwise 0.
    is_even : bool
        Whether the generators are the terms, so that the eigenfunction needs no root of a variable, nor its sign.
    variables : Functions, optional
        The variables themselves, which only a grid needs. None means that no grid can cover the directions.
    is_explored : bool
        If not, the `directions` and the `entries` are those of a nearby model.
    """

    dynamics: NumericSystem
    weights: Array
    terms: Functions
    positive_terms: int
    generators: Functions
    directions: Array
    entries: Array
    rates: Rates
    signs: Array
    is_even: bool
    variables: Functions | None = None
    is_explored: bool = True

    @property
    def order(self) -> float:
        """The degree of V. A power q of V is the power q * order of the radius."""
        return float(self.terms.degrees[0])

    @property
    def ceiling(self) -> float:
        """The power of V from which a single jump has no moment."""
        return self.dynamics.ceiling / self.order


def _functions(angles: Angles, expressions: Vector, values: Values) -> Functions:
    degrees, derivatives = angles.derivatives(expressions)
    state = angles.top.state
    return Functions(field_of(state, expressions, values), np.array(degrees), field_of(state, derivatives, values))


def fits_a_grid(signed: int, free: int, *, is_plain: bool = True) -> bool:
    """Whether a grid is worth its time, for so many variables that keep their sign and so many that do not.

    Each of the latter doubles the nodes. So do a root and a second noise, which a plain model has not.
    """
    return 2 <= signed + free <= 4 or (signed + free == 5 and free <= 3 and is_plain)


def _entries(part: ScaleFreePart, model: LargeStates, generator: np.random.Generator) -> Array:
    """Return the directions of states that the whole process reaches from its start."""
    if len(part.sides) == 1:  # A lone variable has its sides for directions, and the analysis knows them exactly.
        return np.resize(np.array(part.sides[0], dtype=float), (1, REACH.entry_paths))
    start = np.repeat([[float(model.start[x])] for x in part.whole.state], REACH.entry_paths, axis=1)
    reached = controlled_paths(NumericSystem.of(part.whole, model.values), start, None, REACH.entry_moves, generator)
    if not reached.size:
        raise NoAnswerError(
            "from its start the process meets a negative variance or rate: check the start and the signs"
        )
    state = reached[[part.whole.state.index(x) for x in part.top.state]]
    weights = np.array(part.weights, dtype=float)
    state = state[:, np.abs(state[weights > 0]).max(axis=0) > 0]
    if not state.size:
        raise NoAnswerError(f"from this start {part.names} never leaves zero: give it a start or a source above zero")
    return on_sphere(state, weights)


_angles = lru_cache(maxsize=32)(Angles)  # which keeps what it has derived


@lru_cache(maxsize=16)
def sphere_of(part: ScaleFreePart, model: LargeStates) -> Sphere:
    """Put the values into a scale-free part, and explore its directions. The exploration is the same every time."""
    generator = np.random.default_rng(0)
    dynamics, weights = NumericSystem.of(part.top, model.values, part.weights), np.array(part.weights, dtype=float)
    entries = _entries(part, model, generator)
    directions = entries = entries[:, dynamics.is_defined(entries)]
    if directions.size:
        directions = controlled_paths(
            dynamics, generator.choice(directions, REACH.paths, axis=1), weights, REACH.moves, generator
        )
    if not directions.size:
        raise NoAnswerError(f"a variance or a rate is negative where {part.names} is large: check the model's signs")
    signs = ((directions < 0).mean(axis=1) < REACH.sign_errors) * 1 - (
        (directions > 0).mean(axis=1) < REACH.sign_errors
    )
    directions = directions[:, (directions * signs[:, None] >= 0).all(axis=0)]
    return _assembled(part, model.values, dynamics, directions, entries, signs.astype(float))


def _angles_of(part: ScaleFreePart, signs: Array) -> Angles:
    return _angles(part.top, part.weights, tuple(map(int, signs)))


def _assembled(
    part: ScaleFreePart, values: Values, dynamics: NumericSystem, directions: Array, entries: Array, signs: Array
) -> Sphere:
    angles, weights = _angles_of(part, signs), np.array(part.weights, dtype=float)
    terms = _functions(angles, angles.radius_terms, values)
    is_even = angles.generators == angles.radius_terms
    # On a grid, V is linear in the variables that keep their sign, and quadratic in the others.
    is_round = np.array_equal(weights * np.where(signs, 1, 2), np.full(len(weights), angles.order))
    is_smooth = not (dynamics.events or angles.kinks) and (is_even or signs.any())
    is_plain = is_even and len(dynamics.noises) == 1
    has_grid = is_round and is_smooth and fits_a_grid(np.sum(signs != 0), np.sum(signs == 0), is_plain=is_plain)
    return Sphere(
        dynamics=dynamics,
        weights=weights,
        terms=terms,
        positive_terms=len(angles.pure_powers),
        generators=terms if is_even else _functions(angles, angles.generators, values),
        directions=directions,
        entries=entries,
        rates=rates_of(dynamics, directions[:, : REACH.paths]),
        signs=signs,
        is_even=is_even,
        variables=_functions(angles, part.top.state, values) if has_grid else None,
    )


def carried_sphere(sphere: Sphere, old: ScaleFreePart, part: ScaleFreePart, values: Values) -> Sphere | None:
    """Return the sphere of a part of the same shape as an `old` one, with no exploration, if none is needed.

    A lone variable has its sides for directions. A grid covers all directions with the right signs, so it needs none
    either, provided that those signs are proved and not just observed.
    """
    proved = [sides[0] if len(sides) == 1 else 0 for sides in part.sides]
    if sphere.signs.tolist() != proved or (sphere.variables is None and len(proved) > 1):
        return None
    dynamics = NumericSystem.of(part.top, values, part.weights)
    if not dynamics.is_defined(sphere.directions[:, : REACH.paths]).all():
        return None
    new = _assembled(part, values, dynamics, sphere.directions[:, : SEARCH.points], sphere.entries, sphere.signs)
    before, after = _angles_of(old, sphere.signs), _angles_of(part, sphere.signs)
    is_alike = (new.variables is None) == (sphere.variables is None) and new.is_even == sphere.is_even
    return replace(new, is_explored=False) if is_alike and before.radius_terms == after.radius_terms else None


def perturbed_sphere(
    sphere: Sphere, old: ScaleFreePart, old_values: Values, part: ScaleFreePart, values: Values
) -> Sphere | None:
    """Return a sphere with its own points and functions, under the motion of a slightly different part.

    Return None if that motion breaks a symmetry that the functions have, or gives a grid a kink. An eigenvector that
    was found with the symmetry cannot tell what that does.
    """
    before, after = _angles_of(old, sphere.signs), _angles_of(part, sphere.signs)
    if before.generators != after.generators and (sphere.is_even or sphere.variables is not None):
        return None

    def moved(functions: Functions, expressions: Vector) -> Functions:
        fixed = tuple(expression.xreplace(old_values) for expression in expressions)
        return replace(functions, derivatives=field_of(part.top.state, after.derivatives(fixed)[1], values))

    return replace(
        sphere,
        dynamics=NumericSystem.of(part.top, values, part.weights),
        terms=moved(sphere.terms, before.radius_terms),
        generators=moved(sphere.generators, before.generators),
        variables=sphere.variables and moved(sphere.variables, old.top.state),
    )
