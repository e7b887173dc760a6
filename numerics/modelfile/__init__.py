"""Users' own models, as TOML files, and the exact moments of any model."""
