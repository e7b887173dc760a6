"""The sections on the tail of any model: its weights, the top part of its generator, and the operator on the angles."""

from collections.abc import Iterator, Mapping

import sympy as sp

from qhawkes.theory.process import Event, Noise, jump_equations, stochastic_equations
from qhawkes.theory.tail.angles import POWER, Angles
from qhawkes.theory.tail.argument import Argument
from qhawkes.theory.tail.scaling import ScaleFreePart
from qhawkes.theory.typeset.document import Block, Equation, Group, Heading, Table, Verbatim
from qhawkes.theory.typeset.latex import to_latex

_MOST_VARIABLES = 3  # chosen: with more, the operator on the angles fills pages

INTRODUCTION = (
    r"Let each variable $x$ grow like $R^{w}$, with a weight $w$ of its own. For the right weights no term of the "
    r"generator grows faster than the function that it acts on. The terms that keep pace form the top part "
    r"$\mathcal{L}_0$, and the others fade as $R$ grows. Under $\mathcal{L}_0$ the mean of $R^p$ grows like "
    r"$e^{\Lambda(p) t}$, and the positive root of $\Lambda$ is the tail exponent of $R$ under four "
    "conditions, which are tested at the end."
)


def _listed(symbols: list[sp.Symbol]) -> str:
    return ", ".join(f"${to_latex(x)}$" for x in symbols)


def part_blocks(part: ScaleFreePart, renamed: Mapping[sp.Symbol, sp.Symbol]) -> Iterator[Block]:
    """Write the steps for one group of variables, with some symbols `renamed`."""
    top = part.top.renamed(renamed)
    growing = [x for x, weight in zip(top.state, part.weights, strict=True) if weight]
    yield Heading("A group of variables that grow together")
    yield f"Here {_listed(growing)} can grow, with these weights."
    yield Table(("variable", "weight"), tuple(zip(top.state, map(sp.Integer, part.weights), strict=True)))
    if part.shift:
        yield (
            f"The leading terms grow faster than that by the factor $R^{{{to_latex(part.shift)}}}$. It is divided out "
            "below, which changes only the clock, and adds its power to the exponent."
        )
    yield "The top part is the generator of"
    noises = [Noise(name=f"W_{k}", coefficients=noise) for k, noise in enumerate(top.noises, 1)]
    yield Group(tuple(stochastic_equations(top.state, top.drift, noises)))
    for jump in top.jumps:
        yield f"with these jumps, at the rate ${to_latex(jump.rate)}$:"
        yield Group(tuple(jump_equations(top.state, Event(name="", intensity=jump.rate, jump=jump.sizes))))
    if top.is_chain:
        yield r"At a fixed interval $h$ the root is the same, and moments grow at the rate $\log(1 + h \Lambda) / h$."
    if not part.has_noise:
        yield "No noise is left. So this group gives no root, and this motion must shrink it."
        return
    yield from _operator_blocks(Angles(top, part.weights, (0,) * len(top.state)), growing[0])
    yield from _exponent_blocks(part, top.observed)


def _operator_blocks(angles: Angles, first: sp.Symbol) -> Iterator[Block]:
    if len(angles.top.state) > _MOST_VARIABLES:
        yield "Its action on the angles is too long to print."
        return
    names, g, image = angles.operator()
    radius = Equation("R", first ** sp.Rational(1, angles.weights[angles.top.state.index(first)]))
    yield f"Where ${to_latex(first)}$ is positive, take the radius" + (" and the angles" if names else "")
    yield Group((radius, *(Equation(name, angle) for name, angle in names.items())))
    mean = r" $E$ is the mean over the mark." if angles.top.jumps else ""
    if names:
        yield rf"Then $\mathcal{{L}}_0 (R^p g) = \Lambda(p) R^p g$ is an equation on the angles alone.{mean}"
        yield Equation(sp.Function("Lambda")(POWER) * g, image)
        yield r"Of its eigenvalues, $\Lambda(p)$ is the one whose $g$ is positive."
    else:
        yield rf"There is no angle, and $\mathcal{{L}}_0 R^p = \Lambda(p) R^p$.{mean}"
        yield Equation(r"\Lambda(p)", image)


def _exponent_blocks(part: ScaleFreePart, observed: sp.Expr) -> Iterator[Block]:
    if part.degree is None:
        yield "This group drives other variables faster than any power, so it gives no exponent."
    elif part.degree <= 0:
        yield "What is observed does not grow with this group."
    else:
        root = sp.Symbol("p_0")
        yield (
            f"What is observed grows like ${to_latex(observed)}$, of degree ${to_latex(part.degree)}$. If $p_0$ is "
            r"the positive root of $\Lambda$, this group gives it the tail exponent"
        )
        yield Equation(r"\mu", (root + part.shift) / part.degree)


def formula_blocks(
    mu: sp.Expr | None, finite: Mapping[int, list[sp.Expr]], fixed: Mapping[sp.Symbol, sp.Expr]
) -> Iterator[Block]:
    """Write mu in the parameters, and what each moment needs to be `finite`. The `fixed` ones are numbers in both."""
    if mu is None and not any(finite.values()):
        return
    yield Heading("In the parameters")
    if mu is not None:
        yield r"Here $\Lambda$ is a quadratic, so"
        yield Equation(r"\mu", mu)
        yield (
            "This holds at the given values. It holds at others of the same signs wherever it is positive, the top "
            "part keeps its terms, and the four conditions hold too."
        )
    for order, conditions in finite.items():
        subject = "The mean is finite" if order == 1 else "The variance is finite" + " too" * (1 in finite)
        yield f"{subject}, as its equations are stable, " + ("where" if conditions else "with no further condition.")
        yield from (Equation(condition, sp.S.Zero, ">") for condition in conditions)
    if any(finite.values()):
        yield "These hold while each parameter keeps its sign, and no intensity or variance can turn negative."
    if fixed:
        yield "Some parameters set the form of the model, and keep their given values in this section:"
        yield Group(tuple(Equation(*pair) for pair in fixed.items()))


def argument_blocks(found: Argument) -> Iterator[Block]:
    """Write how each condition stands at the values of the parameters, and what follows."""
    yield Heading("The conditions")
    yield (
        "The kept terms must be dominant. The process must be stable, with a stationary law that is no point at rest. "
        "Large states must be reached, for ever, and they must be seen in what is observed. At the values of the "
        "parameters, exact tests find this:"
    )
    yield from (Verbatim(f"{name}, {each.status}: {each.reason}.") for name, each in found.findings.items())
    if found.density and found.density.exponent is not None:
        yield "So the density gives the tail exponent"
        yield Equation(r"\mu", found.density.exponent)
    elif found.runs_away or (found.density and found.density.kind == "not stationary"):
        yield "So there is no stationary law."
    elif found.density or found.is_light:
        yield "So there is no power tail." + " A simulation must tell whether it is stable." * (not found.is_complete)
    elif found.is_complete:
        yield r"Stability needs $\Lambda$ to fall below zero, which the solver checks. Its root then gives the tail."
    else:
        yield "A simulation of the whole process must therefore decide whether the leading terms give the tail."
