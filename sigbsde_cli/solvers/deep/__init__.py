"""The solvers that train networks."""
