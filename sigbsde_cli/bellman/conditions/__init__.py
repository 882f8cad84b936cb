"""The kinds of `Condition`: pay, set, draw, stop, switch and rebalance."""
