"""What a result shows, as blocks that a terminal and a notebook each set in their own way."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Formula:
    """A piece of mathematics: plain `text` for a terminal, and `latex` for a notebook."""

    text: str
    latex: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Rows:
    """A table. A cell is a `Formula`, or anything that `str` can show."""

    rows: Sequence[Sequence[object]]
    header: Sequence[object] | None = None


# A string is one line of text, and the empty string is a blank line.
Block = str | Formula | Rows


def printable(text: object) -> str:
    """Escape control characters, so that a user's text cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def _aligned(table: Rows) -> list[str]:
    """Nothing is wrapped or cut, so every digit survives a pipe."""
    rows = [table.header, *table.rows] if table.header else table.rows
    lines = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if table.header:
        lines.insert(1, ["-" * width for width in widths])
    return ["  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in lines]


def as_text(blocks: Iterable[Block]) -> str:
    """Set blocks for a terminal.

    >>> print(as_text([Rows([("mu", 2.5), ("nu + 1", 6)]), "Done."]))
    mu      2.5
    nu + 1  6
    Done.
    """
    lines: list[str] = []
    for block in blocks:
        lines += _aligned(block) if isinstance(block, Rows) else [printable(block)]
    return "\n".join(lines)


def _inline(cell: object) -> str:
    if isinstance(cell, Formula):
        return "$" + cell.latex.replace("|", r"\vert ") + "$"
    # Character references keep a user's text from becoming markup. Jupyter looks for mathematics again after it has
    # rendered the Markdown, so a dollar sign is also set apart in an element of its own.
    text = re.sub(r"[\\`*_\[\]<>|~&#$!]", lambda match: f"&#{ord(match[0])};", printable(cell))
    return text.replace("&#36;", "<span>&#36;</span>")


def _markdown_table(table: Rows) -> str:
    header = table.header or [""] * max(map(len, table.rows), default=1)
    lines = [[_inline(cell) for cell in row] for row in (header, *table.rows)]
    lines.insert(1, [":--"] * len(header))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_markdown(blocks: Iterable[Block]) -> str:
    """Set blocks for a notebook, with their formulas as LaTeX."""
    parts = (_markdown_table(block) if isinstance(block, Rows) else _inline(block) for block in blocks)
    return "\n\n".join(part for part in parts if part)
