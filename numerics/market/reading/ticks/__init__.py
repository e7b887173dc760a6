"""Reading trades and quotes: from tables to prints, from prints to stretches, and from those to events."""
