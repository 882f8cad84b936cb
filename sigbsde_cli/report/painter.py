"""A second process that loads matplotlib while the first one solves, and then draws for it."""

import contextlib
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from ..machine import cores

_waiting: list[Connection] = []


@contextmanager
def ahead() -> Iterator[None]:
    """Only in a young process on Linux, where a fork is safe and there is a core to spare."""
    if sys.platform != "linux" or cores() < 2 or {"numba", "matplotlib"} & sys.modules.keys():
        yield
        return
    ours, theirs = multiprocessing.Pipe()
    helper = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    helper.start()
    theirs.close()
    _waiting.append(ours)
    try:
        yield
    finally:
        _waiting.clear()
        helper.kill()
        helper.join()


def _serve(pipe: Connection, other_end: Connection) -> None:
    other_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(
        Exception
    ):  # whatever fails here fails again in the first process, which reports it
        from . import figures

        if not pipe.poll():
            figures.warm_up()
        figures.draw_study(*pipe.recv())
        pipe.send(True)


@contextmanager
def drawing_study(*arguments: Any) -> Iterator[None]:
    """`figures.draw_study` is done by the end of the block, and meanwhile if a helper waits."""
    pipe = _waiting.pop() if _waiting else None
    with contextlib.suppress(OSError):
        if pipe:
            pipe.send(arguments)
    yield
    with contextlib.suppress(OSError, EOFError):
        if pipe and pipe.recv():
            return

    from .figures import draw_study

    draw_study(*arguments)
