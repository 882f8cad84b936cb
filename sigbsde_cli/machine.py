"""The cores and the memory that this process may use: the host's, or less in a container or a job."""

import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

MEMORY_SHARE = 0.75
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8
_ROOT = Path("/")


def memory_limit() -> float:
    """The bytes that runs may plan to use together."""
    try:
        host = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        host = 10**10
    files = ("memory.max", "memory.limit_in_bytes")
    limits = [words[0] for group in _groups("memory") for name in files if (words := _numbers(group / name))]
    return MEMORY_SHARE * min([host, *limits, _address_space()])


def _address_space() -> float:
    """What `ulimit -v` leaves, beside the libraries and all else that is mapped already."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    pages = _numbers(_ROOT / "proc/self/statm")[:1]
    return max(limit - sum(pages) * resource.getpagesize(), 0)


def cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us") + _numbers(
            group / "cpu.cfs_period_us"
        )
        if len(quota) == 2 and min(quota) > 0:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(counts)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _numbers(path: Path) -> list[int]:
    """None for `max` and -1, which mean no limit."""
    words = " ".join(_lines(path)).split()
    return list(map(int, words)) if all(map(str.isdecimal, words)) else []


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group, of version 1 or 2, and those above it, any of which may set the limit."""
    mounts = [line.split() for line in _lines(_ROOT / "proc/self/mountinfo")]
    for line in _lines(_ROOT / "proc/self/cgroup"):
        _, names, own = line.split(":", 2)
        if names and controller not in names.split(","):
            continue
        fitting = [
            (mount[3], mount[4])
            for mount in mounts
            if mount[-3] == ("cgroup" if names else "cgroup2")
            and (not names or controller in mount[-1].split(","))
        ]
        for top, place in fitting or [("/", f"/sys/fs/cgroup/{names}")]:
            inner = Path(own).relative_to(top) if Path(own).is_relative_to(top) else Path()
            yield from (_ROOT / place.lstrip("/") / part for part in (inner, *inner.parents))


def keep_freed_memory() -> None:
    """glibc hands freed arrays back to the system, and each next step then pays for fresh pages."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, 2**28)
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_ARENA_MAX, 1)  # the heaps of other threads ignore these thresholds
