"""Everything that `qhawkes derive` writes, as text."""

from collections.abc import Sequence

from qhawkes.theory.chapters import moments as moments_output
from qhawkes.theory.chapters import phases as phase_output
from qhawkes.theory.chapters import returns as returns_output
from qhawkes.theory.chapters.limit import Derivation, process_chapter
from qhawkes.theory.chapters.tail import limits_chapter, pearson_chapter, tail_chapter
from qhawkes.theory.chapters.tail_modules import limits_module, pearson_module, tail_module
from qhawkes.theory.law.pearson import Pearson
from qhawkes.theory.tail.equations import TailEquations
from qhawkes.theory.tail.limits import Limits
from qhawkes.theory.typeset.codegen import module_source
from qhawkes.theory.typeset.document import Chapter
from qhawkes.theory.typeset.render import latex_document, markdown
from qhawkes.theory.zhawkes import zhawkes_process

_CREDIT = (
    "The model is from the paper Quadratic Hawkes processes for financial prices, by Blanc, Donier and Bouchaud. "
    "The equations of this chapter are derived by sympy from its definition."
)
_PREFACE = (
    "These are the derivations behind qhawkes. Most of the equations are derived by sympy from the definition of the "
    "model. The exception is the chapter on correlations: its equations for $C$ and $D$ are typed from Appendix A of "
    "the paper and rearranged by hand, and only the balance of their powers is computed. Formulas shown as the paper's "
    "are typed from it. The sentences are written by hand, and so are the equations that only state a substitution or "
    "a definition, or join two derived results.",
    "Each chapter defines its own symbols. Those that the paper has keep its names.",
)


def documents(chapters: Sequence[Chapter], preface: Sequence[str] = ()) -> dict[str, str]:
    """Return one Markdown page for each chapter and one LaTeX document for all, by file name."""
    return {f"{chapter.name}.md": markdown(chapter) for chapter in chapters} | {
        "derivations.tex": latex_document(chapters, preface)
    }


def project_files() -> dict[str, str]:
    """Return the derivations and the generated modules, by path from the project's root."""
    process = zhawkes_process()
    equations, pearson = TailEquations(process), Pearson(process)
    limits = Limits(equations)
    first = process_chapter(Derivation(process), name="limit", title="From the ZHawkes process to its diffusion limit")
    chapters = (
        Chapter(first.name, first.title, (_CREDIT, *first.blocks)),
        pearson_chapter(pearson),
        tail_chapter(equations),
        limits_chapter(limits),
        moments_output.chapter(),
        returns_output.chapter(),
        phase_output.chapter(),
    )
    modules = (tail_module(equations), limits_module(limits), pearson_module(pearson), phase_output.module())
    return {f"docs/derivations/{name}": text for name, text in documents(chapters, _PREFACE).items()} | {
        f"numerics/generated/{module.name}.py": module_source(module) for module in modules
    }
