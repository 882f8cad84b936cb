"""Signatures of piecewise linear paths: words, Chen kernels and the esig backend."""
