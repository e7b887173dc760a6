"""Solvers, simulators and estimators. Each name loads on first use, so that a program pays only for what it calls."""

from importlib import import_module
from typing import Any

_HOMES = {
    **dict.fromkeys(["Exponentials", "PowerLaw"], "qhawkes.numerics.kernels"),
    **dict.fromkeys(["check_derivation", "derive"], "qhawkes.numerics.derivation"),
    **dict.fromkeys(["JumpLaw", "QHawkes", "ZHawkes"], "qhawkes.numerics.models"),
    **dict.fromkeys(
        ["InputError", "NoAnswerError", "NotConvergedError", "NotStationaryError", "QHawkesError"],
        "qhawkes.theory.errors",
    ),
}
for _subject in ("tail", "simulation", "validation", "correlations", "modelfile", "market", "report"):
    _package = import_module(f"{__name__}.{_subject}")
    _HOMES.update({name: f"{_package.__name__}.{module}" for name, module in _package.EXPORTS.items()})

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
