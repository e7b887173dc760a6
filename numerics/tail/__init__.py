"""The tail exponent of the intensity."""
