"""Symbolic derivations, from a jump process to its limit and its tail."""
