"""Timing rivals beside each other, so that a noisy machine slows them all alike."""

import platform
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

import pyminpack


def stopwatch(work: Callable[[], object], units: int = 1) -> Callable[[], float]:
    """A function that does the work and returns the seconds it took for each of its units."""

    def timed() -> float:
        start = time.perf_counter()
        work()
        return (time.perf_counter() - start) / units

    return timed


def medians(rivals: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The median of what each rival returns. They take turns, after one round of warming up."""
    seconds = [[timed() for timed in rivals.values()] for _ in range(rounds + 1)][1:]
    return dict(zip(rivals, map(statistics.median, zip(*seconds, strict=True)), strict=True))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine() -> str:
    """What a figure was measured with."""
    processor = platform.processor()
    if (info := Path("/proc/cpuinfo")).exists():
        names = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        processor = next(names, processor).rpartition(": ")[2]
    compiler = subprocess.check_output(["gfortran", "-dumpfullversion"], text=True).strip()
    return (
        f"{processor}; gfortran {compiler}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}; pyminpack {pyminpack.__version__} ({pyminpack._core.batch_isa})"
    )
