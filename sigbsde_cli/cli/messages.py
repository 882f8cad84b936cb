"""The log and the progress, both on standard error. If nobody reads them any more, the work goes on."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

_PAUSE = 10.0  # seconds between two lines of progress in a log


def silence(stream: IO[str]) -> None:
    """For a stream whose reader has gone."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _say(line: str) -> None:
    try:
        if _is_terminal():
            from tqdm import tqdm

            tqdm.write(line, sys.stderr)  # above the bar
        elif sys.stderr is not None:
            sys.stderr.write(line + "\n")  # in one piece, since workers share the stream
            sys.stderr.flush()
    except OSError:
        silence(sys.stderr)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say((f"{record.levelname.lower()}: " if record.levelno > logging.INFO else "") + record.getMessage())


def start_logging() -> logging.Logger:
    log = logging.getLogger(__name__.partition(".")[0])
    log.handlers = [_Handler()]
    log.propagate = False
    log.setLevel(logging.INFO)
    return log


@contextmanager
def progress_bar(title: str, runs: int, unit: str = "runs") -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the number of runs done, which may be a fraction."""
    if not _is_terminal():
        yield _plain_progress(title, runs, unit)
        return

    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no thread may be alive when workers are forked
    layout = "{desc}: {percentage:3.0f}%|{bar:20}| {n:.0f}/{total} {unit} [{elapsed}<{remaining}]"
    with tqdm(desc=title, total=runs, unit=unit, bar_format=layout, mininterval=0.2, miniters=0) as bar:

        def advance(done: float) -> None:
            bar.update(min(done, runs) - bar.n)

        yield advance


def _plain_progress(title: str, runs: int, unit: str) -> Callable[[float], None]:
    started = last = time.monotonic()

    def advance(done: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _PAUSE:
            last = time.monotonic()
            _say(f"{title}: {int(done)} of {runs} {unit} done after {last - started:.0f} s")

    return advance
