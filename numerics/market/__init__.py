"""From price bars to a fitted kernel."""
