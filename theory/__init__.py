"""Symbolic derivations, from a jump process to its limit and its tail. Each name loads on first use."""

from qhawkes.theory.exports import lazy

_HOMES = {
    **dict.fromkeys(["JumpProcess", "Mark", "MARK", "SCALE"], ".process"),
    **dict.fromkeys(["exact_generator", "expansion", "limit"], ".generator"),
    "zhawkes_process": ".zhawkes",
    "Diffusion": ".diffusion",
    "TailEquations": ".tail",
    "moment_matrix": ".moments_output",
    "lambdify": ".codegen",
    "to_latex": ".latex",
}
__all__ = sorted(_HOMES)
__getattr__ = lazy(__name__, _HOMES)
