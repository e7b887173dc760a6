"""Figures. Nothing outside this package draws."""
