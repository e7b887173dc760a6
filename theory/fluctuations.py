"""The fluctuations around a deterministic limit: van Kampen's expansion.

If the noise of a process is of order T^(-g), write its state as x + T^(-g) eta, where x follows the rate equation
dx/dt = b(x). Expanding the generator to its first order that moves eta leaves a linear equation,

    d eta = (J(x) eta + shift(x)) dt + noise(x) dW,

where J is the Jacobian of b, and the shift is the drift's own term of order T^(-g).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.generator import checked_at, limit, projected
from qhawkes.theory.periodic import Turns
from qhawkes.theory.process import JumpProcess, Noise, stochastic_equations
from qhawkes.theory.projection import is_stable
from qhawkes.theory.scaling import ScaledProcess, covariance_of, tidy
from qhawkes.theory.series import SCALE
from qhawkes.theory.typeset.document import Equation
from qhawkes.theory.typeset.notebook import Displayed


@dataclass(frozen=True, kw_only=True)
class LinearNoise(Displayed):
    """The state at a large scale T, as x + T^(-power) eta.

    Attributes
    ----------
    rate_equation : Diffusion
        The limit, which has no noise. It gives x.
    power : Rational
    jacobian, shift
        The drift of eta is jacobian * eta + shift.
    sources : tuple of Noise
    covariance : ImmutableMatrix
        What the sources add to the covariance of eta in a unit of time.
    """

    rate_equation: Diffusion
    power: sp.Rational
    jacobian: sp.ImmutableMatrix
    shift: tuple[sp.Expr, ...]
    sources: tuple[Noise, ...]
    covariance: sp.ImmutableMatrix

    @property
    def fluctuations(self) -> tuple[sp.Symbol, ...]:
        """The symbols of eta, one for each variable."""
        state = self.rate_equation.state
        taken = {x.name for x in (*state, *sp.Tuple(self.jacobian, self.covariance, *self.shift).free_symbols)}
        stem = "eta"
        while any(f"{stem}_{x.name}" in taken for x in state):
            stem += "x"
        return tuple(sp.Symbol(f"{stem}_{x.name}", real=True) for x in state)

    @property
    def drift(self) -> tuple[sp.Expr, ...]:
        """The drift of each fluctuation."""
        return tuple(self.jacobian * sp.Matrix(self.fluctuations) + sp.Matrix(self.shift))

    def stationary_covariance(self, point: Mapping[sp.Symbol, sp.Expr]) -> sp.ImmutableMatrix:
        """Return the covariance C of eta at a stable rest point of x. It solves J C + C J^T + covariance = 0."""
        state = self.rate_equation.state
        at_point = {x: sp.sympify(value, strict=True) for x, value in point.items()}
        if set(state) - set(at_point) or any(sp.simplify(b.subs(at_point)) != 0 for b in self.rate_equation.drift):
            raise NoAnswerError("the rate equation does not rest there; give each variable its value at a rest point")
        jacobian, added = self.jacobian.subs(at_point), self.covariance.subs(at_point)
        if jacobian.has(sp.nan, sp.zoo) or _at_a_kink(self.jacobian, at_point):
            raise NoAnswerError("the drift has no derivative at this rest point, so the noise is not linear there")
        if not (stable := is_stable(jacobian)):
            reason = "is not stable" if stable is False else "is stable or not as the parameters decide; put them in"
            raise NoAnswerError(f"the fluctuations have no stationary law that can be given: this rest point {reason}")
        unknowns = {(i, j): sp.Dummy() for i in range(len(state)) for j in range(i + 1)}
        unknown = sp.Matrix(len(state), len(state), lambda i, j: unknowns[max(i, j), min(i, j)])
        balance = jacobian * unknown + unknown * jacobian.T + added
        (solution,) = sp.linsolve([balance[place] for place in unknowns], list(unknowns.values()))
        solved = dict(zip(unknowns.values(), map(sp.factor, solution), strict=True))
        return sp.ImmutableMatrix(unknown.xreplace(solved))

    def _equations(self) -> Iterator[Equation]:
        yield from self.rate_equation._equations()
        yield from self._fluctuation_equations()

    def _fluctuation_equations(self) -> Iterator[Equation]:
        return stochastic_equations(self.fluctuations, self.drift, self.sources)


def _at_a_kink(jacobian: sp.Matrix, point: Mapping[sp.Symbol, sp.Expr]) -> bool:
    return any(step.args[0].subs(point).is_nonzero is not True for step in jacobian.atoms(sp.sign, sp.Heaviside))


def linear_noise(process: JumpProcess, *, values: Mapping[sp.Symbol, sp.Expr] | None = None) -> LinearNoise:
    """Return the rate equation of a process whose limit is deterministic, and the Gaussian noise around it.

    Parameters
    ----------
    process : JumpProcess
    values : mapping, optional
        The parameters' values, at which the conditions are checked, as in `limit`.

    Raises
    ------
    NoAnswerError
        If the limit has noise of its own, or the fluctuations around it are not Gaussian.

    Examples
    --------
    >>> from qhawkes.theory import SCALE, Event, JumpProcess
    >>> x, a, b = sp.symbols("x a b", positive=True)
    >>> birth = Event(name="birth", intensity=a, jump=(1 / SCALE,))
    >>> death = Event(name="death", intensity=b * x, jump=(-1 / SCALE,))
    >>> noise = linear_noise(JumpProcess(state=(x,), flow=(0,), events=(birth, death)))
    >>> noise.rate_equation.drift, noise.power, noise.stationary_covariance({x: a / b})[0, 0]
    ((a - b*x,), 1/2, a/b)
    """
    return checked_at(
        values,
        process,
        lambda candidate, at: _linear_noise(candidate, limit(candidate, values=at)),
        lambda noise: (noise.power, *noise.rate_equation.drift, *noise.shift, *noise.covariance),
    )


def _linear_noise(process: JumpProcess, diffusion: Diffusion) -> LinearNoise:
    if not diffusion.is_deterministic:
        raise NoAnswerError("the limit has noise of its own, so it is no rate equation to expand around; use limit")
    variance_power = ScaledProcess(process, 0).variance_power
    if variance_power is sp.oo:
        raise NoAnswerError("nothing in the process is random, so it has no fluctuations")
    power, projection = variance_power / 2, diffusion.projection
    if power == 0 or (projection and projection.power <= power):
        raise NoAnswerError("the fast variables stray too far for a linear noise to hold; change the powers of T")
    if process.is_discrete and power >= (turns := Turns(process)).speed - 2 * turns.fastest:
        raise NoAnswerError("the effect of the fixed interval is as large as the noise; give the events a shorter one")
    scaled = ScaledProcess(process, variance_power)
    for event in scaled.events:
        if event.speed <= 0 and event.variance_power == variance_power:
            raise NoAnswerError("the events stay few as T grows, so their noise is not Gaussian; speed up the clock")
        event.check_large_marks(power)
    drift = [entry.through(power) for entry in scaled.drift(power)]
    for x, terms in zip(process.state, drift, strict=True):
        if early := [order for order in terms if 0 < order < power]:
            raise NoAnswerError(
                f"the drift of {x} has a term of order {SCALE ** -early[0]}, which outweighs the noise; "
                "change the powers of T in the model"
            )
    rate = sp.Matrix(diffusion.drift)
    poles = [part.base for part in rate.atoms(sp.Pow) if part.exp.is_negative and isinstance(part.base, sp.Abs)]
    if any(part.has(*diffusion.state) for part in (*poles, *rate.atoms(sp.sign, sp.Heaviside))):
        raise NoAnswerError("the rate equation has a step in it, so it cannot be made linear; smooth the step")
    shift = tuple(tidy(terms.get(power, sp.S.Zero)) for terms in drift)
    sources = projected(scaled.sources(variance_power), projection)
    return LinearNoise(
        rate_equation=diffusion,
        power=power,
        jacobian=sp.ImmutableMatrix(rate.jacobian(diffusion.state).applyfunc(tidy)),
        shift=projection.of_vector(shift) if projection else shift,
        sources=tuple(source.noise for source in sources),
        covariance=covariance_of(sources, len(diffusion.state)),
    )
