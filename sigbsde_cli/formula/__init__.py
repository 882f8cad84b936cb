"""Formulas: parsing, the graph, derivatives and evaluation."""
