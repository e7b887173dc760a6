"""From a model to the smallest diffusions that fix the laws of what it observes and of its returns."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from qhawkes.numerics.common.deadline import derivation_deadline
from qhawkes.numerics.common.lambdas import on_arrays
from qhawkes.numerics.models.builtin import Model
from qhawkes.numerics.models.processes import definition_of, priced
from qhawkes.theory.errors import NoAnswerError, NotStationaryError
from qhawkes.theory.generator import limit
from qhawkes.theory.law.reduction import System
from qhawkes.theory.process import SCALE

_MOST_STEPS = 5000  # tuned: a variable that comes to rest does so in a few hundred
_FOREVER = 1e30


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The `system` of the observed quantity, and that of the price's variance per unit time, if there is a price.

    `variance_text` is that variance as other solvers take it, or None if it is the model's own observed quantity.
    """

    name: str
    system: System
    variance: System | None
    variance_text: str | None
    variables: tuple[sp.Symbol, ...]  # all those of the limit, in which the next two are written
    unreduced: System
    variance_rate: sp.Expr | None

    @property
    def factor(self) -> float | None:
        """The variance over the observed quantity, if that is a positive constant."""
        if self.variance is None:
            return None
        ratio = sp.cancel(self.variance.observed / self.system.observed)
        return float(ratio) if ratio.is_number and ratio > 0 else None


def problem_of(model: Model, of: str | None) -> Problem:
    """Derive the limit of a model, and reduce it."""
    own = definition_of(model, of)
    name = "lambda" if own.written.observe is None else str(own.written.observe).replace("**", "^")
    with derivation_deadline():
        definition, diffusion = priced(own) or own, None
        if definition is not own:
            with suppress(NoAnswerError):  # only the price, which the model did not ask for, may have no limit
                diffusion = limit(definition.numeric)
        if diffusion is None:
            definition, diffusion = own, limit(own.numeric)
        if diffusion.observed.has(SCALE):
            raise NoAnswerError(f"{name} grows without limit with T: observe another quantity, or divide it by T")
        start = diffusion.start_from(definition.start)
        unreduced = System.of(diffusion, diffusion.observed, start)
        system = _reduced(unreduced)
        if not system.state:
            raise NoAnswerError(
                f"no noise reaches {name} in the limit, where it rests at {float(system.observed):.9g}, so it has no "
                "density; `moments --scale` and `simulate` give its spread at a finite T"
            )
        at_start = dict(zip(system.state, system.start, strict=True))
        if all(part.xreplace(at_start) == 0 for part in (*system.drift, *system.covariance)):
            raise NoAnswerError(
                f"the limit has neither drift nor noise at its start, so {name} never moves: give another start, or "
                "a baseline above zero"
            )
        rate, variance = None, None
        if diffusion.price is not None and not diffusion.price.has(SCALE):
            slopes = sp.Matrix([diffusion.price]).jacobian(diffusion.state)
            rate = sp.expand_mul((slopes * diffusion.covariance * slopes.T)[0, 0])
            with suppress(NotStationaryError):
                variance = _reduced(System.of(diffusion, rate, start)) if rate != 0 else None
        is_usual = rate is None or sp.cancel(rate / definition_of(model).numeric.observed).is_number
    text = None if is_usual else str(rate).replace("Abs", "abs").replace("Min", "min").replace("Max", "max")
    real = {x: sp.Symbol(x.name, real=True) for x in diffusion.state}
    return Problem(
        name=name,
        system=system,
        variance=variance,
        variance_text=text,
        variables=tuple(real.values()),
        unreduced=unreduced,
        variance_rate=None if rate is None else rate.xreplace(real),
    )


def _reduced(system: System) -> System:
    """Hold at rest what no noise reaches. Of two variables, put last one that has noise."""
    for step in (lambda same: same, System.with_shared_noise_removed):
        if len(system.state) > 2 and step is System.with_shared_noise_removed:
            break
        system = step(system)
        if quiet := system.deterministic:
            system = system.holding(_rest(system.keeping(quiet)))
    if len(system.state) == 2 and system.covariance[1, 1] == 0:
        return system.keeping(system.state[::-1])
    return system


def _rest(system: System) -> dict[sp.Symbol, sp.Expr]:
    """Return the point at which variables without noise come to rest."""
    start, drift = dict(zip(system.state, system.start, strict=True)), sp.Matrix(system.drift)
    if drift.xreplace(start).is_zero_matrix:
        return start
    slopes = drift.jacobian(system.state)
    if not slopes.free_symbols and np.linalg.eigvals(np.array(slopes, dtype=float)).real.max() < 0:
        return dict(zip(system.state, -slopes.solve(drift.xreplace(dict.fromkeys(system.state, 0))), strict=True))
    flow = on_arrays([system.state], list(system.drift))
    with np.errstate(all="ignore"):
        path = LSODA(
            lambda _, point: flow(point), 0, np.array(system.start, dtype=float), _FOREVER, rtol=1e-12, atol=1e-18
        )
        halfway = path.y
        for _ in range(_MOST_STEPS):
            if path.status != "running" or not np.isfinite(path.y).all():
                break
            halfway = path.y.copy()
            path.step()
    if path.status != "finished" or not np.allclose(path.y, halfway, rtol=1e-10, atol=1e-15):
        names = ", ".join(x.name for x in system.state)
        raise NotStationaryError(
            f"no noise reaches {names} in the limit, and the motion does not come to rest, so there is no stationary "
            "law; `moments --at` gives the moments at a time"
        )
    return {
        x: sp.Rational(f"{0 if abs(value) < 1e-15 else value:.12g}")
        for x, value in zip(system.state, path.y, strict=True)
    }
