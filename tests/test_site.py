"""The manual as a whole: the gallery and its figures, the tutorial in a notebook, the reference, and the site."""

import doctest
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from scipy import stats

import qhawkes.numerics
import qhawkes.theory
from qhawkes.numerics.cli import COMMANDS
from qhawkes.theory.typeset.comparison import same_content

sys.path.append(str(Path(__file__).parents[1] / "docs"))
from tooling import comparisons, cover, drawing, gallery, notebook, reference, rough
from tooling.pages import DOCS, blocks, pages

REFRESH = "run: python docs/refresh.py text"
FALSE_ALARM = 1e-3  # of one panel
WRONG = 1.5  # the factor on a prediction that every panel must reject, even one of rare events
MOST_BYTES = 120_000
PUBLIC = {name: getattr(package, name) for package in (qhawkes.theory, qhawkes.numerics) for name in package.__all__}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_public_function_has_an_example_that_calls_it(name):
    examples = doctest.DocTestParser().get_examples(PUBLIC[name].__doc__ or "")
    assert any(f"{name}(" in example.source and not example.options.get(doctest.SKIP) for example in examples)


def test_reference_lists_every_command_and_function():
    text = (DOCS / "reference.md").read_text(encoding="utf-8")
    assert [name for name in (*COMMANDS, *FUNCTIONS) if f"`{name}`" not in text] == []


def test_reference_has_every_flag_and_name():
    pinned = json.loads((DOCS.parent / "tests/fixtures/surface.json").read_text(encoding="utf-8"))
    sections = dict(section.split("\n", 1) for section in reference.commands().split("## qhawkes ")[1:])
    assert set(sections) == set(COMMANDS)
    for command, flags in pinned["flags"].items():
        assert set(flags) <= set(re.findall(r"--[\w-]+", sections[command])), command
    assert set(re.findall(r"(?:auto\w+|py:data):: (\w+)", reference.numerics() + reference.theory())) == set(PUBLIC)


def test_docstrings_keep_their_mathematics_and_their_examples():
    lines = ["a* and |r| in `x_*`, with n_H and x_.", "", ">>> 2 * 3", "6 * 1", "", "a*"]
    reference.guard_docstring(None, "function", "f", None, None, lines)
    assert lines == [r"a\* and \|r\| in `x_*`, with n_H and x\_.", "", ">>> 2 * 3", "6 * 1", "", r"a\*"]


def test_every_example_has_its_page_and_its_figure():
    listed = re.findall(r"\(gallery/(\w+)\.md\)", (DOCS / "gallery.md").read_text(encoding="utf-8"))
    assert sorted(listed) == gallery.examples() == sorted(comparisons.COMPARISONS)


@pytest.mark.slow
@pytest.mark.parametrize("name", gallery.examples())
def test_gallery_page_is_up_to_date(name):
    page = gallery.page_of(name)
    assert "<!-- begin file -->" in page.read_text(encoding="utf-8")
    assert same_content(page.name, page.read_text(encoding="utf-8"), gallery.filled(name)), REFRESH


@pytest.mark.slow
@pytest.mark.parametrize("name", gallery.examples())
def test_gallery_figure_shows_agreement(name, drawn, tmp_path):
    panels = comparisons.compare(name)
    figure = drawing.draw(panels)
    for panel, axes in zip(panels, figure.axes, strict=True):
        scores, points = panel.scores(), panel.simulated
        threshold = stats.t.isf(FALSE_ALARM / (2 * len(scores)), points.groups - 1)
        assert abs(scores).max() < threshold < abs(panel.scores(WRONG)).max()
        assert np.array_equal(drawn(axes)[panel.theory.label], (panel.theory.x, panel.theory.y))
        assert np.array_equal(drawn(axes)[points.label], (points.x, points.y))
    drawing.save(figure, tmp_path / "figure.png")
    assert 0 < (tmp_path / "figure.png").stat().st_size < MOST_BYTES


@pytest.mark.slow
def test_rough_figure_shows_a_thinner_tail_for_a_rougher_kernel(drawn):
    curves = drawn(rough.draw(hursts=(0.1, 0.5), norms=(0.25, 0.5)))
    assert curves["$H = 0.5$"][1] == pytest.approx([2.5, 1.5]) and all(curves["$H = 0.1$"][1] > [3, 1.7])


@pytest.mark.slow
def test_cover_shows_a_heavier_tail_that_the_law_follows(drawn):
    curves = drawn(cover.draw())
    (_, linear), (_, quadratic), (_, law) = (curves[k] for k in ("linear Hawkes", "quadratic Hawkes", cover.SOLVED))
    assert len(linear) < len(quadratic) and quadratic[len(linear) - 1] > 100 * linear[-1]
    # The law is that of instant returns in the limit, and the dots are bars at a finite scale: they are only close.
    seen = quadratic > 1e-4
    assert quadratic[seen] == pytest.approx(law[: len(quadratic)][seen], rel=0.25)


def test_every_image_is_shown_and_small():
    shown = {
        (page.parent / target).resolve()
        for page in pages()
        for target in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text(encoding="utf-8"))
    }
    assert {path.resolve() for path in (DOCS / "images").rglob("*.*")} == shown
    assert [path.name for path in shown if path.stat().st_size > MOST_BYTES] == []


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.relative_to(DOCS.parent).as_posix())
def test_page_shows_no_unchecked_output_and_nothing_that_github_cannot(page):
    assert not [block.text for block in blocks(page) if block.output is not None and not block.is_cell]
    assert not re.search(r"^(```|:::)\{|\{\w+\}`", page.read_text(encoding="utf-8"), flags=re.MULTILINE)


def test_notebook_is_the_tutorial():
    stored = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    assert stored.cells == notebook.notebook_of(DOCS / "tutorial.md").cells, REFRESH


@pytest.mark.slow
def test_tutorial_runs_in_a_kernel_and_its_results_display(tmp_path):
    book = notebook.notebook_of(DOCS / "tutorial.md")
    nbclient.execute(book, cwd=str(tmp_path), timeout=None)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    for cell, block in zip(cells, [block for block in blocks(DOCS / "tutorial.md") if block.is_cell], strict=True):
        (output,) = (output for output in cell.outputs if output.get("name") != "stderr")
        if block.image:
            assert "image/png" in output.data
            continue
        if output.output_type != "stream":
            assert (r"\, dW" if "derive" in block.text else "| :-- |") in output.data["text/markdown"]
        text = output.text if output.output_type == "stream" else output.data["text/plain"] + "\n"
        assert doctest.OutputChecker().check_output(block.output, text, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)


@pytest.mark.slow
def test_site_builds_without_warnings(tmp_path):
    built = subprocess.run([sys.executable, "-m", "sphinx", "-qW", DOCS, tmp_path], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr

    def html(name):
        return (tmp_path / f"{name}.html").read_text(encoding="utf-8")

    assert all(f'id="qhawkes.numerics.{name}"' in html("reference/numerics") for name in qhawkes.numerics.__all__)
    assert all(f'id="qhawkes-{name}"' in html("reference/commands") for name in COMMANDS)
    assert all('class="math' in html(name) for name in ("tutorial", "gallery/heston", "derivations/limit"))
    assert "qhawkes.numerics" in json.loads((tmp_path / "searchindex.js").read_text("utf-8")[16:-1])["objects"]
