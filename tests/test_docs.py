"""The commands and examples of the manual and of the docstrings run, and what the manual points to exists."""

import doctest
import pkgutil
import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import qhawkes.numerics
import qhawkes.theory

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").rglob("*.md")) - set((ROOT / "docs").glob("_build/**/*")))]
BLOCK = re.compile(r"(<!-- slow -->\n+)?```(sh|console|python)\n(.*?)```", re.DOTALL)
MODULES = [
    module.name
    for package in (qhawkes.theory, qhawkes.numerics)
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    if re.search(r">>> (?!.*\+SKIP)", Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8"))
]


def _name(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def _runs():
    for page in PAGES:
        blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
        yield pytest.param([block for block in blocks if not block[0]], id=_name(page))
        if any(block[0] for block in blocks):
            yield pytest.param(blocks, id=f"{_name(page)}-whole", marks=pytest.mark.slow)


@pytest.mark.parametrize("blocks", [run for run in _runs() if run.values[0]])
def test_page_runs(blocks, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for _, language, text in blocks:
        if language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("qhawkes "):
                    outcome = cli(*shlex.split(line, comments=True)[1:])
                    assert outcome.status == 0, f"{line}\n{outcome.err}"
        elif language == "console":
            # A command after "$ ", then what it prints. "..." stands for any text, and spacing is free.
            for entry in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                line, _, expected = entry.partition("\n")
                outcome = cli(*shlex.split(line, comments=True)[1:])
                printed = outcome.out + (outcome.err if outcome.status else "")
                assert outcome.status == 0 or "qhawkes: " in expected, f"{line}\n{outcome.err}"
                loosely = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
                assert not expected or doctest.OutputChecker().check_output(expected, printed, loosely), printed
        elif ">>>" in text:
            test = doctest.DocTestParser().get_doctest(text, namespace, "block", None, 0)
            assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
            namespace = test.globs
        else:
            exec(text, namespace)


@pytest.mark.parametrize("name", MODULES)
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
