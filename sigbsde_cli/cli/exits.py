"""The exit codes."""

DONE, FAILED, BAD_INPUT, NO_RESULT = 0, 1, 2, 3
