"""The log and the progress bar, both on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _AboveTheBar(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        tqdm.write(prefix + record.getMessage(), sys.stderr)


def start_logging() -> logging.Logger:
    log = logging.getLogger(__name__.partition(".")[0])
    log.handlers, log.propagate = [_AboveTheBar()], False
    log.setLevel(logging.INFO)
    return log


@contextmanager
def progress_bar(title: str, runs: int) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the number of runs done, which may be a fraction."""
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no thread may be alive when workers are forked
    layout = "{desc}: {percentage:3.0f}%|{bar:20}| {n:.0f}/{total} runs [{elapsed}<{remaining}]"
    pause = 0.2 if sys.stderr.isatty() else 10
    with tqdm(desc=title, total=runs, bar_format=layout, mininterval=pause, miniters=0) as bar:

        def advance(done: float) -> None:
            bar.update(min(done, runs) - bar.n)

        yield advance
