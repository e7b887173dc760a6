"""The simulator of a process that is defined outright, on generated code."""
