"""The stationary law of one variable, by quadrature."""
