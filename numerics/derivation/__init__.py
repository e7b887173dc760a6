"""Writing derivations to files."""
