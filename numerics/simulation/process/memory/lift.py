"""The Markovian lift. With K(t) the sum of w_j exp(-r_j t), a variable is its start plus a sum of factors y_j, and

    dy_j = -r_j y_j dt + w_j (the variable's flow, noises and jumps).

The first factor takes the variable's own place, and holds its start too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from qhawkes.numerics.common.values import Number
from qhawkes.numerics.models.exponentials.memories import exponentials_of, is_exponential
from qhawkes.numerics.models.process_text import MOST_EXPONENTIALS
from qhawkes.numerics.simulation.prepared import Prepared
from qhawkes.numerics.simulation.process.engine import ProcessEngine
from qhawkes.numerics.simulation.process.translation import Dynamics
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.kernels import GammaKernel
from qhawkes.theory.process import JumpProcess


@dataclass(frozen=True, kw_only=True)
class Lift:
    """A Markov process, whose first `shown` variables stand for the model's. Each entry of `totals` has the place of
    one of those, and the places of the factors that are to be added to it."""

    dynamics: Dynamics
    shown: int
    totals: tuple[tuple[int, tuple[int, ...]], ...]
    error: float

    def reported(self, prepared: Prepared) -> Prepared:
        """Return a run of the lift that reports the model's own variables."""
        engine = prepared.engine
        assert isinstance(engine, ProcessEngine)
        engine = replace(engine, shown=self.shown, program=engine.program._replace(totals=self.totals))
        return replace(prepared, engine=engine, kernel_error=self.error)


def check_count(factors: int) -> None:
    """Refuse more factors than are worth compiling."""
    if factors > MOST_EXPONENTIALS:
        raise NoAnswerError(
            f"the memories need {factors} exponentials, and at most {MOST_EXPONENTIALS} are simulated: raise the "
            "tolerance, or shorten the run"
        )


def lifted(dynamics: Dynamics, *, duration: float, tolerance: Number) -> Lift:
    """Return the lift of a process whose kernels have the order 1, for a run of some duration."""
    process, shown, error = dynamics.process, dynamics.shown, 0.0
    terms: list[list[tuple[sp.Expr, sp.Expr]]] = [[(sp.S.One, sp.S.Zero)] for _ in process.state]
    for x, kernel in process.memories:
        if isinstance(kernel, GammaKernel) and is_exponential(kernel):
            terms[process.state.index(x)] = list(zip(kernel.amplitudes, kernel.rates, strict=True))
        else:
            fit = exponentials_of(kernel, shortest=0.0, horizon=duration, tolerance=tolerance)
            terms[process.state.index(x)] = [(sp.Float(w), sp.Float(r)) for w, r in zip(*fit[:2], strict=True)]
            error = max(error, fit.error)
    # Each new variable is a term of an old one. The further factors come before a price, which stays last.
    further = [(row, term) for row, own in enumerate(terms) for term in range(1, len(own))]
    check_count(len(further))
    firsts = [(row, 0) for row in range(len(terms))]
    parts = [*firsts[:shown], *further, *firsts[shown:]]
    state = [
        sp.Symbol(f"{process.state[row]} {term}", real=True) if term else process.state[row] for row, term in parts
    ]
    start = [sp.S.Zero if term else dynamics.start[row] for row, term in parts]
    places = {row: tuple(place for place, part in enumerate(parts) if part[0] == row) for row, _ in further}
    sums = {process.state[row]: sp.Add(*(state[place] for place in own)) for row, own in places.items()}
    whole = process.map(lambda expression: expression.xreplace(sums))

    def shared(entries: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
        return tuple(terms[row][term][0] * entries[row] for row, term in parts)

    decays = (terms[row][term][1] * (y - y0) for (row, term), y, y0 in zip(parts, state, start, strict=True))
    markov = JumpProcess(
        state=tuple(state),
        flow=tuple(gain - decay for gain, decay in zip(shared(whole.flow), decays, strict=True)),
        clock=whole.clock,
        events=tuple(replace(event, jump=shared(event.jump)) for event in whole.events),
        noises=tuple(replace(noise, coefficients=shared(noise.coefficients)) for noise in whole.noises),
        observe=whole.observe,
        price=whole.price,
    )
    intensity = dynamics.intensity.xreplace(sums)
    return Lift(
        dynamics=Dynamics(process=markov, start=tuple(start), shown=shown + len(further), intensity=intensity),
        shown=shown,
        totals=tuple((row, own[1:]) for row, own in places.items()),
        error=error,
    )
