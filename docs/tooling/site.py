"""A Sphinx extension. It adds what only the site can show, so that the pages hold nothing that GitHub cannot."""

import re

from sphinx.application import Sphinx

from tooling import reference

_FILLED = {"commands": reference.commands, "numerics": reference.numerics, "theory": reference.theory}
_BEFORE_NAPOLEON, _AFTER_NAPOLEON = 400, 600  # Sphinx's priorities: napoleon has the default, 500


def _navigation(text: str, page: str) -> str:
    """Return a table of contents for each section of a page, from the links that start the rows of its tables.

    The index lists any page. Another page lists only those in the folder of its own name.
    """
    trees = []
    for section in re.split(r"^## ", text, flags=re.MULTILINE):
        rows = re.findall(r"^\| \[([^\]]+)\]\(([^)#]+)\.md\)", section, flags=re.MULTILINE)
        entries = [f"{title} <{target}>" for title, target in rows if page == "index" or target.startswith(f"{page}/")]
        if entries:
            caption = [f":caption: {section.splitlines()[0]}"] if page == "index" else []
            trees.append("\n".join(["```{toctree}", ":hidden:", *caption, "", *entries, "```"]))
    return "\n\n".join(trees)


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace each comment `<!-- site: NAME -->`."""

    def content(match: re.Match[str]) -> str:
        if match[1] == "navigation":
            return _navigation(source[0], page)
        app.env.note_reread()  # Sphinx cannot tell when the command line or the list of names has changed
        return _FILLED[match[1]]()

    source[0] = re.sub(r"<!-- site: (\w+) -->", content, source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill)
    app.connect("autodoc-process-docstring", reference.guard_docstring, priority=_BEFORE_NAPOLEON)
    app.connect("autodoc-process-docstring", reference.restore_colons, priority=_AFTER_NAPOLEON)
    app.connect("autodoc-process-docstring", reference.name_result, priority=_AFTER_NAPOLEON)
    app.connect("autodoc-process-signature", reference.hide_constructor)
