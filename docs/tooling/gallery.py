"""The generated parts of the gallery's pages. Each lies between `<!-- begin NAME -->` and `<!-- end NAME -->`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from qhawkes.numerics import load_model
from qhawkes.numerics.derivation.model_chapters import model_chapters
from qhawkes.theory.typeset.document import Block, Chapter, Heading
from qhawkes.theory.typeset.render import markdown
from tooling.pages import DOCS

# Sections of the full derivation that a page of the gallery leaves to `qhawkes derive`.
_LEFT_OUT = ("The generator", "What was checked, and what is assumed", "No limit is derived")


def examples() -> list[str]:
    """Return the names of the example models."""
    return sorted(path.stem for path in (DOCS / "examples").glob("*.toml"))


def page_of(name: str) -> Path:
    return DOCS / "gallery" / f"{name}.md"


def _kept(chapter: Chapter) -> Iterator[Block]:
    section = None
    for block in chapter.blocks:
        section = block.text if isinstance(block, Heading) else section
        if section is not None and section not in _LEFT_OUT:
            yield block


def _derivation(file: Path) -> str:
    chapter = model_chapters(load_model(file)).chapters[0]
    _notice, _title, body = markdown(replace(chapter, blocks=tuple(_kept(chapter)))).split("\n\n", 2)
    return body


def _listing(file: Path) -> str:
    """Return a model file without the comment at its top, which the page says in its own words."""
    text = re.sub(r"\A(#.*\n)+", "", file.read_text(encoding="utf-8"))
    return f"## The file\n\nThis is [{file.name}](../examples/{file.name}).\n\n```toml\n{text}```\n"


def filled(name: str) -> str:
    """Return an example's page with its generated parts made anew."""
    makers, file = {"derivation": _derivation, "file": _listing}, DOCS / "examples" / f"{name}.toml"
    return re.sub(
        r"(<!-- begin (\w+) -->).*?(<!-- end \2 -->)",
        lambda match: f"{match[1]}\n\n{makers[match[2]](file)}\n{match[3]}",
        page_of(name).read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
