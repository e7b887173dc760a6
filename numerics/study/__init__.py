"""Sweeps, inversion and gradients, over any parameter of any model."""
