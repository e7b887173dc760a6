"""How the correlations decay when the kernels are power laws."""
