"""The tail of ZHawkes at many points."""
