"""The figures and numbers of the paper, regenerated."""

EXPORTS: dict[str, str] = {"reproduce": "api", "Report": "entries", "load_report": "storage"}
