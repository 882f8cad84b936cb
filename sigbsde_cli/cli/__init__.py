"""The command line: argv, Hydra, progress and messages."""
