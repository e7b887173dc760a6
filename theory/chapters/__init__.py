"""What each generated page and module says."""
