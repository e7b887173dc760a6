"""The tail of any model."""
