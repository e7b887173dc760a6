"""Simulators, written from the definition of the process."""

EXPORTS: dict[str, str] = {
    "Simulation": "result",
    "check_positivity": "preparation",
    "load_simulation": "storage",
    "save_simulation": "storage",
    "simulate": "api",
    "simulate_diffusion": "api",
}
