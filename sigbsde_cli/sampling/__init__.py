"""Training paths and validation paths, simulated or given. Start at `sampler.py`."""
