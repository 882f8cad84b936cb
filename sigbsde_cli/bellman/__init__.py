"""The Bellman step, and the conditions and controls that it is made of. Start at `step.py`."""
