"""Derivations as LaTeX, Markdown and code."""
