"""A folder for each method, and beside them what several share. Start at `method.py`."""
