"""Formulas for what an equation reads of its own solution, by backward sweeps over clouds of states."""
