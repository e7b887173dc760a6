"""The tail exponent of the intensity."""

EXPORTS: dict[str, str] = {}
