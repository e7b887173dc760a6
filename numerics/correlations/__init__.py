"""The correlation functions C and D, and their exponents."""

EXPORTS: dict[str, str] = {
    "Correlations": "result",
    "estimate_correlations": "estimators",
    "exact_correlations": "exact",
    "measure_slopes": "slopes",
    "phase_exponents": "phases",
    "read_events": "events",
    "recover_kernel": "inverse",
}
