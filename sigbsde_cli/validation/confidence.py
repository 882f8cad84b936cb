"""What a 95% bound is, and what a relative error refers to."""

NORMAL_95 = 1.96
LEAST_SIZE = 0.05
"""A Y0 below this share of the deviation of all that is paid counts as that large."""
