"""The fenced blocks of a page, and how a block of Python runs.

<!-- slow -->        before a block: only the slow tests run it
<!-- file: NAME -->  before a block: it is written to the file NAME, for the later blocks to read
a `text` block       straight after a block of Python: what that block shows
an image             straight after a block of Python, or after its `text`: the figure that the block ends on
"""

import ast
import contextlib
import io
import re
from dataclasses import dataclass
from pathlib import Path

DOCS = Path(__file__).parents[1]
ROOT = DOCS.parent

_BLOCK = re.compile(
    r"(?P<slow><!-- slow -->\n+)?(?:<!-- file: (?P<file>\S+) -->\n+)?"
    r"```(?P<language>\w*)\n(?P<text>.*?)```"
    r"(?:\n+```text\n(?P<output>.*?)```)?"
    r"(?:\n+!\[[^\]]*\]\((?P<image>[^)]+)\))?",
    re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    """A fenced block, with what stands just before and after it. `span` is its place in the page, with all of that."""

    language: str
    text: str
    slow: bool
    file: str | None
    output: str | None
    image: str | None
    span: tuple[int, int]

    @property
    def is_cell(self) -> bool:
        """Whether it is Python without prompts, as in a notebook."""
        return self.language == "python" and ">>>" not in self.text


def pages() -> list[Path]:
    """Return the README and every page of the manual."""
    return [ROOT / "README.md", *sorted(set(DOCS.rglob("*.md")) - set(DOCS.glob("_build/**/*")))]


def blocks(page: Path) -> list[Block]:
    """Return the blocks of a page, in order."""
    return [
        Block(**{**match.groupdict(), "slow": bool(match["slow"])}, span=match.span())
        for match in _BLOCK.finditer(page.read_text(encoding="utf-8"))
    ]


def run_cell(text: str, namespace: dict) -> tuple[str, object]:
    """Run Python as a notebook does. Return what it prints, and the value of its last line if that has one."""
    tree = ast.parse(text)
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None, lineno=1, col_offset=0)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(tree, "<page>", "exec"), namespace)
        value = eval(compile(ast.Expression(last), "<page>", "eval"), namespace)
    return printed.getvalue(), value
