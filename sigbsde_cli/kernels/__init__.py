"""The Numba helpers that several layers share."""
