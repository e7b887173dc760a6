"""From a `Program` to machine code. These modules compute nothing: running them writes the loop that will."""
