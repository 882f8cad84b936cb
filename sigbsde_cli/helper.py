"""A second process that loads matplotlib and Hydra while the first one solves, and then works for it."""

import contextlib
import gc
import importlib
import multiprocessing
import os
import pkgutil
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from .machine import cores

_SHARED = ("numpy.ma", "yaml")  # both processes need them, so they are loaded once
_pipes: list[Connection] = []
_answers: list[list[Any]] = []
"""For each question so far, a list that will hold its answer."""


@contextmanager
def ahead(first: str) -> Iterator[None]:
    """Only in a young process on Linux, where a fork is safe and there is a core to spare.

    The helper begins with the function `first`. Functions go by "module:name", so that only it loads them.
    """
    if sys.platform != "linux" or cores() < 2 or {"numba", "matplotlib"} & sys.modules.keys():
        yield
        return
    for name in _SHARED:
        importlib.import_module(name)
    ours, theirs = multiprocessing.Pipe()
    helper = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    helper.start()
    theirs.close()
    _pipes.append(ours)
    try:
        ask(first)
        yield
    finally:
        _pipes.clear()
        _answers.clear()
        helper.kill()


def _call(function: str, arguments: tuple[Any, ...]) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{function}")(*arguments)


def _serve(pipe: Connection, other_end: Connection) -> None:
    other_end.close()
    gc.disable()  # it draws a few figures at most
    for stream in (1, 2):  # whoever reads the command's output need not wait for its end
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the first process alone reports it
    with contextlib.suppress(Exception):  # it fails again in the first process, which reports it
        while True:
            pipe.send(_call(*pipe.recv()))


def ask(function: str, *arguments: Any) -> Callable[[], Any]:
    """Returns a call that waits for the result, or computes it if there is no helper."""
    answer: list[Any] = []
    for pipe in _pipes:
        _answers.append(answer)
        with contextlib.suppress(OSError):
            pipe.send((function, arguments))

    def result() -> Any:
        with contextlib.suppress(OSError, EOFError):
            while _pipes and not answer:
                next(each for each in _answers if not each).append(_pipes[0].recv())
        return answer[0] if answer else _call(function, arguments)

    return result
