"""Paths from a user's own generator, however it lays them out."""
