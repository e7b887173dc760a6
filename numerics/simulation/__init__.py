"""Simulators, written from the definition of the process."""
