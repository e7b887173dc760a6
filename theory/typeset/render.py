"""Chapters as Markdown that GitHub renders, and as one LaTeX document."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from qhawkes.theory.typeset.document import Block, Chapter, Equation, Group, Heading, Table, Verbatim
from qhawkes.theory.typeset.latex import to_latex
from qhawkes.theory.typeset.layout import aligned, lines

_NOTICE = "Written by qhawkes derive. Do not edit."
_SPECIAL = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$", "|": "$|$"},
    **{"`": r"\`{}", "[": "{[}", "]": "{]}", "→": r"$\to$", "∞": r"$\infty$", "′": "$'$", "≤": r"$\le$", "≥": r"$\ge$"},
}
# GitHub reads Markdown inside inline mathematics, so there each of these is spelt in a way that Markdown leaves alone.
_INLINE_SPELLING = {
    **{r"\,": r"\thinspace ", r"\{": r"\lbrace ", r"\}": r"\rbrace ", r"\_": r"\text{-}", r"\;": r"\thickspace "},
    **{"*": r"\ast ", "<": r"\lt ", ">": r"\gt ", "|": r"\vert "},
}
_ROWS_IN_A_TABLE = 30  # as many as fit a page
_ROWS_IN_A_DISPLAY = 20  # likewise, with a fraction in each
_PREAMBLE = rf"""% {_NOTICE}
\documentclass[10pt]{{article}}
\usepackage[margin=2cm]{{geometry}}
\usepackage{{amsmath,amssymb,graphicx}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\parskip}}{{1ex}}
\setlength{{\emergencystretch}}{{3em}}
\setcounter{{MaxMatrixCols}}{{64}}
\newsavebox{{\content}}
\newcommand{{\fit}}[1]{{\sbox{{\content}}{{#1}}%
\ifdim\wd\content>0.9\linewidth\typeout{{Shrunk to fit on line \the\inputlineno}}%
\resizebox{{0.9\linewidth}}{{!}}{{\usebox{{\content}}}}\else\usebox{{\content}}\fi}}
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


def _sentence(
    text: str | sp.Basic, *, mathematics: Callable[[str], str], code: str, words: Callable[[str], str]
) -> str:
    if not isinstance(text, str):
        return f"${mathematics(to_latex(text))}$"
    parts = re.split(r"(\$[^$]+\$|`[^`]+`)", text)
    parts[::2] = map(words, parts[::2])
    parts[1::2] = (f"${mathematics(p[1:-1])}$" if p[0] == "$" else code % words(p[1:-1]) for p in parts[1::2])
    return "".join(parts)


def _inline(formula: str) -> str:
    formula = re.sub(r"\\.|[*<>|]", lambda match: _INLINE_SPELLING.get(match[0], match[0]), formula)
    return re.sub(r"(?<![A-Za-z0-9])_", " _ ", formula).strip()  # after a bracket, it could open an emphasis


def _markdown_sentence(text: str | sp.Basic) -> str:
    return _sentence(text, mathematics=_inline, code="`%s`", words=str)


def _latex_sentence(text: str | sp.Basic) -> str:
    return _sentence(text, mathematics=str, code=r"\texttt{%s}", words=escape_latex)


def _numbered(chapter: Chapter, prefix: str = "") -> Iterator[tuple[Block, str]]:
    """Yield each block with the number of its equation, if it is one. References in sentences become numbers."""
    displayed = {place: block for place, block in enumerate(chapter.blocks) if isinstance(block, Equation | Group)}
    numbers = {place: f"{prefix}{count}" for count, place in enumerate(displayed, 1)}
    by_label = {displayed[place].label: number for place, number in numbers.items()}
    for place, block in enumerate(chapter.blocks):
        if isinstance(block, str):
            block = re.sub(r"\\eqref\{([^}]+)\}", lambda match: f"({by_label[match[1]]})", block)
        yield block, numbers.get(place, "")


def _lines(block: Equation | Group) -> list[str]:
    return lines(block.equations if isinstance(block, Group) else [block])


def _markdown_block(block: Block, number: str) -> str:
    if isinstance(block, Heading):
        return f"## {_markdown_sentence(block.text)}"
    if isinstance(block, Verbatim):
        return escape_markdown(block.text)
    if isinstance(block, Equation | Group):
        # Not \tag, which MathJax refuses inside the environment that Sphinx puts round a formula of several lines.
        return f"```math\n{aligned(_lines(block))} \\qquad ({number})\n```"
    if isinstance(block, Table):
        rows = (block.header, ("---",) * len(block.header), *block.rows)
        cells = ([_markdown_sentence(cell).replace("|", r"\|") for cell in row] for row in rows)
        return "\n".join(f"| {' | '.join(row)} |" for row in cells)
    return _markdown_sentence(block)


def _latex_table(table: Table) -> str:
    header, *rows = (" & ".join(map(_latex_sentence, row)) + r" \\" for row in (table.header, *table.rows))
    opening = r"\begin{center}\renewcommand{\arraystretch}{1.5}"
    opening += rf"\fit{{\begin{{tabular}}{{{'l' * len(table.header)}}}"
    pages = (rows[start : start + _ROWS_IN_A_TABLE] for start in range(0, len(rows), _ROWS_IN_A_TABLE))
    return "\n\n".join(
        "\n".join([opening, header + r" \hline", *page, r"\end{tabular}}\end{center}"]) for page in pages
    )


def _latex_formula(rows: list[str], number: str) -> str:
    """A display cannot break across pages, so a tall formula is set as several. The last has the number."""
    parts = (aligned(rows[start : start + _ROWS_IN_A_DISPLAY]) for start in range(0, len(rows), _ROWS_IN_A_DISPLAY))
    boxes = (rf"\[\fit{{$\displaystyle {part}$}}" for part in parts)
    return "\n" + "\\]\n".join(boxes) + rf" \tag{{{number}}}\]"


def _latex_block(block: Block, number: str) -> str:
    """Return a block with what separates it from the one before. An equation stays in its paragraph."""
    if isinstance(block, Equation | Group):
        return _latex_formula(_lines(block), number)
    if isinstance(block, Heading):
        return f"\n\n\\subsection*{{{_latex_sentence(block.text)}}}"
    if isinstance(block, Verbatim):
        return f"\n\n{escape_latex(block.text)}"
    return "\n\n" + (_latex_table(block) if isinstance(block, Table) else _latex_sentence(block))


def markdown(chapter: Chapter) -> str:
    """Return a chapter as a Markdown page. Its equations are fenced as `math`."""
    blocks = (_markdown_block(block, number) for block, number in _numbered(chapter))
    return "\n\n".join([f"<!-- {_NOTICE} -->", f"# {_markdown_sentence(chapter.title)}", *blocks]) + "\n"


def latex_document(chapters: Sequence[Chapter], preface: Sequence[str] = ()) -> str:
    """Return the chapters as one document for pdflatex, after the paragraphs of a preface."""
    parts = [_PREAMBLE, *(_latex_block(paragraph, "") for paragraph in preface)]
    for count, chapter in enumerate(chapters, 1):
        parts.append(f"\n\n\\section{{{_latex_sentence(chapter.title)}}}")
        parts += (_latex_block(block, number) for block, number in _numbered(chapter, f"{count}."))
    return "".join([*parts, "\n\n\\end{document}\n"])
