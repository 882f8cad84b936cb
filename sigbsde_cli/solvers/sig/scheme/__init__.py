"""The backward scheme. Start at `backward.py`."""
