"""The stationary Fokker-Planck equation in two variables."""
