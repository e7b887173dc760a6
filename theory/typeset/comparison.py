"""Whether two generated files say the same, whatever the order in which sympy wrote their terms and factors."""

import ast
import re
from collections.abc import Iterator
from typing import Any

_MATHEMATICS = re.compile(r"```math\n(.*?)(?: \\qquad \(\d+\))?\n```|\$([^$]+)\$", re.DOTALL)
_LAYOUT = re.compile(
    r"\\(?:begin|end)\{aligned\}|\\\\|\\(?:q?quad|times|thinspace|displaystyle|left|right|Big)(?![A-Za-z])|\\,|[&`]"
)
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\d+|\S")
_CLOSERS = {"{": "}", "(": ")", "[": "]"}
_RELATIONS = {"=", "<", ">", r"\le", r"\ge", r"\leq", r"\geq", r"\lt", r"\gt", r"\in", r"\propto", r"\to", r"\sim"}
_SEPARATORS = _RELATIONS | {",", "/"}
_ARGUMENTS = {
    **dict.fromkeys([r"\sqrt", r"\mathrm", r"\mathcal", r"\text", r"\mathbf", r"\bar"], 1),
    **dict.fromkeys([r"\frac", r"\cfrac"], 2),
}


def _product(node: ast.expr, power: int) -> tuple[int, list[Any]]:
    """Return the sign of a product and its factors, each with the power 1 or -1."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        sign, factors = _product(node.operand, power)
        return -sign, factors
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        left_sign, left = _product(node.left, power)
        right_sign, right = _product(node.right, -power if isinstance(node.op, ast.Div) else power)
        return left_sign * right_sign, left + right
    return 1, [(power, _code(node))]


def _terms(node: ast.expr, sign: int) -> list[Any]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        return _terms(node.left, sign) + _terms(node.right, -sign if isinstance(node.op, ast.Sub) else sign)
    own_sign, factors = _product(node, 1)
    return [(sign * own_sign, sorted(factors, key=repr))]


def _code(node: Any) -> Any:
    """Return a syntax tree as nested lists, with sums and products sorted."""
    if isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(
        node.op, ast.Add | ast.Sub | ast.Mult | ast.Div | ast.USub
    ):
        return sorted(_terms(node, 1), key=repr)
    if isinstance(node, ast.AST):
        return [type(node).__name__, *(_code(value) for _, value in ast.iter_fields(node))]
    return [_code(item) for item in node] if isinstance(node, list) else repr(node)


def _atom(token: str, tokens: Iterator[str]) -> str:
    if token in _CLOSERS:
        return f"({_formula(tokens, _CLOSERS[token])})"
    return token + "".join(_atom(next(tokens, ""), tokens) for _ in range(_ARGUMENTS.get(token, 0)))


def _formula(tokens: Iterator[str], closer: str = "") -> str:
    """Return LaTeX up to a closing bracket, with the terms and factors of each side of a relation sorted."""
    sides: list[list[list[str]]] = [[["+"]]]
    for token in tokens:
        if token == closer:
            break
        term = sides[-1][-1]
        if token in _SEPARATORS:
            sides += [[["", token]], [["+"]]]
        elif token in "+-":
            sides[-1].append([token])
        elif token in "^_":
            term[-1] += token + _atom(next(tokens, ""), tokens)
        elif token == "'":
            term[-1] += token
        else:
            term.append(_atom(token, tokens))
    return ";".join(
        " ".join(sorted(f"{term[0]}{'*'.join(sorted(term[1:]))}" for term in side if term != ["+"])) for side in sides
    )


def _document(text: str) -> str:
    def canonical(match: re.Match[str]) -> str:
        return f"${_formula(iter(_TOKEN.findall(_LAYOUT.sub(' ', match[1] or match[2] or ''))))}$"

    return _MATHEMATICS.sub(canonical, text)


def same_content(name: str, first: str, second: str) -> bool:
    """Tell whether two versions of the generated file `name` differ at most in the order of terms and factors.

    >>> same_content("a.md", "$x^{2} - a b$", "$- b a + x^{2}$"), same_content("a.py", "c = a - b", "c = b - a")
    (True, False)
    """
    if not name.endswith(".py"):
        return _document(first) == _document(second)
    try:
        return bool(_code(ast.parse(first)) == _code(ast.parse(second)))
    except (SyntaxError, ValueError):
        return False
