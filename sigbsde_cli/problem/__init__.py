"""A file becomes a checked Equation; drivers and risk measures."""
