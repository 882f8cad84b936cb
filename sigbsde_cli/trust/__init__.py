"""How far to trust a result: the error bar, refinement, checks on out-of-sample paths and tails."""
