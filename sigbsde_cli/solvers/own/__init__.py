"""A solver in a file of the user's own. `code.py` decides what may be imported."""
