"""Breaking equations into lines that fit the page."""

import re
from collections.abc import Sequence

import sympy as sp

from qhawkes.theory.typeset.document import Equation
from qhawkes.theory.typeset.latex import Typeset, ordered_terms, partial_signs, product_latex, signed_factors, to_latex

# In characters, as `_width` counts them. Tuned so that a line and its number fit the text of a page, and of GitHub.
_LINE_WIDTH = 72
_SHORTEST_LINE = 10  # a left side this short keeps the first piece of the right side beside it
_GAP = 4  # between two equations that share a line
_HOLE = Typeset("@")  # stands for the long factor of a product while the rest of it is set


def _width(text: str) -> int:
    """Estimate how many characters wide a formula is."""
    visible = re.sub(r"\\(left|right|frac|math[a-z]+|Big)(?![a-z])|\\,", " ", text)
    letters = re.sub(r"[{}^_ ]", "", re.sub(r"\\[A-Za-z]+", "x", visible))
    return len(letters) + text.count(" + ") + text.count(" - ")


def _pieces(expression: sp.Basic) -> list[str]:
    """Cut a formula at its outer sums. Brackets round a long sum are opened, so that a line can break inside."""
    whole = to_latex(expression)
    if _width(whole) <= _LINE_WIDTH - _SHORTEST_LINE or not isinstance(expression, sp.Expr) or expression.is_Matrix:
        return [whole]
    if expression.is_Add:
        pieces: list[str] = []
        for term in ordered_terms(expression):
            first, *rest = _pieces(term)
            pieces += [first if not pieces or first.startswith("-") else f"+ {first}", *rest]
        return pieces
    number, factors = signed_factors(expression)
    breakable = [pair for pair in factors if pair[0].is_Add or _is_long_derivative(pair[0])]
    if not breakable:
        return [whole]
    base, exponent = longest = max(breakable, key=lambda pair: _width(to_latex(pair[0])))
    others = [pair for pair in factors if pair != longest]
    last = [pair for pair in others if isinstance(pair[0], Typeset | sp.Derivative | sp.core.function.AppliedUndef)]
    before = product_latex(number, [*(pair for pair in others if pair not in last), (_HOLE, sp.S.One)])[:-1]
    before = before.removesuffix(r"\, ")
    if isinstance(base, sp.Derivative):
        before, base = f"{before}{partial_signs(base)} ", base.expr
    pieces = _pieces(base)
    pieces[0] = rf"{before}\Big[ {pieces[0]}"
    pieces[-1] += r" \Big]" + (
        "" if exponent == 1 else f"^{{{exponent if exponent.is_Number else to_latex(exponent)}}}"
    )
    pieces[-1] += "".join(rf" \, {to_latex(factor**power)}" for factor, power in last)
    if _width(before) > _LINE_WIDTH / 2:  # a long coefficient may take a line of its own
        pieces[:1] = [before, rf"\times {pieces[0].removeprefix(before)}"]
    return pieces


def _is_long_derivative(factor: sp.Expr) -> bool:
    return isinstance(factor, sp.Derivative) and (factor.expr.is_Add or factor.expr.is_Mul)


def _terms(text: str) -> list[str]:
    """Cut LaTeX before each plus or minus sign that no bracket encloses."""
    cuts, depth = [0], 0
    for match in re.finditer(r"\\begin|\\end|\\left\b|\\right\b|[{(\[\])}]| [+-] ", text):
        if match[0][0] == " ":
            cuts += [match.start()] * (depth == 0)
        else:
            depth += 1 if match[0] in (r"\begin", r"\left", "{", "(", "[") else -1
    return [text[start:end].strip() for start, end in zip(cuts, [*cuts[1:], None], strict=True)]


def _lines(equation: Equation) -> list[str]:
    head, tail = (_terms(side) if isinstance(side, str) else _pieces(side) for side in (equation.left, equation.right))
    rows = [""]
    for piece in (*head, f"{equation.relation} {tail[0]}", *tail[1:]):
        if piece != "= 0" and _width(rows[-1]) > _SHORTEST_LINE and _width(rows[-1] + piece) > _LINE_WIDTH:
            rows.append(r"\quad")
        rows[-1] = f"{rows[-1]} {piece}".strip()
    return rows


def lines(equations: Sequence[Equation], *, share: bool = True) -> list[str]:
    """Typeset equations as lines. A long one is broken, and short ones may `share` a line."""
    rows: list[str] = []
    has_room = False
    for own in map(_lines, equations):
        if has_room and len(own) == 1 and _width(rows[-1] + own[0]) + _GAP * rows[-1].count(r"\qquad") < _LINE_WIDTH:
            rows[-1] += rf", \qquad {own[0]}"
        else:
            rows += own
            has_room = share and len(own) == 1
    return rows


def aligned(rows: Sequence[str]) -> str:
    """Stack lines as one formula."""
    if len(rows) == 1:
        return rows[0]
    return "\\begin{aligned}\n& " + " \\\\\n& ".join(rows) + "\n\\end{aligned}"
