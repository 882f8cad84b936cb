"""Finding what Y depends on. Start at `finder.py`."""
