"""What all the fits share: their options, their standard errors and the form of their results."""
