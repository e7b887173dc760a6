"""Moments, from the generator on polynomials."""
