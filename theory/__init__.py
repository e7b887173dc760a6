"""Symbolic derivations, from a jump process to its limit and its tail. __init__.pyi lists the public names."""

from qhawkes.theory.exports import lazy

__all__, __getattr__, __dir__ = lazy(__name__, __file__)
