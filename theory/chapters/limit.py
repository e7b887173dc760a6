"""The chapter that takes any jump process to its diffusion limit."""

from collections.abc import Iterator

import sympy as sp

from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.generator import exact_generator, expansion, limit
from qhawkes.theory.process import MARK, JumpProcess
from qhawkes.theory.typeset.document import Block, Chapter, Equation, Heading
from qhawkes.theory.typeset.latex import to_latex


def _definition(process: JumpProcess) -> Iterator[Block]:
    yield Heading("The process")
    yield "Between events the state follows its flow."
    for variable, flow in zip(process.state, process.flow, strict=True):
        yield Equation(rf"\frac{{d {to_latex(variable)}}}{{dt}}", flow)
    yield rf"At scale $T$, events come at the rate ${to_latex(process.clock * sp.Symbol('lambda'))}$, where"
    yield Equation(r"\lambda", process.intensity)
    mark = process.events[0].mark
    outcomes = zip(mark.values, mark.probabilities, strict=True)
    law = ", ".join(f"${to_latex(value)}$ with probability ${to_latex(weight)}$" for value, weight in outcomes)
    yield f"Each event draws a mark ${to_latex(MARK)}$, which is {law or 'standard normal'}, and moves the state."
    for variable, jump in zip(process.state, process.jump, strict=True):
        yield Equation(rf"\Delta {to_latex(variable)}", jump)


def _stochastic_equation(diffusion: Diffusion) -> Iterator[Block]:
    noise = diffusion.noise
    steps = [
        sp.Symbol("dW" if noise.cols == 1 else f"dW_{column + 1}", commutative=False) for column in range(noise.cols)
    ]
    for row, variable in enumerate(diffusion.state):
        random = sum(noise[row, column] * step for column, step in enumerate(steps))
        yield Equation(f"d {to_latex(variable)}", diffusion.drift[row] * sp.Symbol("dt", commutative=False) + random)


def process_chapter(process: JumpProcess, *, name: str, title: str, order: int = 1) -> Chapter:
    """Write the definition, generator, expansion, limit and Fokker-Planck equation of a process."""
    diffusion = limit(process)
    blocks: list[Block] = [
        *_definition(process),
        Heading("The generator and its expansion"),
        "The generator is the expected rate of change of a smooth function $f$ of the state.",
        Equation(r"\mathcal{A}^T f", exact_generator(process)),
        r"Taylor's formula in the jump gives $\mathcal{A}^T = \sum_k T^{-k} \mathcal{A}_k$.",
    ]
    for power, operator in expansion(process, order=order).items():
        blocks.append(f"The term of order $T^{{-{power}}}$ is" if power else "The term that remains as $T$ grows is")
        blocks.append(Equation(rf"\mathcal{{A}}_{{{power}}} f", operator.expression))
    blocks += [
        Heading("The limit"),
        r"$\mathcal{A}_0$ has no derivative above the second. It generates the diffusion",
        *_stochastic_equation(diffusion),
        r"Its adjoint gives the Fokker-Planck equation for the density $\Pi$ of the state.",
        Equation(r"\partial_t \Pi", diffusion.fokker_planck()),
    ]
    return Chapter(name, title, tuple(blocks))
