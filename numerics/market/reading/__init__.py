"""Reading market data as people have it."""
