"""Draw the manual's figures, and write the generated parts of its pages.

python docs/refresh.py             everything, which takes some minutes
python docs/refresh.py text        the gallery's equations and listings, and the tutorial's notebook
python docs/refresh.py NAME...     figures: examples, `tutorial`, `readme`, `rough`, `map`, `diagram`, `validation`
"""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path

import nbformat
from PIL import Image
from tooling import comparisons, cover, drawing, gallery, notebook, rough
from tooling.pages import DOCS, blocks, run_cell

from qhawkes.numerics.cli import main

# The page whose command draws NAME.png.
_FROM_COMMANDS = {"map": "sweeps.md", "diagram": "sweeps.md", "validation": "validation.md"}


def _text() -> None:
    for name in gallery.examples():
        gallery.page_of(name).write_text(gallery.filled(name), encoding="utf-8")
    nbformat.write(notebook.notebook_of(DOCS / "tutorial.md"), DOCS / "tutorial.ipynb")


def _tutorial() -> None:
    namespace = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for block in blocks(DOCS / "tutorial.md"):
            if block.is_cell:
                _, value = run_cell(block.text, namespace)
                if block.image:
                    drawing.save(value, DOCS / block.image)


def _from_command(name: str) -> None:
    text = (DOCS / _FROM_COMMANDS[name]).read_text(encoding="utf-8")
    (line,) = re.findall(rf"^(?:\$ )?qhawkes (.* --plot {name}\.png)$", text, flags=re.MULTILINE)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for block in blocks(DOCS / _FROM_COMMANDS[name]):
            if block.file:
                Path(block.file).write_text(block.text, encoding="utf-8")
        if status := main(shlex.split(line)):
            sys.exit(status)
        drawing.store(Image.open(f"{name}.png"), DOCS / "images" / f"{name}.png")


def _refresh(name: str) -> None:
    if name == "text":
        _text()
    elif name == "tutorial":
        _tutorial()
    elif name == "readme":
        drawing.save(cover.draw(), DOCS / "images" / "cover.png")
    elif name == "rough":
        drawing.save(rough.draw(), DOCS / "images" / "rough.png")
    elif name in _FROM_COMMANDS:
        _from_command(name)
    elif name in gallery.examples():
        drawing.save(drawing.draw(comparisons.compare(name)), DOCS / "images" / "gallery" / f"{name}.png")
    else:
        sys.exit(f"nothing is called {name}\n\n{__doc__}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["text", "readme", "rough", "tutorial", *_FROM_COMMANDS, *gallery.examples()]:
        print(name, file=sys.stderr)
        _refresh(name)
