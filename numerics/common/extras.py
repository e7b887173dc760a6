"""Optional dependencies."""

from importlib.util import find_spec

from qhawkes.theory.errors import QHawkesError

_MODULES = {"market": ("pandas", "pyarrow"), "cluster": ("distributed",)}


class MissingExtraError(QHawkesError, ImportError):
    """An optional dependency is not installed. The command line exits with status 2."""


def require(extra: str, *, only: str | None = None) -> None:
    """Raise one line that names the install command, unless the extra, or `only` one module of it, is installed."""
    missing = [module for module in ([only] if only else _MODULES[extra]) if find_spec(module) is None]
    if missing:
        raise MissingExtraError(f'this needs {", ".join(missing)}: run pip install ".[{extra}]" in a clone of qhawkes')
