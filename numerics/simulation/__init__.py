"""Simulators, written from the definition of the process."""

EXPORTS: dict[str, str] = {}
