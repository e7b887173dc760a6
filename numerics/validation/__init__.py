"""Theory against simulation."""

EXPORTS: dict[str, str] = {
    "particle_growth_rate": "particles",
    "particle_lyapunov_exponent": "particles",
    "particle_tail_exponent": "particles",
    "validate": "suite",
}
