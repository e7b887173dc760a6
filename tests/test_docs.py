"""The commands and examples of the manual and of the docstrings run, and what the manual points to exists."""

import doctest
import pkgutil
import re
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest

import qhawkes.numerics
import qhawkes.theory

sys.path.append(str(Path(__file__).parents[1] / "docs"))
from tooling.pages import ROOT, blocks, pages, run_cell

PAGES = pages()
MODULES = [
    module.name
    for package in (qhawkes.theory, qhawkes.numerics)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if re.search(r">>> (?!.*\+SKIP)", Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8"))
]
LONG_PAGES = (
    "bars",
    "calibrate",
    "correlations",
    "derive",
    "methods/splitting",
    "law",
    "results",
    "sweeps",
    "tail",
    "tutorial",
    "validation",
)
LONG_MODULES = (
    "law.distribution",
    "law.result",
    "validation.suite",
    "zhawkes.gradient",
    "fit.api",
    "tail.by_particles",
    "splitting.api",
    "splitting.result",
    "study.inversion",
)


def _name(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def _runs():
    for page in PAGES:
        runnable = [block for block in blocks(page) if block.language in ("sh", "console", "python") or block.file]
        quick = [block for block in runnable if not block.slow]
        if any(not block.file for block in quick):
            yield pytest.param(quick, id=_name(page), marks=[pytest.mark.slow] * (_name(page) in LONG_PAGES))
        if quick != runnable and _name(page) != "tutorial":  # test_site.py runs all of that, in a Jupyter kernel
            yield pytest.param(runnable, id=f"{_name(page)}-whole", marks=pytest.mark.slow)


def _matches(expected, printed):
    """In what is expected, "..." stands for any text, and spacing is free."""
    return doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)


def _run_commands(text, cli):
    for line in text.replace("\\\n", " ").splitlines():
        if line.startswith("qhawkes "):
            outcome = cli(*shlex.split(line, comments=True)[1:])
            assert outcome.status == 0, f"{line}\n{outcome.err}"


def _run_console(text, cli):
    """Each command comes after "$ ", and is followed by what it prints."""
    for entry in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, _, expected = entry.partition("\n")
        outcome = cli(*shlex.split(line, comments=True)[1:])
        printed = outcome.out + (outcome.err if outcome.status else "")
        assert outcome.status == 0 or "qhawkes: " in expected, f"{line}\n{outcome.err}"
        assert not expected or _matches(expected, printed), printed


def _run_python(block, namespace):
    if not block.is_cell:
        test = doctest.DocTestParser().get_doctest(block.text, namespace, "block", None, 0)
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
        namespace.update(test.globs)
        return
    printed, value = run_cell(block.text, namespace)
    if block.image:
        value.draw_without_rendering()
        assert any(panel.has_data() for panel in value.axes)
    elif value is not None:
        printed += f"{value}\n"
    assert block.output is None or _matches(block.output, printed), printed


def _run(page_blocks, cli):
    namespace = {}
    for block in page_blocks:
        if block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
        elif block.language == "sh":
            _run_commands(block.text, cli)
        elif block.language == "console":
            _run_console(block.text, cli)
        else:
            _run_python(block, namespace)


@pytest.mark.parametrize("page_blocks", list(_runs()))
def test_page_runs(page_blocks, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    _run(page_blocks, cli)


@pytest.mark.parametrize(
    "page",
    [
        "```console\n$ qhawkes tail --nh 0 --nz 0.25 --chi 1\n... NUMBER...\n```",
        "```python\n>>> 5 / 2\nNUMBER\n```",
        "```python\nhalf = 5 / 2\nhalf\n```\n\n```text\nNUMBER\n```",
        "<!-- file: a -->\n```toml\n2.5\n```\n```python\nprint(*open('a'))\n```\n```text\nNUMBER\n```",
    ],
    ids=["console", "doctest", "cell", "file"],
)
def test_a_wrong_output_on_a_page_is_caught(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "page.md"
    path.write_text(page.replace("NUMBER", "2.5"))
    _run(blocks(path), cli)
    path.write_text(page.replace("NUMBER", "2.6"))
    with pytest.raises(AssertionError):
        _run(blocks(path), cli)


@pytest.mark.parametrize(
    "name", [pytest.param(m, marks=[pytest.mark.slow] * m.endswith(LONG_MODULES)) for m in MODULES]
)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert results.attempted
    assert not results.failed


@pytest.mark.parametrize("page", PAGES, ids=_name)
def test_links_and_named_tests_exist(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http|#)([^)#\s]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    for name in re.findall(r"\btest_\w+\b(?!\.py)", text):
        assert f"def {name}(" in sources, name
