"""Simulating variables with a memory. `lift` makes a process Markov, and `scheme` steps one whose lift is too stiff."""
