"""Fitting a kernel to price bars."""
