"""Processes with a memory: their limit, the equations of their moments, and formulas for these."""
