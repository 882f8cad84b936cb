"""The failures that reach a user as a message instead of a traceback."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A mistake in a file, key or argument. The message names the place, the cause and the fix.

    Examples:
        >>> load_problem("entropc")
        Traceback (most recent call last):
        sigbsde_cli.errors.InputError: Unknown problem 'entropc'. Did you mean 'entropic'?
    """


class DamagedError(InputError):
    """A stored file can be opened, but makes no sense."""


class DivergedError(ArithmeticError):
    """A run blew up. The message says where, and which setting to change.

    Examples:
        >>> try:
        ...     solve(load_problem("entropic", {"params.theta": 5}), "sig_paper", M=64)
        ... except DivergedError as error:
        ...     print(str(error)[:16])
        The run diverged
    """


class SolverError(RuntimeError):
    """A solver of the user's own raised an exception. The message holds its traceback."""


class WriteError(OSError):
    """A result could not be stored. The message names the file and the cause."""


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest match, or else the choices."""
    choices = sorted(known)
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), folded, n=1)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "None is defined."


def brief(value: object) -> str:
    """A user's value, quoted and cut to fit a message."""
    text = repr(value)
    return text if len(text) <= 70 else text[:67] + "..."


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def listed(items: Sequence[object], most: int) -> str:
    """The first few, for a message."""
    shown = ", ".join(map(str, items[:most]))
    return f"{shown}, ..." if len(items) > most else shown
