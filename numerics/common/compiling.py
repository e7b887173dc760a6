"""Compiling with numba, with a cache that an upgrade cannot leave stale.

numba's own cache watches only the file that defines a kernel, not the helpers compiled into it, and it unpickles its
index before it checks it. So the name of a cache file here holds a digest of all the source that the kernel can reach:
other source opens another file.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from qhawkes.theory.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from qhawkes\.numerics\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_DIGEST_LENGTH = 12


class _OptionalCache(FunctionCache):
    """A cache whose failures, such as a full disk, cost only the time to compile."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # saving reads the index too
            return


def _imported_files(source: str) -> Iterator[Path]:
    for module, names in _IMPORT.findall(source):
        base = _PACKAGE.joinpath(*module.split("."))
        candidates = [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
        yield from (file for file in candidates if file.is_file())


@cache
def source_digest(file: str) -> str:
    """Return a digest of a source file and of every module of this package that it imports, at any depth."""
    sources: dict[Path, str] = {}
    waiting = [Path(file)]
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources[path] = path.read_text(encoding="utf-8")
            waiting += _imported_files(sources[path])
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()[:_DIGEST_LENGTH]


def cached_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(cache=True, nogil=True, **options)`. Where nothing is writable, it compiles in every run."""

    def compile_(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:
            raise InputError("qhawkes needs numba's compiler for this: unset NUMBA_DISABLE_JIT")
        name = function.__qualname__
        kernel = numba.njit(nogil=True, **options)(function)
        try:
            function.__qualname__ = f"{name}-{source_digest(function.__code__.co_filename)}"  # names the cache file
            kernel._cache = _OptionalCache(function)
        except (RuntimeError, OSError):  # no folder is writable, or the source is not in a file
            pass
        finally:
            function.__qualname__ = name
        return kernel

    return compile_
