"""The backward scheme, and its correction on fresh paths. Start at `backward.py`."""
