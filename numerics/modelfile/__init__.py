"""Users' own models, as TOML files."""

EXPORTS: dict[str, str] = {}
