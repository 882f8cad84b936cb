"""Finite differences for one state."""
