"""The tail of ZHawkes, with one exponential in each kernel."""
