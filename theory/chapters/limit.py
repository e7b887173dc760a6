"""The chapter that takes any process to its limit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from qhawkes.theory.chapters.fluctuations import fluctuation_blocks
from qhawkes.theory.chapters.process import definition_blocks, generator_blocks, intensity_symbol
from qhawkes.theory.diffusion import Diffusion
from qhawkes.theory.errors import NoAnswerError
from qhawkes.theory.fluctuations import LinearNoise, linear_noise
from qhawkes.theory.generator import Operator, checked_at, expansion, limit
from qhawkes.theory.process import SCALE, JumpProcess
from qhawkes.theory.projection import Projection
from qhawkes.theory.scaling import tidy
from qhawkes.theory.typeset.document import Block, Chapter, Equation, Group, Heading, Verbatim
from qhawkes.theory.typeset.latex import to_latex

# Chosen so that no formula outgrows a page.
_MOST_TERMS = 24  # in an operator that is written out
_MOST_VARIABLES = 6  # with which the terms beyond the limit, matrices and the Fokker-Planck equation are written out

_SHORT_INTERVALS = (
    "The jumps shrink as $T$ grows, so only their mean and covariance remain. At fixed intervals the number of events "
    "is sure, so their noise has the covariance of the jump about its mean. Where large drifts cancel, the drift "
    "includes what they add by taking turns."
)

Table = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Derivation:
    """A process as it was `written`, with its `abbreviations` as symbols, and the `values` of its parameters."""

    written: JumpProcess
    abbreviations: Table = field(default_factory=dict)
    values: Table = field(default_factory=dict)

    @cached_property
    def _meanings(self) -> dict[sp.Symbol, sp.Expr]:
        """Each abbreviation, with the earlier ones put in."""
        meanings: dict[sp.Symbol, sp.Expr] = {}
        for symbol, expression in self.abbreviations.items():
            meanings[symbol] = expression.xreplace(meanings)
        return meanings

    @cached_property
    def process(self) -> JumpProcess:
        """The process with every abbreviation put in."""
        return self.written.substitute(self._meanings)

    @cached_property
    def limit(self) -> Diffusion | NoAnswerError:
        """The limit, or the reason why there is none."""
        try:
            return limit(self.process, values=self.values)
        except NoAnswerError as error:
            return error

    @cached_property
    def linear_noise(self) -> LinearNoise | NoAnswerError | None:
        """The noise around a rate equation, or the reason why there is none. None if the limit is no rate equation."""
        if isinstance(self.limit, NoAnswerError) or not (self.limit.is_deterministic and self.process.is_scaled):
            return None
        try:
            return linear_noise(self.process, values=self.values)
        except NoAnswerError as error:
            return error

    def meanings_in(self, expression: sp.Basic) -> Table:
        """Return what each intensity and abbreviation stands for that a `shortened` expression needs."""
        intensities = {intensity_symbol(self.written, event): event.intensity for event in self.written.events}
        needed, found = set(expression.free_symbols), {}
        for symbol, meaning in (*intensities.items(), *reversed(list(self.abbreviations.items()))):
            if symbol in needed:
                found[symbol] = meaning
                needed |= meaning.free_symbols
        return found

    @cached_property
    def shortened(self) -> tuple[JumpProcess, Table, Diffusion]:
        """The process that is expanded on the page, the values of its symbols, and its limit.

        An abbreviation without T can stay a symbol, since the expansion takes no derivative of a coefficient, and so
        can an intensity. But a cancellation or a projection may need its form. Then every one is put in.
        """
        if isinstance(self.limit, NoAnswerError):
            raise self.limit
        opened: dict[sp.Symbol, sp.Expr] = {}
        for symbol, expression in self.abbreviations.items():
            if self._meanings[symbol].has(SCALE):
                opened[symbol] = expression.xreplace(opened)
        process, hidden, events = self.written.substitute(opened), dict(self._meanings), []
        for event in process.events:
            is_plain = not (event.intensity.has(SCALE) or event.is_periodic)
            if event.intensity.is_Add and is_plain and not self.limit.is_deterministic:
                hidden[intensity_symbol(process, event)] = event.intensity.xreplace(self._meanings)
                event = replace(event, intensity=intensity_symbol(process, event))
            events.append(event)
        process = replace(process, events=tuple(events))
        values = {**self.values, **{symbol: value.xreplace(dict(self.values)) for symbol, value in hidden.items()}}
        if hidden and self.limit.projection is None and not process.is_discrete:
            short = limit(process, values=values)
            if short._coefficients().has(*hidden):
                return process, values, short
        return self.process, self.values, self.limit


def _expansion(derivation: Derivation) -> Iterator[Block]:
    process, values, diffusion = derivation.shortened

    def terms(operators: Mapping[sp.Rational, Operator]) -> list[sp.Expr]:
        items = ((power, index, c) for power, operator in operators.items() for index, c in operator.terms.items())
        return [part for power, index, coefficient in items for part in (power, *index, coefficient)]

    def up_to(order: int) -> dict[sp.Rational, Operator]:
        return checked_at(values, process, lambda candidate, _: expansion(candidate, order=order), terms)

    operators, closing = up_to(0), list[Block]()
    if len(process.state) <= _MOST_VARIABLES and diffusion.projection is None:
        try:
            operators = up_to(1)
        except NoAnswerError as error:
            closing = ["The expansion cannot be taken to the order $1/T$:", Verbatim(f"{error}.")]
    yield (
        r"The jumps shrink as $T$ grows, so Taylor's formula turns \eqref{generator} into a series, "
        r"$\mathcal{A} = \sum_\ell T^{-\ell} \mathcal{A}_\ell$."
    )
    for power, operator in operators.items():
        which = f"The term of order ${to_latex(SCALE**-power)}$" if power else "The term that remains as $T$ grows"
        name = rf"\mathcal{{A}}_{{{power}}}"
        if len(operator.terms) > _MOST_TERMS:
            yield f"{which}, ${name}$, has {len(operator.terms)} derivatives, too many to list."
        else:
            yield from (f"{which} is", Equation(f"{name} f", operator.expression))
    yield from closing


def _projection(projection: Projection) -> Iterator[Block]:
    column = rf"\left({', '.join(map(to_latex, projection.state))}\right)^\top"
    offset = r" + \mathbf{a}" if any(projection.offset) else ""
    is_small = len(projection.state) <= _MOST_VARIABLES
    yield Heading("Eliminating the fast variables")
    yield (
        rf"With $\mathbf{{x}} = {column}$, the part of the drift that grows with $T$ is "
        rf"${to_latex(SCALE**projection.power)} (\mathbf{{A}} \mathbf{{x}}{offset})$" + (", where" if is_small else ".")
    )
    if is_small:
        vectors = [Equation(r"\mathbf{a}", projection.offset)] if offset else []
        yield Group((Equation(r"\mathbf{A}", projection.matrix), *vectors))
    yield (
        rf"The eigenvalue zero of $\mathbf{{A}}$ has the multiplicity {len(projection.slow)}, and as many independent "
        "eigenvectors. By Routh's test every other eigenvalue has a negative real part. So this drift pulls the state "
        "onto the plane where it vanishes,"
    )
    yield Group(tuple(Equation(x, value) for x, value in projection.plane.items()), label="plane")
    yield "It leaves these combinations unchanged. Each is the value to which it carries a slow variable."
    combinations = zip(projection.slow, projection.of_point(projection.state), strict=True)
    equations = (
        Equation(rf"\bar{{{to_latex(x)}}}", sp.collect(sp.expand(value), projection.state, sp.factor))
        for x, value in combinations
    )
    yield Group(tuple(equations), label="slow")
    yield (
        r"So the equations for \eqref{slow} have no term that grows with $T$. They do keep the noise of the fast "
        r"variables, which that drift passes on. In the limit the state lies on the plane \eqref{plane}, where each "
        r"combination equals its variable, and we drop the bars. The limit starts from the values of "
        r"\eqref{slow} at the start of the process."
    )


def _fokker_planck(diffusion: Diffusion) -> Iterator[Block]:
    yield r"The density $\Pi$ of the state obeys the Fokker-Planck equation, which is the adjoint of the generator."
    if len(diffusion.state) <= _MOST_VARIABLES:
        yield Equation(r"\partial_t \Pi", diffusion.fokker_planck())
        return
    yield Equation(
        r"\partial_t \Pi",
        r"- \sum_i \partial_i \left[\mathsf{b}_i \Pi\right] + \frac{1}{2} \sum_{i, j, k} \partial_i \partial_j "
        r"\left[\mathsf{s}_{ik} \mathsf{s}_{jk} \Pi\right]",
    )
    yield (
        r"Here $\mathsf{b}_i$ is the coefficient of $dt$ in the equation of the variable $i$, and $\mathsf{s}_{ik}$ is "
        "that of the Brownian motion $k$."
    )


def _limit(derivation: Derivation) -> Iterator[Block]:
    process, _, diffusion = derivation.shortened
    if diffusion.projection:
        yield from _projection(diffusion.projection)
    yield Heading("The limit")
    if process.substitute(derivation.values) != process and not diffusion._coefficients().has(*derivation.values):
        yield "The values of the parameters have been put in."
    if diffusion.is_deterministic:
        yield "No second derivative remains, so the limit is deterministic. It is the rate equation"
        yield from diffusion._equations()
    else:
        yield "No derivative above the second remains, so the limit is a diffusion. In Ito's sense,"
        yield from diffusion._equations()
        if len(diffusion.sources) > 1:
            yield "The Brownian motions are independent. Each is named after the events or the noise behind it."
        if len(diffusion.sources) > 1 and len(diffusion.state) <= 2:
            yield "Together they add, in a unit of time, the covariance"
            yield Equation(r"\mathbf{C}", diffusion.covariance.applyfunc(tidy))
        yield from _fokker_planck(diffusion)
    if derivation.linear_noise:
        yield from fluctuation_blocks(derivation.linear_noise, derivation.process, derivation.values)


def _conditions(derivation: Derivation) -> Iterator[Block]:
    yield Heading("What was checked, and what is assumed")
    yield (
        "The code checked that every jump shrinks as $T$ grows, that each rate, jump, flow and noise is smooth in "
        "$1/T$ as far as the terms above need, and that the marks have the moments that these terms need. "
        + ("It did so at the given values of the parameters. " if derivation.values else "")
        + "This shows that the generator converges. The process then converges in law, over a finite time, if its "
        "intensities stay zero or more and the limit's equations have one solution, which does not explode. These two "
        "conditions are assumed."
    )
    diffusion = derivation.shortened[2]
    coefficients = diffusion._coefficients().xreplace(derivation._meanings)
    if rough := sorted(p for p in map(to_latex, coefficients.atoms(sp.Abs, sp.Max, sp.Min, sp.sign, sp.Heaviside))):
        yield (
            f"The limit is not smooth: it holds ${rough[0]}$. If its drift or its noise has a step there, the solution "
            "may not be unique, and the limit holds only until the state reaches that step."
        )


def process_chapter(derivation: Derivation, *, name: str, title: str) -> Chapter:
    """Write a process's definition, generator, expansion, limit and Fokker-Planck equation, where they exist."""
    written = derivation.written
    blocks = [*definition_blocks(written, derivation.abbreviations, derivation.values), *generator_blocks(written)]
    if written.is_discrete and not derivation.process.is_scaled:
        blocks += [Heading("No limit is derived"), "Nothing depends on $T$, so the process is studied as it stands."]
    elif isinstance(derivation.limit, NoAnswerError):
        blocks += [Heading("No limit is derived"), Verbatim(f"{derivation.limit}.")]
    elif not written.events and not derivation.process.is_scaled:
        blocks += [Heading("The Fokker-Planck equation"), "The process does not depend on $T$, so it is its own limit."]
        blocks += _fokker_planck(derivation.shortened[2])
    else:
        expanded = [Heading("Short intervals"), _SHORT_INTERVALS] if written.is_discrete else _expansion(derivation)
        blocks += [*expanded, *_limit(derivation), *_conditions(derivation)]
    return Chapter(name, title, tuple(blocks))
