"""The models, their kernels and their files."""
