"""The Python interface, jobs, repeated runs, sweeps and scores."""
