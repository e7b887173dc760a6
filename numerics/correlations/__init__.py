"""The correlation functions C and D, and their exponents."""

EXPORTS: dict[str, str] = {}
