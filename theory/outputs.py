"""Everything that `qhawkes derive` writes, as text."""

from collections.abc import Sequence

from qhawkes.theory import moments_output, phase_output
from qhawkes.theory.chapters_limit import process_chapter
from qhawkes.theory.chapters_tail import limits_chapter, pearson_chapter, tail_chapter
from qhawkes.theory.codegen import module_source
from qhawkes.theory.document import Chapter
from qhawkes.theory.limits import Limits
from qhawkes.theory.pearson import Pearson
from qhawkes.theory.render import latex_document, markdown
from qhawkes.theory.tail import TailEquations
from qhawkes.theory.tail_modules import limits_module, pearson_module, tail_module
from qhawkes.theory.zhawkes import zhawkes_process

_CREDIT = (
    "The model is from the paper Quadratic Hawkes processes for financial prices, by Blanc, Donier and Bouchaud. "
    "The equations below are derived by sympy from its definition."
)


def documents(chapters: Sequence[Chapter]) -> dict[str, str]:
    """Return one Markdown page for each chapter and one LaTeX document for all, by file name."""
    return {f"{chapter.name}.md": markdown(chapter) for chapter in chapters} | {
        "derivations.tex": latex_document(chapters)
    }


def project_files() -> dict[str, str]:
    """Return the derivations and the generated modules, by path from the project's root."""
    process = zhawkes_process()
    equations, pearson = TailEquations(process), Pearson(process)
    limits = Limits(equations)
    first = process_chapter(process, name="limit", title="From the ZHawkes process to its diffusion limit")
    chapters = (
        Chapter(first.name, first.title, (_CREDIT, *first.blocks)),
        pearson_chapter(pearson),
        tail_chapter(equations),
        limits_chapter(limits),
        moments_output.chapter(),
        phase_output.chapter(),
    )
    modules = (tail_module(equations), limits_module(limits), pearson_module(pearson), phase_output.module())
    return {f"docs/derivations/{name}": text for name, text in documents(chapters).items()} | {
        f"numerics/generated/{module.name}.py": module_source(module) for module in modules
    }
