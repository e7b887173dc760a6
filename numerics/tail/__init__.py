"""The tail exponent of the intensity."""

EXPORTS: dict[str, str] = {
    "tail_exponent": "exponent",
    "TailExponent": "results",
    "growth_rate": "growth",
    "lyapunov_exponent": "growth",
    "ratio_density": "profiles",
    "ratio_transform": "profiles",
    "tail_limits": "limits",
    "tail_exponents": "batch",
    "TailExponents": "batch",
    "invert_tail": "inverse",
    "tail_gradient": "inverse",
    "sweep": "sweeps",
    "load_sweep": "sweep_files",
    "read_points": "sweep_files",
}
