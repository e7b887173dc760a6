"""Exact moments of any model."""
