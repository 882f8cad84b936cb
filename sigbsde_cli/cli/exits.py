"""The exit codes."""

DONE = 0
FAILED = 1
BAD_INPUT = 2
NO_RESULT = 3
