"""A map that gives each core its own tasks, in a process of its own.

Threads wait for each other at the interpreter's lock. A fork does not, and inherits all that a task reads, so
only its results travel.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from .threads import mapper

Item = TypeVar("Item")
Found = TypeVar("Found")


def may_fork() -> bool:
    """Only on Linux, and only while no other thread could hold a lock, be it Python's or a library's."""
    with contextlib.suppress(OSError):
        return len(os.listdir("/proc/self/task")) == 1 and not multiprocessing.current_process().daemon
    return False


def end_with_parent() -> None:
    """For a child, which also leaves Ctrl-C to its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _share(function: Callable[[Any], Any], items: list[Any], first: int, stride: int) -> dict[int, Any]:
    """By the items' places, up to the first failure."""
    results = {}
    with contextlib.suppress(Exception):
        for place in range(first, len(items), stride):
            results[place] = function(items[place])
    return results


def _serve(pipe: Connection, *share: Any) -> None:
    end_with_parent()
    with contextlib.suppress(Exception):
        pipe.send(_share(*share))


def parallel_map(function: Callable[[Item], Found], items: Iterable[Item], cores: int) -> list[Found]:
    """`function` must change nothing, and what it returns must pickle.

    Whatever a child does not deliver is done again here, so a failure is the one that one core would meet.
    """
    tasks = list(items)
    cores = min(cores, len(tasks))
    if cores < 2 or not may_fork():
        with mapper(cores) as each:
            return each(function, tasks)

    children = []
    try:
        for first in range(1, cores):
            ours, theirs = multiprocessing.Pipe(duplex=False)
            arguments = (theirs, function, tasks, first, cores)
            child = multiprocessing.get_context("fork").Process(target=_serve, args=arguments, daemon=True)
            with theirs, contextlib.suppress(OSError):  # there may be no room for another process
                child.start()
                children.append((child, ours))
        results = _share(function, tasks, 0, cores)
        for _, pipe in children:
            with contextlib.suppress(EOFError, OSError):
                results |= pipe.recv()
    finally:
        for child, pipe in children:
            child.kill()
            child.join()
            pipe.close()
    return [results[place] if place in results else function(task) for place, task in enumerate(tasks)]
