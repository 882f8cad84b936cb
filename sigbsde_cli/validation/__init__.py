"""What paths that it has not seen say about a value function. Start at `correction.py`."""
