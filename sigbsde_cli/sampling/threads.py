"""A map over blocks of paths that keeps their order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


def _in_turns(
    pool: ThreadPoolExecutor, others: int, function: Callable[[Any], Any], items: Iterable[Any]
) -> list[Any]:
    """The caller takes its turns too. If it waited for each result, it would keep asking for the GIL."""
    turns = iter(list(enumerate(items)))
    results = dict[int, Any]()
    failures = dict[int, BaseException]()

    def work() -> None:
        for number, item in turns:
            try:
                results[number] = function(item)
            except BaseException as failure:
                failures[number] = failure
                deque(turns, 0)

    working = [pool.submit(work) for _ in range(others)]
    work()
    wait(working)
    if failures:  # an interrupt, or else the one that a single thread would meet
        raise failures[min(failures, key=lambda number: (isinstance(failures[number], Exception), number))]
    return [results[number] for number in sorted(results)]


@contextmanager
def mapper(threads: int) -> Iterator[Mapper]:
    if threads < 2:
        yield lambda function, items: [function(item) for item in items]
        return
    with ThreadPoolExecutor(threads - 1, initializer=np.seterr, initargs=("ignore",)) as pool:
        yield partial(_in_turns, pool, threads - 1)
