"""Problem files, their formulas, and the forward process."""
