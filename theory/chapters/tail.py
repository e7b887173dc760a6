"""The chapters on the tail of the ZHawkes model."""

import sympy as sp

from qhawkes.theory import paper as printed
from qhawkes.theory.law.pearson import Pearson
from qhawkes.theory.tail.adjoint import Adjoint
from qhawkes.theory.tail.equations import TailEquations, k, psi, y
from qhawkes.theory.tail.limits import Limits
from qhawkes.theory.typeset.document import Block, Chapter, Equation, Heading
from qhawkes.theory.typeset.latex import to_latex
from qhawkes.theory.zhawkes import chi


def pearson_chapter(pearson: Pearson) -> Chapter:
    """Write the case without Hawkes feedback."""
    blocks: tuple[Block, ...] = (
        "With $n_H = 0$ the variable $h$ stays at zero, and $z$ is a Pearson diffusion with the generator",
        Equation(r"\mathcal{A} f", pearson.diffusion.act(sp.Function("f")(*pearson.diffusion.state))),
        r"In a stationary state no probability flows, which fixes the logarithmic slope of the density $p(z)$.",
        Equation(r"\frac{d \log p}{dz}", pearson.score),
        "This is Student's law. Its number of degrees of freedom is",
        Equation(r"\nu", pearson.degrees_of_freedom),
        "and the square of its scale is",
        Equation(r"\sigma^2", pearson.squared_scale),
        "The normalised density is",
        Equation("p(z)", pearson.density),
        r"The squared volatility $V = \psi^2 \lambda$ is at least $v_\infty = \psi^2 \lambda_\infty$. Its density is",
        Equation("q(v)", pearson.variance_density),
    )
    return Chapter("pearson", "Without Hawkes feedback", blocks)


def tail_chapter(equations: TailEquations) -> Chapter:
    """Write the way from the Fokker-Planck equation to the equations for G and F, and the adjoint route."""
    adjoint = Adjoint(equations.scale_free)
    blocks: tuple[Block, ...] = (
        Heading("The Fokker-Planck equation in $(h, y)$"),
        r"Put $y = z^2$ and $\chi = 2 \omega / \beta$, and measure time in units of $1/\beta$. By Ito's formula,",
        Equation(r"\partial_t \Pi", equations.diffusion.fokker_planck()),
        Heading("The equation for $G$"),
        r"Far in the tail, $\lambda_\infty$ is negligible. The Laplace transform $Z(k, y) = \int e^{-kh} \Pi \, dh$ "
        "of a stationary density then obeys",
        Equation(equations.transform(sp.Function("Z")(k, y)), "0"),
        r"No scale is left, so we look for $Z = y^{-1-\mu} G(x)$ with $x = k y$.",
        Equation(equations.g_equation, "0"),
        r"At $x = 0$, with $G(0) = 1$ and $G'(0) = -a^*$, this links the exponent to $a^*$, provided that $\mu > 1/2$.",
        Equation(r"\mu", equations.exponent),
        r"Near $x = 0$ a solution starts as $x^r$, where",
        Equation("r", r"\left\{" + ", ".join(map(to_latex, equations.local_exponents)) + r"\right\}", r"\in"),
        r"One solution decays at infinity for every $\mu$, so decay selects nothing. What selects $\mu$ is that no "
        "probability flows through $y = 0$, which removes the last of these three terms. That condition is ours.",
        Heading("The equation for $F$"),
        r"$G$ is the Laplace transform of $F$, the density of $u = h/y$ at large $y$. Putting $\Pi = y^{-2-\mu} F(u)$ "
        "into the Fokker-Planck equation gives",
        Equation(equations.f_equation, "0"),
        r"More generally, for any $p$ we look for a solution $e^{p \ell t} y^{-2-p} F(u)$ that grows at a rate "
        r"$\Lambda(p) = p \ell$. "
        "No probability would cross a given $u$ if $u F' / F$ were",
        Equation("w_0", equations.zero_flux_slope),
        r"Writing $u F' / F = w_0 + p \psi$ gives the Riccati equation on which the solver shoots.",
        Equation(r"u \psi'", sum(entry * psi**power for power, entry in enumerate(equations.riccati))),
        r"No flux through $y = 0$ means that $\psi$ falls like $1/u$, and so at large $u$",
        Equation("F", f"u^{{{to_latex(equations.far_slope)}}}", r"\propto"),
        r"The exponent $\mu$ is the $p > 0$ at which, with $\ell = 0$, this solution joins the one that vanishes at "
        "$u = 0$, without a node.",
        Heading("The adjoint route"),
        r"With $s = y / (h + y)$, the generator maps $(h + y)^p g(s)$ to $(h + y)^p \mathcal{L} g$, where",
        Equation(r"\mathcal{L} g", adjoint.operator),
        r"Its top eigenvalue is $\Lambda(p)$. It maps $s^n$ to $A_n s^{n-1} + B_n s^n + C_n s^{n+1}$, with",
        *(Equation(f"{name}_n", entry) for name, entry in zip("ABC", adjoint.recurrence, strict=True)),
        r"A power series for $g$ is smooth at $s = 1$ only if it is the minimal solution of this recurrence. "
        r"So $\mu$ is a root of the continued fraction",
        Equation(r"B_0 - \cfrac{C_0 A_1}{B_1 - \cfrac{C_1 A_2}{B_2 - \cdots}}", "0"),
    )
    return Chapter("tail", "The tail equations", blocks)


def limits_chapter(limits: Limits) -> Chapter:
    """Write the four limits of a*, each beside the printed form."""
    means, profiles = limits.fast_hawkes

    def beside(name: str, ours: sp.Expr, theirs: sp.Expr) -> tuple[Block, ...]:
        verdict = "prints the same, as" if sp.simplify(ours - theirs) == 0 else "prints something else:"
        return Equation(name, ours), f"The paper {verdict}", Equation(name, theirs)

    blocks: tuple[Block, ...] = (
        "These are formal expansions. Each is checked against the numerical solution, and none is proved.",
        Heading(r"Fast Hawkes feedback, $\chi \to 0$"),
        r"Expand $G = G_0 + \chi g_1 + \chi^2 g_2 + \dots$, where each correction is $G_0$ times a polynomial, and",
        Equation("G_0", profiles[0]),
        "The first correction is",
        *beside("g_1", profiles[1], printed.FIRST_CORRECTION),
        r"Its slope at zero gives $a^*$ to first order.",
        *beside("a^*", means[0] + chi * means[1], printed.FAST_HAWKES),
        "The slope of $g_2$ adds the term",
        Equation(r"\chi^2 a_2", chi**2 * means[2]),
        Heading(r"Slow Hawkes feedback, $\chi \to \infty$"),
        r"If the $j$-th moment of $F$ is of order $\chi^{-j}$, the term in $x$ of the $G$ equation closes.",
        *beside("a^*", limits.slow_hawkes, printed.SLOW_HAWKES),
        r"That needs $n_H + n_Z < 1$ and $n_Z < 1/3$. Beyond $1/3$, the second moment of $y$ is infinite and "
        r"$\chi a^*$ grows without bound.",
        Heading(r"Weak Hawkes feedback, $n_H \to 0$"),
        r"The same term closes if the higher moments of $F$ vanish faster than its mean. That needs "
        r"$\chi (n_Z - 1) < 1$, and the limit is reached slowly once $\chi (3 n_Z - 1) > 1$.",
        *beside("a^*", limits.weak_hawkes, printed.WEAK_HAWKES),
        Heading(r"Weak Zumbach feedback, $n_Z \to 0$"),
        r"The noise is weak and $\mu$ is of order $1/n_Z$. A large $\lambda$ is reached along the cheapest path, on "
        "which $h$ grows at some rate $g$. There the characteristic equation of the adjoint operator has a double "
        r"root, which makes $1/(1 + a^*)$ the minimum over $g > 0$ of",
        Equation("I(g)", limits.weak_zumbach),
        "The minimum is at the positive root of",
        Equation(limits.weak_zumbach_condition, "0"),
        "The paper prints a quadratic instead, which has another root:",
        Equation(printed.WEAK_ZUMBACH_CONDITION, "0"),
    )
    return Chapter("limits", "The four limits", blocks)
