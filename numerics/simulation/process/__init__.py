"""The simulator of any Markov model, on code that is generated for it.

`translation` turns the model's expressions into a `Program` and a list of numbers. The package `code` turns the
program into machine code, and `engine` runs that under the common driver.
"""
