"""Fitting any model file to events or to returns, by a likelihood that is derived from it and compiled."""
