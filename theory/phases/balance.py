"""The exponents beta, beta' and rho, from the powers of the terms of the exact equations.

The slowest term of a sum sets its decay, so each equation says that one exponent is the least of several sums of the
others. Such a system is solved by elimination, like a linear one. Where an exponent x meets itself, x = min(a, x + w),
the loop must lose power (w > 0) and then x = a. Those loops, and the convergence of the integrals at short lags, are
the conditions for the process to exist. This is a scaling argument, which assumes that no leading term cancels.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import sympy as sp

from qhawkes.theory.phases import equations
from qhawkes.theory.phases.equations import Delta, delta, epsilon, tau
from qhawkes.theory.phases.polygons import edge, feasible, implied
from qhawkes.theory.phases.regions import decay_of, decay_symbol, regions

BETA, BETA_PRIME, TWO_RHO = decay_symbol("C", True), decay_symbol("D", True, False), decay_symbol("D", True, True)
DIRECT = "the diagonal of K, through its resolvent"
_INFINITE_TRACE = "Tr K is infinite"
_PLACES_OF_D = {
    decay_symbol("D", False, False): "short lags",
    decay_symbol("D", False, True): "one short and one long lag",
    BETA_PRIME: "long lags near the diagonal",
    TWO_RHO: "long lags far apart",
}


@dataclass(frozen=True)
class Slope:
    """A contribution tau^(-decay), and the term of the exact equations that it comes from."""

    decay: sp.Expr
    origin: str = ""


@dataclass(frozen=True)
class Condition:
    """The inequality `form` > 0, and what happens without it. An `assumed` one only limits the analysis."""

    form: sp.Expr
    failure: str
    assumed: bool = False


@dataclass(frozen=True)
class Boundary:
    """The line on which delta equals `place`, and what changes across it."""

    place: sp.Expr
    change: str


@dataclass(frozen=True)
class Band:
    """One phase: beta and beta' for `lower` < delta < `upper`."""

    lower: sp.Expr
    upper: sp.Expr
    beta: sp.Expr
    beta_prime: sp.Expr


@dataclass(frozen=True)
class Balance:
    """For each exponent, the powers of which it is the least, and where that holds."""

    powers: dict[sp.Symbol, tuple[Slope, ...]]
    conditions: tuple[Condition, ...]

    @property
    def domain(self) -> list[sp.Expr]:
        """The forms that are positive where the analysis holds."""
        return [condition.form for condition in self.conditions]

    def leading(self, exponent: sp.Symbol, power: Slope) -> list[sp.Expr]:
        """Return the forms that are positive where `power` is the least."""
        return [other.decay - power.decay for other in self.powers[exponent] if other != power]


# The paper keeps to epsilon < 1. Beyond it f has a mean lag, and the expansion of its transform starts otherwise.
_ASSUMED = Condition(
    1 - epsilon, "the analysis assumes a Hawkes kernel of infinite mean lag, as the paper does", assumed=True
)


def kernel_powers(*, critical: bool) -> dict[sp.Symbol, list[Slope]]:
    """Return the decay of the functions that the kernel fixes."""
    diagonal = equations.DIAGONAL_DECAYS
    # At the critical point only the slower part of f counts. That this is phi follows from the conditions.
    leading = [equations.HAWKES_DECAY] if critical else diagonal
    long = {
        "k": [equations.ZUMBACH_DECAY],
        "f": diagonal,
        "A": diagonal,
        "R": [equations.resolvent_decay(decay, critical=critical) for decay in leading],
    }
    powers = {decay_symbol(name, True): list(map(Slope, decays)) for name, decays in long.items()}
    powers |= {decay_symbol(name, False): [Slope(sp.S.Zero)] for name in long}
    # The mass of A is 1 - Tr K. Where that vanishes, A acts at short lags as a derivative, which costs one power.
    powers[decay_symbol("A", False)] = [Slope(sp.Integer(int(critical)))]
    return powers


def _origin(name: str, decay: sp.Expr, lags: dict[sp.Symbol, int]) -> str:
    places = "".join(f" over {place}" for symbol, place in _PLACES_OF_D.items() if name and decay.has(symbol))
    return name + places + (", carried to long lags by the diagonal of K" if name and not lags[tau] else "")


def equation_powers() -> tuple[dict[sp.Symbol, list[Slope]], list[Condition]]:
    """Return the powers in each equation at long lags, and the conditions for it to be finite at short ones."""
    powers: dict[sp.Symbol, list[Slope]] = {}
    conditions = [
        Condition(region.decay, _INFINITE_TRACE) for region in regions(equations.TRACE, {}) if region.long_variables
    ]
    for function, terms in equations.RESOLVED.items():
        for sizes in itertools.product((1, 0), (3, 0) if function.has(Delta) else (0,)):
            lags = dict(zip((tau, Delta), sizes, strict=True))
            found = [(name, region) for name, term in terms.items() for region in regions(term, lags)]
            exponent = decay_of(function.subs(lags))
            if any(sizes):
                powers[exponent] = [Slope(region.decay, _origin(name, region.decay, lags)) for name, region in found]
            else:
                powers[exponent] = [Slope(sp.S.Zero)]
                failure = "the variance of the intensity diverges at low frequencies"
                conditions += [Condition(region.decay, failure) for _, region in found if region.long_variables]
    return powers, conditions


def _substituted(powers: Sequence[Slope], exponent: sp.Symbol, values: Sequence[Slope]) -> Iterator[Slope]:
    for power in powers:
        if not power.decay.has(exponent):
            yield power
            continue
        for value in values:
            yield Slope(power.decay.xreplace({exponent: value.decay}), power.origin or value.origin)


def _is_known(decay: sp.Expr) -> bool:
    return decay.free_symbols <= {epsilon, delta}


def _pruned(powers: Sequence[Slope], domain: Sequence[sp.Expr]) -> list[Slope]:
    """Drop each power that is nowhere the least of those that hold the same unknowns."""
    distinct = list({power.decay: power for power in reversed(powers)}.values())[::-1]

    def margins(power: Slope) -> Iterator[sp.Expr]:
        return filter(_is_known, (other.decay - power.decay for other in distinct if other is not power))

    return [power for power in distinct if feasible([*domain, *margins(power)])]


@cache
def balance(*, critical: bool) -> Balance:
    """Solve for every exponent, with Tr K = 1 if `critical` and Tr K < 1 otherwise.

    >>> sorted(str(power.decay) for power in balance(critical=False).powers[BETA])
    ['4*delta - 2', 'epsilon + 1']
    """
    unknown, pending = equation_powers()
    short = {exponent: powers for exponent, powers in unknown.items() if powers == [Slope(sp.S.Zero)]}
    system = kernel_powers(critical=critical) | short | unknown
    conditions: list[Condition] = []
    for exponent in system:
        loops = [power.decay - exponent for power in system[exponent] if power.decay.has(exponent)]
        # A loop that neither gains nor loses power only limits the amplitudes: E[lambda^2] must be finite.
        failure = "the off-diagonal feedback gains strength with the lag, so that D diverges"
        pending += [Condition(loop, failure) for loop in loops if loop != 0]
        values = [power for power in system[exponent] if not power.decay.has(exponent)]
        system[exponent] = values
        pending = [
            Condition(power.decay, condition.failure)
            for condition in pending
            for power in _substituted([Slope(condition.form)], exponent, values)
        ]
        for condition in pending:
            if _is_known(condition.form) and not implied(condition.form, [c.form for c in conditions]):
                conditions.append(condition)
        pending = [condition for condition in dict.fromkeys(pending) if not _is_known(condition.form)]
        domain = [condition.form for condition in (*conditions, _ASSUMED)]
        for other, powers in system.items():
            system[other] = _pruned(list(_substituted(powers, exponent, values)), domain)
    conditions.append(_ASSUMED)
    for condition in conditions[::-1]:
        if condition.failure != _INFINITE_TRACE and implied(
            condition.form, [c.form for c in conditions if c != condition]
        ):
            conditions.remove(condition)
    named = {x: tuple(Slope(p.decay, p.origin or DIRECT) for p in powers) for x, powers in system.items()}
    return Balance(named, tuple(conditions))


def bands(solution: Balance) -> list[Band]:
    """Return the regions in which beta and beta' each keep one formula, from large delta to small."""
    found = []
    for beta, beta_prime in itertools.product(solution.powers[BETA], solution.powers[BETA_PRIME]):
        forms = [*solution.domain, *solution.leading(BETA, beta), *solution.leading(BETA_PRIME, beta_prime)]
        if feasible(forms):
            needed = [form for form in forms if not implied(form, [other for other in forms if other != form])]
            sides = {relation: place for variable, relation, place in map(edge, needed) if variable == delta}
            found.append(Band(sides[">"], sides.get("<", sp.oo), beta.decay, beta_prime.decay))

    def bands_below(band: Band) -> int:
        return sum(
            implied(sp.expand(band.lower - b.upper), solution.domain) or band.lower == b.upper
            for b in found
            if b.upper != sp.oo
        )

    return sorted(found, key=bands_below, reverse=True)


def boundaries(solution: Balance) -> list[Boundary]:
    """Return the lines on which two powers tie for the lead, and that on which memory turns long."""

    def crossed(form: sp.Expr, within: Sequence[sp.Expr]) -> bool:
        return all(feasible([*solution.domain, *within, side]) for side in (form, -form))

    found = []
    for name, exponent in (("beta", BETA), ("beta'", BETA_PRIME), ("rho", TWO_RHO)):
        for first, second in itertools.combinations(solution.powers[exponent], 2):
            others = [power.decay - first.decay for power in solution.powers[exponent] if power not in (first, second)]
            if crossed(first.decay - second.decay, others):
                found.append(Boundary(edge(first.decay - second.decay)[2], f"two terms tie for {name}"))
    for power in solution.powers[BETA]:
        if crossed(power.decay - 1, solution.leading(BETA, power)):
            found.append(Boundary(edge(power.decay - 1)[2], "beta = 1, where long memory sets in"))
    return found
