"""The stationary law of a limit diffusion: by quadrature, by a spectral method, or by simulation."""
