"""The correlation functions C and D, and their exponents."""
