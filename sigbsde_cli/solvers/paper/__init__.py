"""The paper's algorithm, as printed."""
