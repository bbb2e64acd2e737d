"""Running the chunks of a batch on threads.

The threads belong to one call and end with it. No pool outlives a call, so there is nothing for
a fork to inherit or for a nested batch to wait on.
"""

import math
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyminpack import _validate as check
from pyminpack._input.curves import Group
from pyminpack._input.rows import Which

Work = Callable[[Which], None]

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
    work: Work, groups: list[Group], threads: int, progress: bool, in_python: bool,
    errors: list[BaseException],
) -> None:  # fmt: skip
    """Do ``work`` on every chunk of every group. The first exception, Ctrl-C too, is put in
    ``errors``, which makes the extension give up, and is raised when all threads have ended."""
    sizes = [_size(group.places) for group in groups]
    count = sum(sizes)
    elements = sum(size * group.row_length for size, group in zip(sizes, groups, strict=True))
    # For Python, threads would only take turns at the GIL, in a model that may not expect them.
    threads = 1 if in_python else max(1, min(threads, count, elements // _LEAST_ELEMENTS))
    chunks = _chunks(groups, count, 64 if in_python else _MOST_PROBLEMS, threads)
    lock = threading.Lock()

    def serve() -> None:
        try:
            while not errors:
                with lock:
                    chunk = next(chunks, None)
                if chunk is None:
                    return
                work(chunk)
                with lock:
                    advance(_size(chunk))
        except BaseException as error:
            errors.append(error)

    def assist(busy: threading.Lock) -> None:
        with busy:
            serve()

    with _progress_bar(count, progress) as advance:
        helpers: list[threading.Thread] = []
        busy_locks = [threading.Lock() for _ in range(threads - 1)]
        try:
            for busy in busy_locks:
                helper = threading.Thread(target=assist, args=(busy,), name="pyminpack")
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
            # A thread whose start or join was interrupted cannot be relied on to join.
            with lock:
                chunks.close()
            for busy in busy_locks:
                with busy:
                    pass
            for helper in helpers:
                helper.join()
    if errors:
        try:
            raise errors[0]
        finally:
            errors.clear()  # or the exception's frames would hold the exception


def _size(which: Which) -> int:
    return int(which.stop - which.start) if isinstance(which, slice) else len(which)


def _chunks(
    groups: list[Group], left: int, most_problems: int, threads: int
) -> Generator[Which, None, None]:
    """They shrink towards the end, so that the threads finish together."""
    for places, row_length in groups:
        most = max(1, min(_MOST_ELEMENTS // max(row_length, 1), most_problems))
        least = max(1, min(_LEAST_ELEMENTS // max(row_length, 1), most))
        start, size = 0, _size(places)
        while start < size:
            stop = min(start + min(max(left // (2 * threads - 1), least), most), size)
            yield slice(start, stop) if isinstance(places, slice) else places[start:stop]
            left, start = left - (stop - start), stop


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
        # tqdm would leave a thread behind to watch the bar.
        bar = type("tqdm", (tqdm,), {"monitor_interval": 0})(total=total)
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
