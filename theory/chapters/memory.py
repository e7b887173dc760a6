"""The chapter that takes a process with a memory to its limit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from qhawkes.theory.chapters.process import definition_blocks
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.memory.correlation import correlations
from qhawkes.theory.memory.limit import VolterraLimit, volterra_limit
from qhawkes.theory.memory.loop import Loop
from qhawkes.theory.memory.powers import Values
from qhawkes.theory.memory.transforms import KernelLimit, is_fractional, order_of
from qhawkes.theory.process import SCALE, JumpProcess, jump_equations, stochastic_equations
from qhawkes.theory.typeset.document import Block, Chapter, Equation, Group, Heading, Table, Verbatim
from qhawkes.theory.typeset.latex import TIME_STEP, Typeset, to_latex

_MOST_VARIABLES = 6  # chosen: with which matrices are written out
_TIME, _FREQUENCY = sp.Symbol("t", positive=True), Typeset(r"\mathsf{s}")
_THEOREMS = (
    "Jaisson and Rosenbaum (2015) prove the limit of one nearly critical linear Hawkes process with a finite mean lag, "
    "and Jaisson and Rosenbaum (2016) that with a power-law kernel, for the integral of the intensity over time. "
    "El Euch, Fukasawa and Rosenbaum (2018) treat up and "
    "down ticks, and Dandapani, Jusselin and Rosenbaum (2021) quadratic Hawkes processes. Each has further conditions, "
    "which are not checked here."
)


@dataclass(frozen=True)
class MemoryDerivation:
    """A process with a memory and its `start`, with every parameter a symbol, and the `values` of those."""

    process: JumpProcess
    start: tuple[sp.Expr, ...]
    values: Mapping[sp.Symbol, sp.Expr]

    @cached_property
    def limit(self) -> VolterraLimit | NoAnswerError:
        """The limit, or the reason why there is none."""
        try:
            return volterra_limit(self.process, self.start, self.values)
        except NoAnswerError as error:
            return error


def _kernel_name(x: sp.Symbol) -> str:
    return rf"\mathcal{{K}}_{{{to_latex(x)}}}"


def _kernels(process: JumpProcess) -> Iterator[Equation]:
    return (Equation(f"{_kernel_name(x)}(t)", kernel(_TIME)) for x, kernel in process.memories)


def volterra_equations(process: JumpProcess, start: tuple[sp.Expr, ...]) -> Iterator[Equation]:
    """Yield the equation of each variable between events: a convolution if it has a memory."""
    for row, plain in enumerate(stochastic_equations(process.state, process.flow, process.noises)):
        if (x := process.state[row]) not in dict(process.memories):
            yield plain
            continue
        increments = to_latex(plain.right if process.noises else process.flow[row] * TIME_STEP)
        if any(event.jump[row] != 0 for event in process.events):
            increments = ("" if increments == "0" else f"{increments} + ") + rf"\Delta {to_latex(x)}"
        first = "" if start[row] == 0 else f"{to_latex(start[row])} + "
        yield Equation(to_latex(x), rf"{first}{_kernel_name(x)} \ast \left({increments}\right)")


def _memories(process: JumpProcess) -> Iterator[Block]:
    yield (
        r"For a variable with a memory, that motion is not its own but that of its increments $d\mathsf{y}$. The "
        r"variable is its start plus $(\mathcal{K} \ast d\mathsf{y})(t)$, the integral of $\mathcal{K}(t - t') "
        r"d\mathsf{y}(t')$ over the past, where"
    )
    yield from _kernels(process)


def _transform(x: sp.Symbol, limit: KernelLimit) -> Iterator[Block]:
    name = to_latex(x)
    if limit.lag is None:
        yield f"The kernel of ${name}$ does not shrink to a point. As $T$ grows,"
        shape = sp.S.One if limit.kernel is None else limit.kernel(_TIME)
        yield Equation(f"{_kernel_name(x)}(t)", limit.gain * shape, r"\simeq")
        return
    order = order_of(limit.kernel)
    yield f"The kernel of ${name}$ shrinks. At a large $T$ its Laplace transform is"
    power = to_latex(_FREQUENCY) + ("" if order == 1 else f"^{{{to_latex(order)}}}")
    right = rf"\left({to_latex(limit.norm)}\right) \left(1 - {to_latex(limit.lag)} \, {power} + \dots\right)"
    yield Equation(rf"\hat{{\mathcal{{K}}}}_{{{name}}}({to_latex(_FREQUENCY)})", right)


def _loop(loop: Loop) -> Iterator[Block]:
    column = rf"\left({', '.join(to_latex(row.variable) for row in loop.fast)}\right)^\top"
    yield Heading("Closing the loop")
    yield (
        r"Divide the transformed equation of each variable whose kernel shrinks by that transform, and that of each "
        r"variable whose drift grows with $T$ by that growth. For these fast variables, "
        rf"$\mathbf{{x}} = {column}$, what is left is"
    )
    yield Equation(
        r"\mathbf{M} \mathbf{D} (\mathbf{x} - \mathbf{x}(0))",
        r"\mathbf{A} \mathbf{x} + \mathbf{a} + \text{terms that vanish as } T \text{ grows}",
        label="loop",
    )
    yield (
        r"Here $\mathbf{D}$ undoes the kernel of each variable: where the transform has $\mathsf{s}^\alpha$, it is the "
        r"derivative of the order $\alpha$. The diagonal matrix $\mathbf{M}$ holds the lags, which are small."
    )
    is_small = len(loop.fast) <= _MOST_VARIABLES
    if is_small:
        lags = sp.diag(*(row.size / SCALE**row.speed for row in loop.fast))
        yield Group((Equation(r"\mathbf{M}", lags), Equation(r"\mathbf{A}", loop.matrix)))
    if loop.plane:
        yield r"No mode of the loop grows, so the state comes to rest where $\mathbf{A} \mathbf{x} + \mathbf{a} = 0$:"
        yield Group(tuple(Equation(x, value) for x, value in loop.plane.items()))
    if not loop.modes:
        yield r"As $\mathbf{A}$ is invertible, the loop is subcritical, and that is all it does."
        return
    yield (
        r"The matrix $\mathbf{A}$ is singular, so the loop has a mode that does not decay at this order. The left and "
        r"right null vectors, $\mathbf{L} \mathbf{A} = 0$ and $\mathbf{A} \mathbf{R} = 0$, "
        + ("are" if is_small else "are too long to list.")
    )
    if is_small:
        yield Group((Equation(r"\mathbf{L}", loop.left), Equation(r"\mathbf{R}", loop.right)))
    yield (
        r"Multiplying \eqref{loop} by $\mathbf{L}$ removes its large terms exactly. The state moves along "
        rf"$\mathbf{{R}}$, with the coordinates {', '.join(f'${to_latex(x)}$' for x in loop.modes)}. Dividing by "
        r"$\mathbf{L M R}$ gives their equations, in which the terms that were small now count."
    )


def _increments(limit: VolterraLimit) -> Iterator[Block]:
    assert limit.increments is not None
    process, equations = limit.increments, list[Equation]()

    def leading(jump: sp.Expr) -> sp.Expr:
        whole = limit.values.series(jump)
        return sp.factor(whole[whole.leading]) / SCALE**whole.leading if whole.terms else jump

    for event in process.events:
        first = replace(event, jump=tuple(map(leading, event.jump)))
        found = jump_equations(process.state, first, event.name if len(process.events) > 1 else "")
        equations += (replace(equation, relation=r"\simeq") for equation in found)
    if equations:
        yield Heading("The increments")
        yield "At an event, the increments that the kernels of the limit weigh are"
        yield from equations
        yield (
            "They shrink as $T$ grows. Their mean rate adds to the drift, and their mean square gives a Brownian "
            "motion, as for a process with no memory. Their higher moments vanish."
        )


def _limit(limit: VolterraLimit) -> Iterator[Block]:
    process = limit.process
    yield Heading("The limit")
    kind = "a stochastic Volterra equation" if process.memories else "a diffusion, with no memory left"
    yield f"The limit is {kind if process.noises else 'deterministic'}. In Ito's sense,"
    yield from volterra_equations(process, limit.start)
    if process.memories:
        yield "with"
        yield from _kernels(process)
    if fractional := [to_latex(x) for x, kernel in process.memories if is_fractional(kernel)]:
        yield (
            f"The kernel of ${fractional[0]}$ is a power of $t$. So the bracket in its equation, divided by $dt$, is "
            f"in proportion to a fractional derivative of ${fractional[0]}$, in Caputo's sense."
        )
    yield f"What we observe tends to ${to_latex(process.observed)}$."


def _readings(limit: VolterraLimit) -> Iterator[Block]:
    for x, hurst in limit.hurst.items():
        yield f"The Hurst exponent of ${to_latex(x)}$ is ${to_latex(hurst)}$."
    for x, correlation in correlations(limit.process, Values(limit.values.table)).items():
        yield f"The noises of ${to_latex(x)}$ and of the price have the correlation"
        yield Equation(rf"\mathrm{{Corr}}_{{{to_latex(x)}}}", correlation)
    yield from map(Verbatim, limit.remarks)


def _corrections(limit: VolterraLimit) -> Iterator[Block]:
    yield Heading("The corrections")
    try:
        corrections = limit.corrections
    except NoAnswerError as error:
        yield from ("Their order is not derived:", Verbatim(f"{error}."))
        return
    yield r"What was left out is at most of order $T^{-\ell}$, up to a logarithm, with the smallest of these powers."
    rows = ((why, power, f"{float(limit.values.number(power)):.6g}") for why, power in corrections.items())
    yield Table(("source", r"$\ell$", "value"), tuple(rows))


def _conditions(limit: VolterraLimit) -> Iterator[Block]:
    yield Heading("What was checked, and what is assumed")
    yield (
        "The steps above are formal: they compare orders in $T$, and do not prove that the paths converge. At the "
        "given values, the code checked that the powers of $T$ balance, that the fast loop is linear and stable, that "
        "no variance stays at the shortest lags, that the increments shrink, and that the marks have the moments which "
        "this needs. It is assumed that no intensity turns negative, and that the limit has one solution."
    )
    if limit.values.equalities:
        yield "The result rests on relations that hold at these values, and not at all others:"
        yield Group(tuple(Equation(relation, sp.S.Zero) for relation in limit.values.equalities))
    yield _THEOREMS


def memory_chapter(derivation: MemoryDerivation, *, name: str, title: str) -> Chapter:
    """Write the definition of a process with a memory, and each step to its limit."""
    process, limit = derivation.process, derivation.limit
    blocks = [*definition_blocks(process, {}, derivation.values), *_memories(process)]
    if isinstance(limit, NoAnswerError):
        blocks += [Heading("The limit"), "No limit is derived:", Verbatim(f"{limit}.")]
    elif limit.increments is None:
        blocks += [Heading("The limit"), "The process does not depend on $T$, so it is its own limit."]
        blocks += [*volterra_equations(limit.process, limit.start), *_readings(limit)]
    else:
        blocks += [Heading("The kernels at large $T$"), "From here on, each exponent of $T$ is given by its value."]
        blocks += [block for x, found in limit.kernels.items() for block in _transform(x, found)]
        blocks += _loop(limit.loop) if limit.loop else ()
        blocks += [*_increments(limit), *_limit(limit), *_readings(limit), *_corrections(limit), *_conditions(limit)]
    return Chapter(name, title, tuple(blocks))
