"""The summary of a derivation, which for a chain begins with its step."""

from __future__ import annotations

import sympy as sp

from qhawkes.numerics.common.display import Block, Formula
from qhawkes.numerics.derivation.equations import LimitEquations, equality, limit_equations
from qhawkes.theory.chain import NotChainError, one_step
from qhawkes.theory.chapters.limit import Derivation
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.process import JumpProcess
from qhawkes.theory.scaling import tidy
from qhawkes.theory.typeset.latex import to_latex
from qhawkes.theory.typeset.text import to_text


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
    step = {to_text(x): to_text(new) for x, new in _after_step(chain).items()}
    parameters = {to_text(name): to_text(value) for name, value in derivation.values.items()}
    fields = {"parameters": parameters, "chain": {"every": interval, "step": step}, "limit": None, "linear_noise": None}
    return LimitEquations(tuple(blocks), dict(fields))


def summary(derivation: Derivation) -> LimitEquations | NoAnswerError:
    """Describe the step of a chain and the limit of any process, or return why there is none. A chain needs no T."""
    chain = _chain_equations(derivation)
    if chain and not derivation.process.is_scaled:
        return chain
    if isinstance(derivation.limit, NoAnswerError):
        return derivation.limit
    limit = limit_equations(derivation)
    return LimitEquations(chain.blocks + limit.blocks, chain.fields | limit.fields) if chain else limit
