"""Fitting a QHawkes model to the times of events, by their exact likelihood."""
