"""Sufficient tests that the root of Lambda is the tail exponent: the conditions of Kesten's and Goldie's theorems.

They cover one group of variables that feed each other, with any others that follow it, have every moment, or are
independent of it and pass the same tests. Each test returns why its condition holds, or raises `NotShownError`.
docs/methods/general-tail.md justifies them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from itertools import product

import sympy as sp

from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.process import MARK, Mark
from qhawkes.theory.system.record import Jump, System
from qhawkes.theory.system.signs import Region
from qhawkes.theory.tail.bounds import converges, exceeds, growth, jump_growth, with_mark
from qhawkes.theory.tail.degrees import degree, leading
from qhawkes.theory.tail.large_states import LargeStates
from qhawkes.theory.tail.linear import contracts, decays, linear_part
from qhawkes.theory.tail.scaling import ScaleFreePart, highest_order, mean_drift, top_part
from qhawkes.theory.tail.volatility import after_step
from qhawkes.theory.tail.way_out import acts_inside, has_way_out


class NotShownError(NoAnswerError):
    """A test could not establish its condition, which may hold all the same."""


def names(variables: Collection[sp.Symbol]) -> str:
    """List some variables in a sentence."""
    return ", ".join(sorted(x.name for x in variables))


def tested_parts(derived: LargeStates) -> list[ScaleFreePart]:
    """Return the groups that have a noise in proportion to their size or, if none has, the one that carries most."""
    parts = derived.scaling.parts
    if not parts:
        raise NotShownError("no variable grows large")
    return [part for part in parts if part.has_noise] or [max(parts, key=lambda part: len(part.carried))]


def _dies_out(system: System) -> bool:
    """Whether a system is linear, with no noise, and stable."""
    matrix, rests = linear_part(after_step(system) if system.is_chain else system.drift, system.state)
    if any(rest != 0 for rest in rests):
        return False
    return contracts(matrix) if system.is_chain else not system.is_random and decays(matrix)


class Kesten:
    """The tests, on one of the `tested_parts`. The model stays in `region`, and `light` variables have every moment.

    Attributes
    ----------
    group : list of Symbol
        The variables that grow by their own feedback.
    weights : dict
        Those of all the variables, when the group is large.
    modulators : set of Symbol
        The bounded variable, if any, that multiplies the leading terms. It is one of the `irreducible` ones.
    """

    def __init__(
        self,
        derived: LargeStates,
        part: ScaleFreePart,
        region: Region,
        light: Collection[sp.Symbol],
        irreducible: Collection[sp.Symbol],
    ) -> None:
        scaling = derived.scaling
        self.system, self.sides = scaling.system.substituted(derived.values), scaling.sides
        # The scaling has symbols of its own, which know their signs.
        own = {old: x for x in self.system.state for old in (*region.box, *light) if old.name == x.name}
        own |= {old: x for x in self.system.state for f in region.facts for old in f.free_symbols if old.name == x.name}
        oblique = [f.xreplace(own) for f in region.facts if len(f.free_symbols) > 1 and f.free_symbols <= own.keys()]
        self.region = Region(oblique, {own[x]: ends for x, ends in region.box.items() if x in own})
        self.light = {own[x] for x in light if x in own}

        self.rivals = {x for other in tested_parts(derived) if other is not part for x in other.carried}
        if part.shift:
            raise NotShownError(f"the leading terms of {part.names} are not in proportion to it")
        if part.spread is None or part.degree is None:
            raise NotShownError(f"{part.names} drives other variables faster than any power")
        self.weights, self.degree = dict(part.spread), part.degree
        self.growing = [x for x in self.system.state if self.weights[x]]
        self.group = [x for x in part.top.state if self.weights[x]]
        # One irreducible variable may stand in the top part of a lone one. Its value is then the only direction.
        still = {x for x in part.top.state if not self.weights[x]}
        is_modulated = len(still) == len(self.growing) == 1 and still <= {own[x] for x in irreducible if x in own}
        self.modulators = still if is_modulated else set()
        self.cone = Region([self.sides[x][0] * x for x in self.growing if self._keeps_its_sign(x)])

    def _keeps_its_sign(self, x: sp.Symbol) -> bool:
        return len(self.sides[x]) == 1

    @cached_property
    def top(self) -> System:
        """The top part, on all the variables that grow."""
        return top_part(self.system.restricted(self.growing), self.weights)

    def _sources(self, expression: sp.Expr, level: sp.Expr) -> set[sp.Symbol]:
        """Return the variables of which any one, by being large, makes a leading term of this degree large."""
        present = expression.free_symbols.intersection(self.growing)
        return {x for x in present if self._outgrows(expression, level, x, x)}

    def _outgrows(self, expression: sp.Expr, level: sp.Expr, x: sp.Symbol, value: sp.Expr) -> bool:
        """Whether a leading term of this degree is large wherever a `value` that x takes is."""
        size = self.sides[x][0] * value if self._keeps_its_sign(x) else abs(value)
        return exceeds(expression, size ** (level / self.weights[x]), self.cone)

    def _is_positive_inside(self, expression: sp.Expr, level: sp.Expr) -> bool:
        """Whether a leading term is positive once the group is not 0, and no variable that keeps its sign is."""
        sources = self._sources(expression, level)
        return any(map(self._keeps_its_sign, sources)) or sources.issuperset(self.group)

    # Dominant.

    def dominant(self) -> str:
        """Every coefficient tends to its leading term uniformly, and what is outside the group adds no tail."""
        if self.rivals and not self._is_independent():
            raise NotShownError("several groups have a noise in proportion to their size, and depend on each other")
        if others := set(self.system.state) - set(self.growing) - self.light - self.rivals:
            raise NotShownError(f"{names(others)} feeds the model, and is not shown to have every moment")
        moving = self.system.restricted(self.growing)
        for i, x in enumerate(self.growing):
            for term in (mean_drift(moving, i, self.weights), *(noise[i] for noise in moving.noises)):
                self._require_limit(term, self.weights[x])
        for jump in moving.jumps:
            self._require_limit_of_jump(jump)
        if len(self.growing) > len(self.group):
            left = self.top.substituted(dict.fromkeys(self.group, sp.S.Zero))
            if not _dies_out(left):
                raise NotShownError(f"{names(left.state)} is not shown to decay without {names(self.group)}")
        return f"each term that is dropped is of lower order in {names(self.group)}, in every direction"

    def _is_independent(self) -> bool:
        """Whether the group and its rivals share no variable, noise or event, so that their moments factorise."""
        system = self.system
        own, others = system.ancestors(*self.growing), system.ancestors(*self.rivals)
        moves = [*system.noises, *(jump.sizes for jump in system.jumps)]
        moved = [{x for x, entry in zip(system.state, move, strict=True) if entry != 0} for move in moves]
        return not any(each.intersection(own) and each.intersection(others) for each in (set(own), *moved))

    def _require_limit(self, term: sp.Expr, level: sp.Expr, mark: Mark | None = None) -> None:
        region = self.region if mark is None else with_mark(self.region, mark)
        if not converges(term, level, self.weights, region, self.modulators):
            raise NotShownError(f"{term} is not shown to be near a power of {names(self.growing)} in every direction")

    def _require_limit_of_jump(self, jump: Jump) -> None:
        pace = max(degree(jump.rate, self.weights), sp.S.Zero)
        is_dropped = not pace and growth(jump.rate, self.weights, self.region) <= 0
        for x, size in zip(self.growing, jump.sizes, strict=True):
            bound = jump_growth(size, jump.mark, self.weights, self.region)
            if highest_order(jump, size).is_finite:
                self._require_power_of_mark(jump, size)
            elif bound == sp.oo:
                raise NotShownError(f"the jump {size} is not shown to have every moment")
            self._require_limit(size, self.weights[x] - pace / 2, jump.mark)
            is_dropped = is_dropped and bound < self.weights[x]
        if not is_dropped:
            self._require_limit(jump.rate, pace)

    def _require_power_of_mark(self, jump: Jump, size: sp.Expr) -> None:
        """A mark with a power tail hands it on if the jump is a true power of it, and comes at a constant rate."""
        x, of_mark = self.growing[0], {MARK: sp.S.One}
        power = degree(size, of_mark)
        square = sp.expand(leading(size, of_mark, power) ** 2 / abs(MARK) ** (2 * power))
        is_power = growth(size, of_mark | {x: sp.S.Zero}, self.region) == power
        is_power = is_power and acts_inside(square, self.system, self.region, x)
        if len(self.system.state) > 1 or not jump.rate.is_number or not is_power:
            raise NotShownError(f"the jump {size} is not shown to have the tail of its mark")

    # Reached.

    def reached(self) -> str:
        """The whole process can grow large from any state, and the top part then leads into one set of directions."""
        mixing = self.mixing()
        escapes = [has_way_out(self.system, self.region, x, side) for x in self.group for side in self.sides[x]]
        # The top part may keep a lone variable on either side, so each must be reached by itself.
        if not (all(escapes) if len(self.group) == 1 else any(escapes)):
            raise NotShownError(f"nothing is shown to carry {names(self.group)} outwards from every state")
        return f"from every state {names(self.group)} can go as far as one likes, and {mixing}"

    @cached_property
    def _variances(self) -> dict[sp.Symbol, sp.Expr]:
        """The variables that the top part's noises can steer at will, each with the variance that does so.

        A noise steers a variable if all else that it moves is steered already, so that this can be undone.
        """
        steered: dict[sp.Symbol, sp.Expr] = {}
        for _, (i, x) in product(self.growing, enumerate(self.growing)):
            others = [j for j, y in enumerate(self.growing) if y != x and y not in steered]
            variance = sp.Add(*(noise[i] ** 2 for noise in self.top.noises if all(noise[j] == 0 for j in others)))
            if x not in steered and self._is_positive_inside(variance, 2 * self.weights[x]):
                steered[x] = variance
        return steered

    def mixing(self) -> str:
        """Each variable is steered or follows linearly, and any one of the group, if large, makes all others large."""
        top = self.top
        if len(self.growing) == 1:
            modulated = f"{names(self.modulators)} comes back to every part of its range"
            return modulated if self.modulators else "there is no other direction"
        if top.jumps:
            raise NotShownError("jumps in proportion to the state move several variables")
        followers = top.restricted(x for x in top.state if x not in self._variances)
        if not self._follow_linearly(followers):
            raise NotShownError(f"the directions that {names(followers.state)} can take are not known")
        drivers = {x: self._sources(variance, 2 * self.weights[x]) for x, variance in self._variances.items()}
        if apart := self._not_fed_by_all(drivers):
            raise NotShownError(f"{names(apart)} may stay small while other variables grow")
        return "each variable of the group feeds all the others"

    def _follow_linearly(self, followers: System) -> bool:
        """Whether some variables of the top part have no noise, keep their signs, and are linear in themselves."""
        is_linear = not any(rest.has(*followers.state) for rest in linear_part(followers.drift, followers.state)[1])
        return not followers.is_random and is_linear and all(map(self._keeps_its_sign, followers.state))

    def _not_fed_by_all(self, drivers: Mapping[sp.Symbol, set[sp.Symbol]]) -> list[sp.Symbol]:
        """Return the variables that some of the group does not feed: by inflows, or as the `drivers` of their noise."""
        top, fed_by = self.top, {}
        for x, drift in zip(top.state, top.drift, strict=True):
            inflow = self.sides[x][0] * drift.xreplace({x: sp.S.Zero}) if self._keeps_its_sign(x) else sp.S.Zero
            fed_by[x] = self._sources(inflow, self.weights[x]) | drivers.get(x, set())
        for via, x in product(top.state, repeat=2):  # Warshall's transitive closure
            fed_by[x] |= fed_by[via] if via in fed_by[x] else set()
        return [x for x in top.state if not (fed_by[x] | {x}).issuperset(self.group)]

    # Seen.

    def seen(self) -> str:
        """The leading term of what is observed is not zero in some direction to which the top part leads."""
        observed = self.system.observed
        if self.degree <= 0:
            raise NotShownError(f"what is observed does not grow like a power of {names(self.group)}")
        self._require_limit(observed, self.degree)
        self.mixing()
        term = leading(observed, self.weights, self.degree)
        if term.has(*self.modulators):
            raise NotShownError(f"the leading term of what is observed depends on {names(self.modulators)}")
        first = self.group[0]
        starts = [{first: sp.S(side)} for side in self.sides[first]] if len(self.group) == 1 else [{}]
        is_positive = any(self._is_positive_inside(sign * term, self.degree) for sign in (1, -1))

        def is_seen_from(start: dict[sp.Symbol, sp.Expr]) -> bool:
            return any(exceeds(abs(term.xreplace(at | start)), sp.S.One, self.cone) for at in self._steered_to())

        if not (is_positive or all(map(is_seen_from, starts))):
            raise NotShownError(f"the leading term of what is observed, {term}, may vanish where the state is large")
        return "the leading term of what is observed is not zero in a direction that is reached"

    def _steered_to(self) -> Iterator[dict[sp.Symbol, sp.Expr]]:
        """Yield two directions in which a quick push ends: the followers have had no time to move."""
        for sign in (1, -1):
            pushed = enumerate(self._variances, 2)
            sizes = {x: sp.Rational(self.sides[x][0] if self._keeps_its_sign(x) else sign, n) for n, x in pushed}
            yield dict.fromkeys(self.growing, sp.S.Zero) | sizes
