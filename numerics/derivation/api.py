"""Writing the derivations and the generated code to a folder, or checking what is there."""

from pathlib import Path

from qhawkes.numerics.common.files import PathLike, write_text
from qhawkes.numerics.models.builtin import Model
from qhawkes.theory.errors import InputError, NoAnswerError
from qhawkes.theory.typeset.comparison import same_content

_NOTICES = ("Written by `qhawkes derive`", "Written by qhawkes derive")


def _root(out: PathLike | None, model: Model | None) -> Path:
    if out is not None:
        blocker = next(folder for folder in (Path(out), *Path(out).absolute().parents) if folder.exists())
        if not blocker.is_dir():
            raise InputError(f"{blocker} is a file: give a folder for --out")
        return Path(out)
    if model is not None:
        raise InputError("the derivation of a model needs a folder: give --out DIR")
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / "theory" / "zhawkes.py").is_file() and (folder / "numerics" / "generated").is_dir():
            return folder
    raise InputError("this folder is not a checkout of qhawkes: give --out DIR")


def _files(model: Model | None) -> tuple[dict[str, str], NoAnswerError | None]:
    """Return the text of each file and, if the model has no limit, the reason."""
    from qhawkes.theory.chapters.project import documents, project_files

    if model is None:
        return project_files(), None
    from qhawkes.numerics.derivation.model_chapters import model_chapters

    derived = model_chapters(model)
    return documents(derived.chapters), derived.no_limit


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


def derive(*, out: PathLike | None = None, model: Model | None = None) -> list[Path]:
    """Write the derivations, as Markdown and LaTeX, and the generated code. Return the paths of these files.

    Parameters
    ----------
    out : path, optional
        The folder that receives docs/derivations/ and numerics/generated/. The default is the checkout that holds
        the current folder. A file that `derive` did not write is never replaced.
    model : model, optional
        Derive this model instead of the built-in one. Its documents go straight into `out`.

    Raises
    ------
    NoAnswerError
        If the model has no limit, with the reason. Its definition, generator and moments are written all the same.

    Examples
    --------
    >>> import tempfile
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["x"], flow={"x": "-x"}, noises={"W": {"x": 1}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in derive(out=folder, model=model)]
    ['model-limit.md', 'model-moments.md', 'derivations.tex']
    """
    root = _root(out, model)
    files, no_limit = _files(model)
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
    if no_limit:
        raise NoAnswerError(f"{no_limit}. What holds at a finite scale is written in {root}")
    return [root / name for name in files]


def check_derivation(*, out: PathLike | None = None, model: Model | None = None) -> list[Path]:
    """Return the files of `derive` that are missing, out of date or no longer produced. Nothing is written.

    A different order of terms or factors is no difference. The arguments are those of `derive`.

    Examples
    --------
    >>> import tempfile
    >>> from qhawkes.numerics import ProcessModel
    >>> model = ProcessModel(state=["x"], flow={"x": "-x"}, noises={"W": {"x": 1}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     len(check_derivation(out=folder, model=model))
    3
    """
    root = _root(out, model)
    files, _ = _files(model)
    expected = {root / name for name in files}
    neighbours = {path for folder in {path.parent for path in expected} for path in folder.glob("*.*")}
    leftovers = [p for p in sorted(neighbours - expected) if p.suffix in (".py", ".md") and p.stem != "__init__"]
    return _stale(root, files) + [path for path in leftovers if _is_ours(path)]
