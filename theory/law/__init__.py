"""The stationary law, from the Fokker-Planck equation."""
