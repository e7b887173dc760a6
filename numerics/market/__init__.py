"""From price bars to a fitted kernel."""

EXPORTS: dict[str, str] = {}
