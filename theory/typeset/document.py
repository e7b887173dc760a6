"""A derivation as a value: chapters of sentences, equations and tables, for `render` to typeset.

Sentences are the project's own text. They may hold inline mathematics between dollar signs, and refer by
\\eqref{label} to an equation of their chapter.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Verbatim:
    """A paragraph of user's text, which stays text in every format."""

    text: str


@dataclass(frozen=True)
class Equation:
    """A displayed and numbered relation. Each side is a sympy value, or a string of LaTeX."""

    left: sp.Basic | str
    right: sp.Basic | str
    relation: str = "="
    label: str = ""


@dataclass(frozen=True)
class Group:
    """Equations that belong together. They have one number, and short ones share a line."""

    equations: tuple[Equation, ...]
    label: str = ""


@dataclass(frozen=True)
class Table:
    """Rows under a header. A cell is a sentence or a sympy value."""

    header: tuple[str, ...]
    rows: tuple[tuple[sp.Basic | str, ...], ...]


Block = str | Heading | Verbatim | Equation | Group | Table


@dataclass(frozen=True)
class Chapter:
    """One Markdown page, `name`.md, and one section of the LaTeX document. A plain string is a paragraph."""

    name: str
    title: str
    blocks: tuple[Block, ...]
