"""Expressions as LaTeX that both GitHub and pdflatex accept."""

import re
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, greek_letters_set

_NAMES = {
    "n_h": "n_H",
    "n_z": "n_Z",
    "baseline": r"\lambda_\infty",
    "a_star": "{a^*}",
    "v_inf": r"v_\infty",
    "ell": r"\ell",
}
_GREEK = (set(greek_letters_set) | {"lambda"}) - {"omicron", "lamda"}
_GREEK |= {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"}
_LINE_WIDTH = 62


def _name(name: str) -> str:
    """Typeset a symbol's name. Whatever it holds, it cannot become a LaTeX command."""
    if name in _NAMES:
        return _NAMES[name]
    if re.fullmatch(r"\w+_", name, re.ASCII):  # how a user's name is set apart from one of the text's own
        return r"\mathtt{" + name[:-1].replace("_", r"\_") + "}"
    match = re.fullmatch(r"(d[tW]|[A-Za-z]+)(?:_([A-Za-z0-9]+)|(\d+))?", name, re.ASCII)
    if not match:
        safe = "".join(c if c.isascii() and c.isalnum() else r"\_" if c == "_" else f"[{ord(c):X}]" for c in name)
        return rf"\mathrm{{{safe}}}"
    stem, index = match[1], match[2] or match[3]
    head = rf"\{stem}" if stem in _GREEK else stem if len(stem) == 1 or stem in ("dt", "dW") else rf"\mathrm{{{stem}}}"
    return f"{head}_{{{index}}}" if index else head


def subscripted(head: str, label: str) -> str:
    """Give a piece of LaTeX a user's name as its subscript, unless that is empty."""
    return f"{head}_{{{_name(label)}}}" if label else head


def differential(name: str, *, brownian: bool = True) -> sp.Symbol:
    """Return dt, or the increment of a named Brownian motion. It does not commute, so it stays last in a product."""
    return sp.Symbol(f"d{name}" if name == "W" or not brownian else f"dW_{name}", commutative=False)


class _Printer(LatexPrinter):
    """Writes f for f(h, z), primes for ordinary derivatives and a subscripted d for partial ones."""

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return _name(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Function(self, function: Any, exp: Any = None) -> str:
        if isinstance(function, AppliedUndef) and exp is None and all(a.is_Symbol for a in function.args):
            return _name(function.func.__name__)
        return str(super()._print_Function(function, exp))

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        inner = self._print(derivative.expr)
        if isinstance(derivative.expr, AppliedUndef):
            if len(derivative.expr.args) == 1 and derivative.derivative_count <= 3:
                return inner + "'" * derivative.derivative_count
        else:
            inner = rf"\left[{inner}\right]"
        signs = (
            rf"\partial_{{{_name(x.name)}}}" + (f"^{{{count}}}" if count > 1 else "")
            for x, count in derivative.variable_count
        )
        return "{" + " ".join(signs) + f" {inner}}}"

    def _print_Mul(self, product: sp.Mul) -> str:
        """Put an unknown function, a derivative or a differential after its coefficient, outside any fraction."""
        last = [f for f in product.args if isinstance(f, AppliedUndef | sp.Derivative) or not f.is_commutative]
        rest = sp.Mul(*(factor for factor in product.args if factor not in last))
        if len(last) != 1 or rest in (1, -1):
            return str(super()._print_Mul(product))
        coefficient = rf"\left({self._print(rest)}\right)" if rest.is_Add else self._print(rest)
        return rf"{coefficient} \, {self._print(last[0])}"


def to_latex(expression: Any) -> str:
    """Return the LaTeX of a derived value, with the paper's symbols.

    Examples
    --------
    >>> from qhawkes.theory import zhawkes_process
    >>> print(to_latex(zhawkes_process().intensity))
    \\lambda_\\infty + h + z^{2}
    """
    return str(_Printer().doprint(expression)).replace(r"\operatorname", r"\mathrm")  # GitHub forbids the first


def _width(text: str) -> int:
    """Estimate how many characters wide a formula is."""
    bare = re.sub(r"\\(left|right|frac|mathrm|mathcal|sqrt|,)|[{}^_ ]", "", text)
    return len(re.sub(r"\\[A-Za-z]+", "x", bare)) + text.count(" + ") + text.count(" - ")


def _pieces(expression: Any) -> list[str]:
    """Cut a formula at its outer sums. Brackets round a long sum are opened, so that a line can break inside."""
    whole = to_latex(expression)
    if _width(whole) <= _LINE_WIDTH or not isinstance(expression, sp.Expr) or expression.is_Matrix:
        return [whole]
    if expression.is_Add:
        pieces: list[str] = []
        for term in expression.as_ordered_terms():
            first, *rest = _pieces(term)
            pieces += [first if not pieces or first.startswith("-") else f"+ {first}", *rest]
        return pieces
    sums = [factor for factor in sp.Mul.make_args(expression) if factor.is_Add]
    if not sums:
        return [whole]
    longest = max(sums, key=lambda factor: _width(to_latex(factor)))
    outside = sp.Mul(*(factor for factor in expression.args if factor is not longest))
    before, after = outside.as_independent(AppliedUndef, sp.Derivative, as_Add=False)
    lead = {1: "", -1: "-"}.get(before, rf"\left({to_latex(before)}\right)" if before.is_Add else to_latex(before))
    pieces = _pieces(longest)
    pieces[0] = rf"{lead} \Big[ {pieces[0]}".lstrip()
    pieces[-1] += r" \Big]" + ("" if after == 1 else rf" \, {to_latex(after)}")
    return pieces


def lines(left: sp.Basic | str, relation: str, right: sp.Basic | str) -> list[str]:
    """Typeset a relation, cut into lines that fit the page. A side that is a string is LaTeX already."""
    head, tail = ([side] if isinstance(side, str) else _pieces(side) for side in (left, right))
    rows = [""]
    for piece in (*head, f"{relation} {tail[0]}", *tail[1:]):
        if _width(rows[-1]) > 10 and _width(rows[-1] + piece) > _LINE_WIDTH + 10:
            rows.append("")
        rows[-1] = f"{rows[-1]} {piece}".strip()
    return rows


def display(left: sp.Basic | str, relation: str, right: sp.Basic | str) -> str:
    """Typeset a relation as one formula, on several lines if it is long."""
    rows = lines(left, relation, right)
    if len(rows) == 1:
        return rows[0]
    return "\\begin{aligned}\n& " + " \\\\\n& \\quad ".join(rows) + "\n\\end{aligned}"
