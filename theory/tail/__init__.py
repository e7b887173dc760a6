"""The tail of the stationary law, from the generator."""
