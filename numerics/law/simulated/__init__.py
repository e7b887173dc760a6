"""The stationary law by simulation, for any number of variables."""
