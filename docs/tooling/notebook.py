"""The tutorial as a Jupyter notebook."""

import re
from pathlib import Path

import nbformat

from tooling.pages import blocks


def notebook_of(page: Path) -> nbformat.NotebookNode:
    """Return a page as cells. Its outputs and figures are left out, since running the notebook shows them."""
    text, cells, start = page.read_text(encoding="utf-8"), [], 0
    for block in blocks(page):
        if block.is_cell:
            cells += [("markdown", text[start : block.span[0]]), ("code", block.text)]
            start = block.span[1]
    cells.append(("markdown", text[start:]))
    makers = {"markdown": nbformat.v4.new_markdown_cell, "code": nbformat.v4.new_code_cell}
    sources = [(kind, re.sub(r"<!--.*?-->\n", "", source).strip()) for kind, source in cells]
    return nbformat.v4.new_notebook(
        cells=[makers[kind](source, id=f"cell-{place}") for place, (kind, source) in enumerate(sources) if source],
        metadata={"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}},
    )
