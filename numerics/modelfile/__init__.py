"""Users' own models, as TOML files, and the exact moments of any model."""

EXPORTS: dict[str, str] = {
    "Moments": "moments",
    "ProcessModel": "process_model",
    "intensity_moments": "moments",
    "jump_process": "processes",
    "load_model": "reading",
    "ModelTail": "tail",
    "model_chapters": "chapters",
    "model_tail": "tail",
    "save_model": "writing",
}
