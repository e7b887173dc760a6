"""The likelihood of events or returns under a process, as a recursion over the observations, and its derivatives."""
