"""Running the chunks of a batch on threads.

The threads belong to one call and end with it. No pool outlives a call, so there is nothing for
a fork to inherit or for a nested batch to wait on.
"""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyminpack import _validate as check

# work(start, stop, cancelled); the extension gives up when the list is no longer empty.
Work = Callable[[int, int, list[BaseException]], None]

# A chunk is long enough to hide Python's part, and short enough to share out evenly.
_MOST_ELEMENTS = 1 << 17
_MOST_PROBLEMS = 1 << 11
_LEAST_ELEMENTS = 1 << 10
_MOST_THREADS = 256


def thread_count(workers: Any) -> int:
    """``workers``, where None or -1 stands for the cores that this process may use."""
    if workers is None or check.integer(workers, "workers") == -1:
        return _usable_cores()
    return min(check.integer(workers, "workers", 1), _MOST_THREADS)


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores or 1
    return min(cores or 1, math.ceil(quota / period))


def run_in_chunks(
    work: Work, count: int, row_length: int, threads: int, progress: bool, in_python: bool
) -> None:
    """Do ``work`` on every chunk. The first exception, Ctrl-C too, ends it all and is raised."""
    most = max(1, min(_MOST_ELEMENTS // row_length, 64 if in_python else _MOST_PROBLEMS))
    least = max(1, min(_LEAST_ELEMENTS // row_length, most))
    # For Python, threads would only take turns at the GIL, in a model that may not expect them.
    threads = 1 if in_python else min(threads, math.ceil(count / least))
    chunks = _chunks(count, least, most, threads)
    lock = threading.Lock()
    errors: list[BaseException] = []

    def serve() -> None:
        try:
            while not errors:
                with lock:
                    start, stop = next(chunks, (count, count))
                if start == stop:
                    return
                work(start, stop, errors)
                with lock:
                    advance(stop - start)
        except BaseException as error:
            errors.append(error)

    with _progress_bar(count, progress) as advance:
        helpers: list[threading.Thread] = []
        try:
            for _ in range(threads - 1):
                helper = threading.Thread(target=serve, name="pyminpack")
                try:
                    helper.start()
                except RuntimeError:  # the system has no more threads to give
                    break
                helpers.append(helper)
            serve()
            for helper in helpers:
                helper.join()
        except BaseException as error:
            errors.insert(0, error)
            for helper in helpers:
                helper.join()
    if errors:
        try:
            raise errors[0]
        finally:
            errors.clear()  # or the exception's frames would hold the exception


def _chunks(count: int, least: int, most: int, threads: int) -> Iterator[tuple[int, int]]:
    """They shrink towards the end, so that the threads finish together."""
    start = 0
    while start < count:
        share = (count - start) // (2 * threads - 1)
        stop = min(start + min(max(share, least), most), count)
        yield start, stop
        start = stop


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], object]]:
    if not shown:
        yield lambda _: None
        return
    try:
        from tqdm import tqdm
    except ImportError:
        bar = _PlainBar(total)
    else:
        bar = tqdm(total=total)
    try:
        yield bar.update
    finally:
        bar.close()


class _PlainBar:
    """For where tqdm is not installed."""

    def __init__(self, total: int) -> None:
        self._total, self._done, self._percent = total, 0, -1

    def update(self, more: int) -> None:
        self._done += more
        if (percent := 100 * self._done // self._total) != self._percent:
            self._percent = percent
            line = f"\r{percent:3}%|{'#' * (percent // 4):25}| {self._done}/{self._total}"
            print(line, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print(file=sys.stderr)
