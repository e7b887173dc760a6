"""The phases as a chapter of the derivation and as a generated module, beside the exponents that the paper prints."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import sympy as sp

from qhawkes.theory.phases import equations
from qhawkes.theory.phases.balance import BETA, BETA_PRIME, TWO_RHO, Slope, balance, bands, boundaries, equation_powers
from qhawkes.theory.phases.equations import delta, epsilon
from qhawkes.theory.phases.polygons import edge
from qhawkes.theory.phases.regions import decay_symbol
from qhawkes.theory.typeset.codegen import GeneratedFunction, Module
from qhawkes.theory.typeset.document import Block, Chapter, Equation, Heading, Table

# As printed, by whether Tr K = 1: the delta above which a row holds, then beta, beta' and rho. Nothing is derived from
# these. The third row's bound is printed as 2, a slip for 1/2.
PUBLISHED = {
    False: (
        ((3 + epsilon) / 4, 1 + epsilon, 1 + epsilon, delta),
        ((2 + epsilon) / 3, 4 * delta - 2, 1 + epsilon, delta),
        (sp.S.Half, 4 * delta - 2, 3 * delta - 1, delta),
    ),
    True: (
        (sp.Rational(3, 4), 1 - 2 * epsilon, 1 - epsilon, delta),
        (sp.Rational(2, 3), 4 * delta - 2 * epsilon - 2, 1 - epsilon, delta),
        ((1 + epsilon) / 2, 4 * delta - 2 * epsilon - 2, 3 * delta - epsilon - 1, delta),
    ),
}
_EXPONENTS = {"beta": (BETA, 1), "beta_prime": (BETA_PRIME, 1), "rho": (TWO_RHO, 2)}
_LATEX_NAMES = {BETA: r"\beta", BETA_PRIME: r"\beta'", TWO_RHO: r"2\rho"}


def _text(expression: sp.Expr) -> str:
    numerator, denominator = sp.expand(expression).as_numer_denom()
    text = str(numerator).replace("*", " ")
    return text if denominator == 1 else f"({text})/{denominator}" if numerator.is_Add else f"{text}/{denominator}"


def _inequality(form: sp.Expr, write: Callable[[sp.Expr], str]) -> str:
    variable, relation, place = edge(form)
    return f"{write(variable)} {relation} {write(place)}"


def _case(critical: bool) -> tuple[tuple[str, object], ...]:
    solution = balance(critical=critical)
    conditions = tuple((c.form, _inequality(c.form, _text), c.failure, c.assumed) for c in solution.conditions)
    powers = tuple(
        (name, tuple((p.decay / count, _text(p.decay / count), p.origin) for p in solution.powers[exponent]))
        for name, (exponent, count) in _EXPONENTS.items()
    )
    return (
        ("conditions", conditions),
        ("powers", powers),
        ("floors", tuple(sp.expand(band.lower) for band in bands(solution))),
        ("boundaries", tuple((sp.expand(line.place), _text(line.place), line.change) for line in boundaries(solution))),
        ("published", PUBLISHED[critical]),
    )


def module() -> Module:
    """Return the generated module from which `qhawkes phases` reads its exponents, conditions and boundaries."""
    doc = """The exponents of C and D, for phi ~ t^(-1 - epsilon) and k ~ t^(-delta).

Each function returns pairs of a name and a tuple:

    conditions   (a value that must be positive, the inequality, what fails without it, whether it is only assumed)
    powers       for each exponent, the (value, formula, origin) of which it is the least
    floors       the delta above which each phase holds, from the first phase to the last
    boundaries   (the delta of the line, its formula, what changes there)
    published    the paper's rows: (the delta above which it holds, beta, beta', rho)"""
    cases = (("non_critical", False, "Tr K < 1."), ("critical", True, "Tr K = 1."))
    return Module(
        "phases", doc, tuple(GeneratedFunction(name, (epsilon, delta), _case(flag), text) for name, flag, text in cases)
    )


def _latex(expression: sp.Expr) -> str:
    """Typeset with every argument shown, and with the paper's names for the exponents that it has."""
    exponents = [symbol for symbol in expression.free_symbols if "_" in symbol.name]
    names = {symbol: "[{}]_{{{}}}".format(*symbol.name.split("_")) for symbol in exponents}
    return str(sp.latex(expression, symbol_names=names | _LATEX_NAMES))


def _least(powers: Iterable[Slope], short: Iterable[sp.Symbol] = ()) -> str:
    decays = list(dict.fromkeys(_latex(power.decay.subs(dict.fromkeys(short, 0))) for power in powers))
    return decays[0] if len(decays) == 1 else rf"\min\left({', '.join(decays)}\right)"


def _sum(terms: dict[str, sp.Expr]) -> str:
    return " + ".join(map(_latex, terms.values()))


def _setting() -> Iterator[Block]:
    yield (
        r"Let $f(t) = K(t, t) = \phi(t) + k(t)^2$ with $\phi \sim t^{-1-\epsilon}$ and $k \sim t^{-\delta}$, and let "
        r"$K$ elsewhere be the off-diagonal part $k(t) k(t')$. We seek $C(\tau) \sim \tau^{-\beta}$, "
        r"$D(\tau, \tau) \sim \tau^{-\beta'}$ and $D(\tau, 2\tau) \sim \tau^{-2\rho}$. This is a scaling argument, "
        "not a proof: it assumes that no leading term cancels. `qhawkes phases --verify` checks it against the exact "
        "solution at any point."
    )
    yield Heading("The exact equations")
    yield "The equations of this section are typed from the paper and rearranged by hand. Sympy does not derive them."
    yield r"With $m$ the mean intensity and $\kappa$ the kurtosis of the jumps, the paper's Appendix A gives"
    yield Equation(r"C(\tau)", _sum(equations.C_TERMS))
    yield Equation(r"D(\tau, \tau + \Delta)", _sum(equations.D_TERMS))
    yield (
        "The convolutions with $f$ are as large as the left sides, so we solve for them first. Let $A$ be a unit "
        r"atom at 0 less $f$, and $R$ its inverse under convolution. The equation for $C$ holds only for $\tau > 0$. "
        r"Applying $A$ backwards in time makes it even, and turns $\kappa m f$ into an atom of $U$ at 0:"
    )
    for function, terms in equations.RESOLVED.items():
        yield Equation(_latex(function), _sum(terms))
    yield Heading("The power of each term")
    yield (
        r"Every lag is short ($s$, of order 1) or long ($L$, of order $\tau$). Write $[F]$ for the exponent with "
        r"which $F$ decays, with a subscript for each lag. For $D$ and $S$ these are $\tau$ and $\Delta$. A variable "
        "of integration either stays near a point where some lag is short, or ranges over a long interval, which "
        r"gives a factor $\tau$. The slowest contribution wins:"
    )
    powers, _ = equation_powers()
    short = [exponent for exponent, terms in powers.items() if terms == [Slope(sp.S.Zero)]]
    short += [decay_symbol(name, False) for name in "fkR"]
    for exponent, contributions in powers.items():
        if exponent not in short:
            yield Equation(_latex(exponent), _least(contributions, short))
    yield (
        r"We eliminate the unknowns one by one. Where an exponent meets itself, as in $x = \min(a, x + w)$, the loop "
        "must lose power, $w > 0$, and then $x = a$. The integrals must also converge at short lags. These are the "
        r"conditions for the process to exist. A loop with $w = 0$ limits only the amplitudes: $\mathbb{E}[\lambda^2]$ "
        "must be finite."
    )


def _solution(critical: bool) -> Iterator[Block]:
    solution = balance(critical=critical)
    yield Heading("The critical case" if critical else "The non-critical case")
    gap = r"= 1" if critical else r"< 1"
    yield rf"With $\mathrm{{Tr}}\, K {gap}$, expanding the Laplace transform of $R$ at 0 gives"
    for exponent in (decay_symbol("R", True), decay_symbol("A", False)):
        yield Equation(_latex(exponent), _least(solution.powers[exponent]))
    yield "Elimination needs these conditions:"
    rows = tuple((f"${_inequality(c.form, _latex)}$", c.failure) for c in solution.conditions)
    yield Table(("condition", "otherwise"), rows)
    yield "Each exponent is then the least of its candidates:"
    candidates = tuple(
        (f"${name}$", power.decay, power.origin.replace("2 K m^2", "$2 K m^2$"))
        for exponent, name in _LATEX_NAMES.items()
        for power in solution.powers[exponent]
    )
    yield Table(("exponent", "candidate", "from"), candidates)
    yield "So, within the conditions, the phases are:"
    phases = tuple(
        (str(number), band.lower, band.upper, band.beta, band.beta_prime)
        for number, band in enumerate(bands(solution), 1)
    )
    yield Table(("phase", r"$\delta$ from", "to", r"$\beta$", r"$\beta'$"), phases)
    lines = ", ".join(rf"$\delta = {_latex(line.place)}$" for line in boundaries(solution))
    yield f"Logarithmic corrections are possible on the lines {lines}."


def _comparison() -> Iterator[Block]:
    yield Heading("Comparison with the paper")
    rows = []
    for critical, printed in PUBLISHED.items():
        solution = balance(critical=critical)
        for number, (band, row) in enumerate(zip(bands(solution), printed, strict=True), 1):
            same = all(
                sp.expand(a - b) == 0 for a, b in zip((band.lower, band.beta, band.beta_prime), row, strict=False)
            )
            name = f"{'critical' if critical else 'non-critical'} {number}"
            rows.append((name, "agree" if same else "differ", 2 * row[-1], f"${_least(solution.powers[TWO_RHO])}$"))
    yield Table(("phase", r"range, $\beta$ and $\beta'$", r"printed $2\rho$", r"our $2\rho$"), tuple(rows))
    yield (
        r"The paper's $\rho = \delta$ keeps only the direct term $2 K m^2$. At the critical point $R$ amplifies that "
        r"term by $\tau^\epsilon$, and the paper's own $\beta$ needs this factor. For large $\delta$, $R$ carries the "
        "value of $D$ at one short and one long lag out to long lags, and this outlasts the direct term. The lower "
        "end of the third non-critical phase is printed as 2, which we read as 1/2."
    )


def chapter() -> Chapter:
    """Return the derivation of the exponents and phases."""
    blocks = (*_setting(), *_solution(False), *_solution(True), *_comparison())
    return Chapter("phases", "Correlations and their phases", blocks)
