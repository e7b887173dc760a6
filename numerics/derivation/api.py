"""Writing the derivations and the generated code to a folder, or checking what is there."""

from pathlib import Path
from typing import Any

from qhawkes.numerics.common.files import PathLike, write_text
from qhawkes.theory.errors import InputError
from qhawkes.theory.typeset.comparison import same_content

_NOTICES = ("Written by `qhawkes derive`", "Written by qhawkes derive")


def _root(out: PathLike | None, model: Any) -> Path:
    if out is not None:
        blocker = next(folder for folder in (Path(out), *Path(out).absolute().parents) if folder.exists())
        if not blocker.is_dir():
            raise InputError(f"{blocker} is a file: give a folder for --out")
        return Path(out)
    if model is not None:
        raise InputError("the derivation of a model file needs a folder: give --out DIR")
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / "theory" / "zhawkes.py").is_file() and (folder / "numerics" / "generated").is_dir():
            return folder
    raise InputError("this folder is not a checkout of qhawkes: give --out DIR")


def _files(model: Any) -> dict[str, str]:
    from qhawkes.theory.chapters.project import documents, project_files

    if model is None:
        return project_files()
    from qhawkes.numerics.derivation.model_chapters import model_chapters

    return documents(model_chapters(model))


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


def derive(*, out: PathLike | None = None, model: Any = None) -> list[Path]:
    """Write the derivations, as Markdown and LaTeX, and the generated code. Return the paths of these files.

    Parameters
    ----------
    out : path, optional
        The folder that receives docs/derivations/ and numerics/generated/. The default is the checkout that holds
        the current folder. A file that `derive` did not write is never replaced.
    model : model, optional
        Derive this model instead of the built-in one. Its documents go straight into `out`.
    """
    root = _root(out, model)
    files = _files(model)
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
    return [root / name for name in files]


def check_derivation(*, out: PathLike | None = None, model: Any = None) -> list[Path]:
    """Return the files of `derive` that are missing, out of date or no longer produced. Nothing is written.

    A different order of terms or factors is no difference. The arguments are those of `derive`.
    """
    root = _root(out, model)
    files = _files(model)
    expected = {root / name for name in files}
    neighbours = {path for folder in {path.parent for path in expected} for path in folder.glob("*.*")}
    leftovers = [p for p in sorted(neighbours - expected) if p.suffix in (".py", ".md") and p.stem != "__init__"]
    return _stale(root, files) + [path for path in leftovers if _is_ours(path)]
