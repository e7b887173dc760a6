"""The figures and numbers of the paper, regenerated."""

EXPORTS: dict[str, str] = {}
