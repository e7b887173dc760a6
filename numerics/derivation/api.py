"""Writing the derivations and the generated code to a folder, or checking what is there."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qhawkes.numerics.common.files import PathLike, write_text
from qhawkes.numerics.derivation.result import Derived
from qhawkes.numerics.models.builtin import Model
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.typeset.comparison import same_content

if TYPE_CHECKING:
    from qhawkes.numerics.derivation.equations import LimitEquations

_NOTICES = ("Written by `qhawkes derive`", "Written by qhawkes derive")


def _root(out: PathLike | None, model: Model | None) -> Path:
    if out is not None:
        blocker = next(folder for folder in (Path(out), *Path(out).absolute().parents) if folder.exists())
        if not blocker.is_dir():
            raise InputError(f"{blocker} is a file: give a folder for --out")
        return Path(out)
    if model is not None:
        raise InputError("there is nothing to check without a folder: give --out DIR")
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / "theory" / "zhawkes.py").is_file() and (folder / "numerics" / "generated").is_dir():
            return folder
    raise InputError("this folder is not a checkout of qhawkes: give --out DIR")


def _files(model: Model | None) -> tuple[dict[str, str], LimitEquations | NoAnswerError | None]:
    """Return the text of each file and, for a model, its limit or the reason why it has none."""
    from qhawkes.theory.chapters.project import documents, project_files

    if model is None:
        return project_files(), None
    from qhawkes.numerics.derivation.model_chapters import model_chapters

    derived = model_chapters(model)
    return documents(derived.chapters), derived.limit


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; choose another folder") from error


def _is_ours(path: Path) -> bool:
    return path.is_file() and any(notice in _read(path) for notice in _NOTICES)


def _stale(root: Path, files: dict[str, str]) -> list[Path]:
    return [
        root / n for n, text in files.items() if not (root / n).exists() or not same_content(n, _read(root / n), text)
    ]


def derive(model: Model | None = None, *, out: PathLike | None = None) -> Derived:
    """Derive the limit of a model and write its steps, as Markdown and LaTeX. Return the list of these files.

    Parameters
    ----------
    out : path, optional
        The folder that receives the files. A file that `derive` did not write is never replaced. With a model and no
        folder, nothing is written and the result shows the limit.
    model : model, optional
        Without one, write the project's own docs/derivations/ and numerics/generated/. They go into `out`, or else
        into the checkout that holds the current folder.

    Raises
    ------
    NoAnswerError
        If the model has no limit, with the reason. What holds at a finite scale is written to `out` all the same.

    Examples
    --------
    >>> import tempfile
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["x"], flow={"x": "-x"}, noises={"W": {"x": 1}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in derive(out=folder, model=model)]
    ['model-limit.md', 'model-moments.md', 'model-tail.md', 'derivations.tex']
    >>> print(derive(model))
    The process does not depend on T, so it is its own limit:
      dx = -x dt + dW
    ...
    """
    if model is not None and out is None:
        from qhawkes.numerics.derivation.model_chapters import model_limit

        return Derived(equations=model_limit(model))
    root = _root(out, model)
    files, limit = _files(model)
    stale = _stale(root, files)
    for path in stale:
        if path.exists() and not _is_ours(path):
            raise InputError(f"{path} was not written by derive: move it away, or choose another folder")
    for path in stale:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create {path.parent}: {error.strerror}; choose another folder") from error
        write_text(path, files[path.relative_to(root).as_posix()])
    if isinstance(limit, NoAnswerError):
        raise NoAnswerError(f"{limit}. What holds at a finite scale is written in {root}")
    return Derived((root / name for name in files), equations=limit)


def check_derivation(model: Model | None = None, *, out: PathLike | None = None) -> Derived:
    """Return the files of `derive` that are missing, out of date or no longer produced. Nothing is written.

    A different order of terms or factors is no difference. The arguments are those of `derive`.

    Examples
    --------
    >>> import tempfile
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["x"], flow={"x": "-x"}, noises={"W": {"x": 1}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     len(check_derivation(out=folder, model=model))
    4
    """
    root = _root(out, model)
    files, _ = _files(model)
    expected = {root / name for name in files}
    neighbours = {path for folder in {path.parent for path in expected} for path in folder.glob("*.*")}
    leftovers = [p for p in sorted(neighbours - expected) if p.suffix in (".py", ".md") and p.stem != "__init__"]
    return Derived([*_stale(root, files), *filter(_is_ours, leftovers)], is_check=True)
