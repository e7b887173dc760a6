"""Users' own models, as TOML files, and the exact moments of any model."""

EXPORTS: dict[str, str] = {
    "ProcessModel": "process_model",
    "load_model": "reading",
    "save_model": "writing",
}
