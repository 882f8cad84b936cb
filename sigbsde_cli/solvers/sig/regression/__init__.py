"""The regression of one step. Start at `basis.py`, then `joint.py`."""
