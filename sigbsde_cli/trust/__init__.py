"""How far to trust a result: the error bar, refinement, checks on fresh paths and tails."""
