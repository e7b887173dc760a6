"""The step of a chain, the limit of a Markov model and its linear noise, for a terminal, a notebook and JSON."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from qhawkes.numerics.common.display import Block, Formula
from qhawkes.theory.chain import NotChainError, one_step
from qhawkes.theory.chapters.limit import Derivation
from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.fluctuations import LinearNoise
from qhawkes.theory.process import SCALE, JumpProcess, Noise, stochastic_equations
from qhawkes.theory.scaling import tidy
from qhawkes.theory.typeset.latex import brownian_name, to_latex
from qhawkes.theory.typeset.text import to_text

ASSUMED = "Assumed: no intensity turns negative, and these equations have one solution, which does not explode."


@dataclass(frozen=True)
class LimitEquations:
    """The lines of a summary, and the `fields` of the JSON."""

    blocks: tuple[Block, ...]
    fields: dict[str, object]


def as_texts(pairs: Iterable[tuple[sp.Expr, sp.Expr]]) -> dict[str, str]:
    """Return symbols with their values, for JSON."""
    return {to_text(symbol): to_text(value) for symbol, value in pairs}


def equality(left: sp.Expr, right: sp.Expr) -> Formula:
    """Return an indented line that equates two expressions."""
    return Formula(f"  {to_text(left)} = {to_text(right)}", f"{to_latex(left)} = {to_latex(right)}")


def _times(coefficient: sp.Expr, step: str) -> str:
    """Return a term of a stochastic equation, with its sign."""
    sign, size = ("-", -coefficient) if coefficient.as_coeff_Mul()[0].is_negative else ("+", coefficient)
    if size == 1:
        return f"{sign} {step}"
    text = f"({to_text(size)})" if size.is_Add else to_text(size)
    if text[0] == "-":  # a factor such as n - 1 has been turned round
        sign, text = "+" if sign == "-" else "-", text[1:]
    return f"{sign} {text} {step}"


def increments(row: int, drift: Sequence[sp.Expr], noises: Sequence[Noise]) -> str:
    """Return the right side of one variable's stochastic equation, as text."""
    steps = ["dt", *(f"d{brownian_name(noise.name if len(noises) > 1 else 'W')}" for noise in noises)]
    coefficients = [drift[row], *(noise.coefficients[row] for noise in noises)]
    terms = " ".join(_times(c, step) for c, step in zip(coefficients, steps, strict=True) if c != 0) or "+ 0"
    return terms[2:] if terms[0] == "+" else f"-{terms[2:]}"


def motion(state: Sequence[sp.Symbol], drift: Sequence[sp.Expr], noises: Sequence[Noise]) -> Iterator[Formula]:
    """Yield the equation of each variable."""
    for row, typeset in enumerate(stochastic_equations(state, drift, noises)):
        right = increments(row, drift, noises)
        name = to_text(state[row])
        text = f"  d{name} = {right}" if noises else f"  d{name}/dt = {to_text(drift[row])}"
        yield Formula(text, f"{typeset.left} = {to_latex(typeset.right)}")


def motion_fields(state: Sequence[sp.Symbol], drift: Sequence[sp.Expr], noises: Sequence[Noise]) -> dict[str, object]:
    """Return the drift and the noises, for JSON."""
    by_noise = {noise.name: as_texts(zip(state, noise.coefficients, strict=True)) for noise in noises}
    return {"drift": as_texts(zip(state, drift, strict=True)), "noise": by_noise}


def _limit_blocks(derivation: Derivation) -> Iterator[Block]:
    diffusion = derivation.shortened[2]
    if not derivation.process.is_scaled:
        yield "The process does not depend on T, so it is its own limit:"
    elif diffusion.is_deterministic:
        yield "As T grows, the process follows the rate equation"
    else:
        yield "As T grows, the process tends to the diffusion, in Ito's sense,"
    yield from motion(diffusion.state, diffusion.drift, diffusion.sources)
    if meanings := derivation.meanings_in(diffusion._coefficients()):
        yield "where"
        yield from (equality(*pair) for pair in meanings.items())
    if diffusion.projection:
        yield "The fast variables were eliminated by projection. They rest at"
        yield from (equality(*pair) for pair in diffusion.projection.plane.items())


def _noise_blocks(noise: LinearNoise) -> Iterator[Block]:
    x, eta = noise.rate_equation.state[0], noise.fluctuations[0]
    example = f"{to_text(x)} + {to_text(eta / SCALE**noise.power)}"
    yield f"At a large T each variable strays from that solution, as in {example}, by the linear noise"
    yield from motion(noise.fluctuations, noise.drift, noise.sources)


def _limit_equations(derivation: Derivation) -> LimitEquations:
    """Describe a limit. The JSON has every abbreviation put in, so that it needs only the parameters."""
    diffusion, noise = derivation.limit, derivation.linear_noise
    assert isinstance(diffusion, Diffusion)
    blocks = list(_limit_blocks(derivation))
    plane = diffusion.projection.plane if diffusion.projection else {}
    fields: dict[str, object] = {
        "parameters": as_texts(derivation.values.items()),
        "limit": motion_fields(diffusion.state, diffusion.drift, diffusion.sources)
        | {"eliminated": as_texts(plane.items())},
        "linear_noise": None,
    }
    if isinstance(noise, NoAnswerError):
        blocks.append(f"No linear noise is derived: {noise}.")
    elif noise:
        blocks += _noise_blocks(noise)
        moves = motion_fields(noise.fluctuations, noise.drift, noise.sources)
        fields["linear_noise"] = {"power": to_text(noise.power), **moves}
    return LimitEquations((*blocks, ASSUMED), fields)


def _after_step(chain: JumpProcess) -> dict[sp.Symbol, sp.Expr]:
    return {x: tidy(x + jump) for x, jump in zip(chain.state, chain.jump, strict=True)}


def _chain_equations(derivation: Derivation) -> LimitEquations | None:
    try:
        written, chain = one_step(derivation.written), one_step(derivation.process)
    except NotChainError:
        return None
    if not (written.is_discrete and chain.is_discrete):
        return None
    interval, after = to_text(chain.intervals[0]), _after_step(written)
    blocks: list[Block] = [f"At each whole multiple of the time {interval}, the chain takes the step"]
    blocks += [
        Formula(f"  {to_text(x)}' = {to_text(new)}", f"{{{to_latex(x)}}}' = {to_latex(new)}")
        for x, new in after.items()
    ]
    if meanings := derivation.meanings_in(sp.Tuple(*after.values())):
        blocks += ["where", *(equality(*pair) for pair in meanings.items())]
    step, parameters = as_texts(_after_step(chain).items()), as_texts(derivation.values.items())
    fields = {"parameters": parameters, "chain": {"every": interval, "step": step}, "limit": None, "linear_noise": None}
    return LimitEquations(tuple(blocks), dict(fields))


def summary(derivation: Derivation) -> LimitEquations | NoAnswerError:
    """Describe the step of a chain and the limit of any process, or return why there is none. A chain needs no T."""
    chain = _chain_equations(derivation)
    if chain and not derivation.process.is_scaled:
        return chain
    if isinstance(derivation.limit, NoAnswerError):
        return derivation.limit
    limit = _limit_equations(derivation)
    return LimitEquations(chain.blocks + limit.blocks, chain.fields | limit.fields) if chain else limit
