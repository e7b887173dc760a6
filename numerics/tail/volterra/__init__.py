"""The tail of a process whose variables have a memory. `solve` is the entry.

`equation` holds the part of the limit that feeds what is observed. If that is linear, `linear` shows that there is no
power tail. `quadratic` finds a trend whose square feeds its own variance, and `ladder` gives that loop its exponent.
"""
