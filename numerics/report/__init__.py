"""The figures and numbers of the paper, regenerated."""
