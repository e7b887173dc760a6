"""Chapters as Markdown that GitHub renders, and as one LaTeX document."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import sympy as sp

from qhawkes.theory.typeset.document import Block, Chapter, Equation, Heading, Table, Verbatim
from qhawkes.theory.typeset.latex import display, to_latex

_NOTICE = "Written by qhawkes derive. Do not edit."
_SPECIAL = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$", "|": "$|$"},
    **{"`": r"\`{}", "[": "{[}", "]": "{]}", "→": r"$\to$", "∞": r"$\infty$", "′": "$'$", "≤": r"$\le$", "≥": r"$\ge$"},
}
_PREAMBLE = rf"""% {_NOTICE}
\documentclass[10pt]{{article}}
\usepackage[margin=2cm]{{geometry}}
\usepackage{{amsmath,amssymb,graphicx}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\parskip}}{{1ex}}
\newsavebox{{\content}}
\newcommand{{\fit}}[1]{{\sbox{{\content}}{{#1}}%
\ifdim\wd\content>\linewidth\resizebox{{\linewidth}}{{!}}{{\usebox{{\content}}}}\else\usebox{{\content}}\fi}}
\begin{{document}}"""


def escape_markdown(text: str) -> str:
    """Guard text so that Markdown shows it as it is, on one line."""
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(text.split())).replace("\\$", "<span>$</span>")


def _latex_letter(letter: str) -> str:
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    if " " <= letter <= "~" or ("À" <= letter <= "ÿ" and letter not in "ÐÞðþ"):
        return letter
    name = unicodedata.name(letter, "")
    if re.fullmatch(r"GREEK SMALL LETTER [A-Z]+", name):
        return f"${to_latex(sp.Symbol(name.split()[-1].lower().replace('lamda', 'lambda')))}$"
    return f"{{[}}U+{ord(letter):04X}{{]}}"  # pdflatex has no glyph for it


def escape_latex(text: str) -> str:
    """Guard text so that LaTeX prints it and runs none of it."""
    return "".join(map(_latex_letter, re.sub(r"\s+", " ", text)))


def _sentence(text: str | sp.Basic, *, mathematics: str, code: str, words: Callable[[str], str]) -> str:
    if not isinstance(text, str):
        return mathematics % to_latex(text)
    parts = re.split(r"(\$[^$]+\$|`[^`]+`)", text)
    return "".join(
        words(part) if not index % 2 else mathematics % part[1:-1] if part[0] == "$" else code % words(part[1:-1])
        for index, part in enumerate(parts)
    )


def _markdown_sentence(text: str | sp.Basic) -> str:
    return _sentence(text, mathematics="$`%s`$", code="`%s`", words=str)


def _latex_sentence(text: str | sp.Basic) -> str:
    return _sentence(text, mathematics="$%s$", code=r"\texttt{%s}", words=escape_latex)


def _markdown_block(block: Block) -> str:
    if isinstance(block, Heading):
        return f"## {_markdown_sentence(block.text)}"
    if isinstance(block, Verbatim):
        return escape_markdown(block.text)
    if isinstance(block, Equation):
        return f"```math\n{display(block.left, block.relation, block.right)}\n```"
    if isinstance(block, Table):
        rows = (block.header, ("---",) * len(block.header), *block.rows)
        cells = ([_markdown_sentence(cell).replace("|", r"\vert ") for cell in row] for row in rows)
        return "\n".join(f"| {' | '.join(row)} |" for row in cells)
    return _markdown_sentence(block)


def _latex_block(block: Block) -> str:
    if isinstance(block, Heading):
        return rf"\subsection*{{{_latex_sentence(block.text)}}}"
    if isinstance(block, Verbatim):
        return escape_latex(block.text)
    if isinstance(block, Equation):
        return f"\\[\\fit{{$\\displaystyle {display(block.left, block.relation, block.right)}$}}\\]"
    if isinstance(block, Table):
        header, *rows = (" & ".join(map(_latex_sentence, row)) + r" \\[1ex]" for row in (block.header, *block.rows))
        opening = rf"\begin{{center}}\fit{{\begin{{tabular}}{{{'l' * len(block.header)}}}"
        return "\n".join([opening, header + r" \hline", *rows, r"\end{tabular}}\end{center}"])
    return _latex_sentence(block)


def markdown(chapter: Chapter) -> str:
    """Return a chapter as a Markdown page."""
    title = f"# {_markdown_sentence(chapter.title)}"
    return "\n\n".join([f"<!-- {_NOTICE} -->", title, *map(_markdown_block, chapter.blocks)]) + "\n"


def latex_document(chapters: Sequence[Chapter]) -> str:
    """Return the chapters as one document for pdflatex."""
    parts = [_PREAMBLE]
    for chapter in chapters:
        parts += [rf"\section{{{_latex_sentence(chapter.title)}}}", *map(_latex_block, chapter.blocks)]
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"
