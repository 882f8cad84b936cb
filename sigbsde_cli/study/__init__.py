"""Repeated runs, their scores and error bars, and their storage."""
