"""Single solves on one core, beside Debian's libminpack1 and SciPy.

python benchmarks/solvers.py                 # everything, in about two minutes
python benchmarks/solvers.py wide tiny       # some of the workloads
python benchmarks/solvers.py sweep           # five drivers, n from 2 to 1000
python benchmarks/solvers.py sweep --sizes 7 300 --drivers lmstr
"""

import argparse
import ctypes
import functools
import glob
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import machine, medians, stopwatch, table

import pyminpack as mp
from pyminpack._cli.config import library_path

DRIVERS = ("hybrd", "hybrj", "lmdif", "lmder", "lmstr")
SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512, 1000)


class Workload(NamedTuple):
    solver: Callable[..., mp.Result]
    m: int
    n: int
    factor: float = 100.0  # a small first radius makes the early steps damped
    decades: float = 0.0  # over which the singular values fall


LARGE = {
    "wide": Workload(mp.lmder, 2000, 200),
    "tall": Workload(mp.lmder, 100_000, 20),
    "square": Workload(mp.hybrj, 500, 500),
    "wide-damped": Workload(mp.lmder, 2000, 200, factor=0.1),
    "wide-correlated": Workload(mp.lmder, 2000, 200, decades=6),
    "square-damped": Workload(mp.hybrj, 500, 500, factor=0.1),
}


@functools.cache
def original() -> str:
    found = glob.glob("/usr/lib/*/libminpack.so.1")
    return found[0] if found else sys.exit("install Debian's libminpack1 to compare with it")


@functools.cache
def compiled() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_suffix(".c")
        subprocess.check_call(["cc", "-O3", "-shared", "-fPIC", source, "-o", f"{folder}/s.so"])
        library = ctypes.CDLL(f"{folder}/s.so")
    address, integer = ctypes.c_void_p, ctypes.c_int
    library.time_classic.restype = ctypes.c_double
    library.time_classic.argtypes = [address, integer, address, *[integer] * 4, address, address]
    return library


class Problem(ctypes.Structure):
    """`problem` in solvers.c. A is dense; for m > n, b has noise."""

    _fields_ = (
        ("a", ctypes.c_void_p),
        ("b", ctypes.c_void_p),
        ("slopes", ctypes.c_void_p),
        ("seconds", ctypes.c_double),
    )

    def __init__(self, m: int, n: int, decades: float = 0.0) -> None:
        random = np.random.default_rng([m, n])
        a = np.asfortranarray(np.eye(m, n) + random.normal(0, 0.5 / np.sqrt(n), (m, n)))
        if decades:
            mixing = np.linalg.qr(random.normal(size=(n, n)))[0]
            a = np.asfortranarray((a * np.logspace(0, -decades, n)) @ mixing)
        u = (a * random.uniform(-1, 1, n)).sum(axis=1)
        self.arrays = a, u + u**3 / 4 + random.normal(0, 0.01 * (m > n), m), np.zeros(m)
        super().__init__(*(array.ctypes.data for array in self.arrays))


def require_equal(ours: Any, theirs: Any) -> None:
    if ours.tobytes() != theirs.tobytes():
        sys.exit("the bits differ from the original's")


def large(name: str, rounds: int) -> list[str]:
    """Through Python, so that the shim and its allocations are counted."""
    solver, m, n, factor, decades = LARGE[name]
    problem = Problem(m, n, decades)
    function = mp.NativeFunction(compiled().whole, m, ctypes.addressof(problem))
    results = {}

    def outside_callbacks(library: str | None) -> float:
        problem.seconds = 0
        start = time.perf_counter()
        result = solver(function, None, np.zeros(n), factor=factor, library=library)
        seconds: float = time.perf_counter() - start - problem.seconds
        results[library] = result
        return seconds

    rivals = {
        "ours": lambda: outside_callbacks(None),
        "peer": lambda: outside_callbacks(original()),
    }
    seconds = medians(rivals, rounds)
    ours, theirs = results[None], results[original()]
    require_equal(ours.x, theirs.x)
    require_equal(ours.fjac, theirs.fjac)
    return row(name, f"`{solver.__name__}`, {m} x {n}", ours, "libminpack1", seconds)


def tiny(rounds: int) -> list[str]:
    from scipy import __version__ as version
    from scipy.optimize import fsolve

    def rosenbrock(x: Any) -> list[float]:
        return [10 * (x[1] - x[0] ** 2), 1 - x[0]]

    def repeated(solver: Callable[..., object]) -> Callable[[], float]:
        def work() -> None:
            for _ in range(200):
                solver(rosenbrock, start)

        return stopwatch(work, 200)

    start = np.array([-1.2, 1.0])
    seconds = medians({"ours": repeated(mp.hybrd), "peer": repeated(fsolve)}, 5 * rounds)
    result = mp.hybrd(rosenbrock, start)
    return row("tiny", "`hybrd`, 2 x 2", result, f"SciPy {version} `fsolve`", seconds)


def row(name: str, what: str, result: mp.Result, peer: str, seconds: dict[str, float]) -> list[str]:
    return [
        f"`{name}`",
        what,
        f"{result.nfev}, {result.njev}",
        peer,
        *(f"{1e3 * seconds[who]:.4g}" for who in ("peer", "ours")),
        f"{seconds['peer'] / seconds['ours']:.1f}x",
    ]


def classic(driver: str, n: int, rounds: int) -> str:
    """The ratio through the classic symbols, where Python's overhead cannot hide a small solve."""
    m = n if driver.startswith("hybr") else 2 * n
    problem = Problem(m, n)
    # Large sizes stop after the first step, and the largest run once, to keep the sweep short.
    maxfev = 2 if n > 128 else 200 * (n + 1)
    repeats = max(1, 500_000 // (m * n * (n + 40)))
    points, fjac = np.zeros((2, n)), np.zeros(m * n)

    def rival(path: str, x: Any) -> Callable[[], float]:
        symbol = ctypes.CDLL(path)[driver + "_"]
        form, data = DRIVERS.index(driver), ctypes.addressof(problem)
        arguments = symbol, form, data, m, n, maxfev, repeats, x.ctypes.data, fjac.ctypes.data
        return functools.partial(compiled().time_classic, *arguments)

    rivals = {"ours": rival(library_path(), points[0]), "peer": rival(original(), points[1])}
    if n > 256:
        seconds = {who: timed() for who, timed in rivals.items()}
    else:
        seconds = medians(rivals, rounds if n > 32 else 9 * rounds)
    require_equal(*points)
    return f"{seconds['peer'] / seconds['ours']:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    known = [*LARGE, "tiny", "sweep"]
    parser.add_argument("names", nargs="*", default=known, help=", ".join(known))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--drivers", choices=DRIVERS, nargs="+", default=DRIVERS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no workload is called {', '.join(sorted(unknown))}")

    print(machine())
    rows = [large(name, options.rounds) for name in options.names if name in LARGE]
    if "tiny" in options.names:
        rows.append(tiny(options.rounds))
    if rows:
        header = "Workload", "Solver", "nfev, njev", "Peer", "Peer, ms", "Ours, ms", "Ratio"
        print("\n" + table(header, rows))
    if "sweep" in options.names:
        ratios = (
            [n, *(classic(driver, n, options.rounds) for driver in options.drivers)]
            for n in options.sizes
        )
        print("\n" + table(["n", *options.drivers], ratios))


if __name__ == "__main__":
    main()
