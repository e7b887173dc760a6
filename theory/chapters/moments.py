"""The moments as documents: the chapter on ZHawkes, and the same for any process."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import sympy as sp

from qhawkes.theory.moments.formulas import moment_formulas
from qhawkes.theory.moments.matrix import moment_matrix
from qhawkes.theory.moments.monomials import MomentGenerator, TooLargeError, moment_generator
from qhawkes.theory.process import SCALE, JumpProcess
from qhawkes.theory.typeset.document import Block, Chapter, Equation, Heading, Table
from qhawkes.theory.typeset.latex import to_latex
from qhawkes.theory.zhawkes import baseline, beta, chi, n_h, n_z, omega, zhawkes_process

# Chosen for a page. The last three count the operations in a formula.
_MOST_EQUATIONS = 15
_MOST_OPERATIONS, _MOST_IN_ONE_LINE, _MOST_IN_FACTOR = 250, 20, 8


def mean_of(expression: sp.Expr | str) -> str:
    """Return the LaTeX of an expectation."""
    return rf"\mathbb{{E}}\left[{expression if isinstance(expression, str) else to_latex(expression)}\right]"


def moment_name(order: int) -> str:
    """Return the LaTeX of a moment of the intensity."""
    return mean_of(r"\lambda" + (f"^{{{order}}}" if order > 1 else ""))


def equation_blocks(
    generator: MomentGenerator, order: int, renamed: Mapping[sp.Symbol, sp.Symbol] | None = None
) -> Iterator[Block]:
    """Write the generator on each monomial that a moment needs, if they are few."""
    try:
        blocks = generator.blocks(generator.power(order), most=_MOST_EQUATIONS)
    except TooLargeError:
        yield f"The moment of order {order} needs more than {_MOST_EQUATIONS} monomials, too many to list."
        return
    for monomial in (m for block in blocks for m in block):
        row = generator.row(monomial).items()
        image = sp.Add(*(sp.factor_terms(sp.sympify(c)) * generator.expression(m) for m, c in row))
        left, right = (side.xreplace(renamed or {}) for side in (generator.expression(monomial), image))
        yield Equation(rf"\mathcal{{A}} \left({to_latex(left)}\right)", right)


def written_formulas(formulas: Mapping[str, sp.Expr]) -> Iterator[Block]:
    """Write formulas, given by the LaTeX of their names, as far as they fit on a page."""
    for place, (name, formula) in enumerate(formulas.items(), 1):
        if sp.count_ops(formula) > _MOST_OPERATIONS:
            yield f"The formula for ${name}$ is too long to show."
        elif sp.count_ops(formula) <= _MOST_IN_ONE_LINE or sp.denom(formula) == 1:
            yield Equation(name, formula)
        else:
            top, bottom = sp.fraction(formula)
            long = [factor for factor in sp.Mul.make_args(bottom) if sp.count_ops(factor) > _MOST_IN_FACTOR]
            names = [sp.Symbol(f"D_{place}{index if len(long) > 1 else ''}") for index in range(1, len(long) + 1)]
            rest = sp.Mul(*(factor for factor in sp.Mul.make_args(bottom) if factor not in long), *names)
            yield Equation(name, rf"\frac{{N_{place}}}{{{to_latex(rest)}}}")
            yield Equation(f"N_{place}", top)
            yield from (Equation(symbol, factor) for symbol, factor in zip(names, long, strict=True))


def formula_blocks(generator: MomentGenerator, order: int) -> Iterator[Block]:
    """Write the formulas for the moments of the intensity up to an order."""
    formulas = enumerate(moment_formulas(generator, order), 1)
    return written_formulas({moment_name(power): formula for power, formula in formulas})


def _matrices(process: JumpProcess) -> Iterator[Block]:
    yield Heading("The moment matrices")
    yield (
        r"Give $h$ and $z^2$ the degree 1. The generator never raises the degree. On the monomials $m_k$ of degree $k$ "
        r"it acts as $\mathcal{A} m_k = \beta M_k m_k + \dots$, where the rest has a lower degree. With "
        r"$\chi = 2 \omega / \beta$:"
    )
    for order in (1, 2, 3):
        monomials, matrix = moment_matrix(process, order)
        if moment_matrix(process, order, scale=SCALE) != (monomials, matrix):
            raise ArithmeticError("the moment matrix depends on the scale, against the text of this chapter")
        reduced = (matrix.subs(omega, chi * beta / 2) / beta).applyfunc(sp.factor)
        yield Equation(rf"m_{order}^\top", monomials.T)
        if order < 3:
            yield Equation(f"M_{order}", reduced)
        else:
            yield f"The matrix $M_{order}$ is set as a table, under the monomials that its columns multiply."
            header = tuple(f"${to_latex(monomial)}$" for monomial in monomials)
            yield Table(header, tuple(tuple(row) for row in reduced.tolist()))
        yield Equation(rf"\det M_{order}", sp.collect(sp.factor(reduced.det()), chi, sp.factor))
    yield (
        r"These matrices are the same at every scale $T$ and in the limit, and hold no $\lambda_\infty$. No entry off "
        r"the diagonal is negative, so the top eigenvalue of $M_k$ is real: it is the growth rate $\Lambda(k)$. The "
        r"moment $\mathbb{E}[\lambda^k]$ is finite while $\Lambda(k) < 0$, and $\mu = k$ exactly where "
        r"$\Lambda(k) = 0$. So the jump process loses each moment at the same parameters as its limit, and $\mu = 1$ "
        r"on $n_H + n_Z = 1$."
    )


def chapter() -> Chapter:
    """Return the chapter on the moments of ZHawkes."""
    process = zhawkes_process()
    scaled, limiting = moment_generator(process, scale=SCALE), moment_generator(process)
    second = moment_formulas(scaled, 2)[1]
    example = second.subs({n_h: sp.S.Half, n_z: sp.Rational(1, 20), beta: 1, omega: sp.S.Half, baseline: 1})
    blocks: list[Block] = [
        Heading("The equations"),
        r"In a stationary state $\mathbb{E}[\mathcal{A} m] = 0$ for each monomial $m$ with a finite mean. The exact "
        r"generator at scale $T$ maps polynomials in $h$ and $z^2$ to polynomials of no higher degree:",
        *equation_blocks(scaled, 2),
        *_matrices(process),
        Heading("The moments"),
        r"Solving degree by degree gives, at scale $T$ and wherever the moment is finite,",
        *formula_blocks(scaled, 2),
        r"The limit drops the term in $1/T$, as solving with the generator of the diffusion confirms:",
        *formula_blocks(limiting, 2),
        r"For $n_H = 1/2$, $n_Z = 1/20$, $\beta = 1$, $\omega = 1/2$ and $\lambda_\infty = 1$,",
        Equation(moment_name(2), sp.expand(example)),
    ]
    return Chapter("moments", "Moments of the intensity", tuple(blocks))
