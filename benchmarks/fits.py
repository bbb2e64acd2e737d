"""Batches beside their peers, and beside the first release.

`peak` needs g++, minpack-dev and libceres-dev. Every time of ours includes the covariance and the
check for a minimum.
"""

import argparse
import ctypes
import functools
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from released import COMMIT, Released
from scipy.optimize import curve_fit, fsolve
from timing import machine, medians, stopwatch, table
from workloads import Array, Workload

import pyminpack as mp

Timed = Callable[[], float]
STORED = "params", "cov", "stderr", "chisq", "status", "info", "nfev", "njev", "dof", "rank"


class Run:
    """What the parts share. ``scale`` multiplies the number of problems in every batch."""

    def __init__(self, rounds: int, scale: float, released_python: str | None) -> None:
        self._rounds, self._scale, self._python = rounds, scale, released_python
        self.cleanup = ExitStack()
        self.ratios: list[tuple[str, str, str]] = []

    @functools.cached_property
    def released(self) -> Released:
        return self.cleanup.enter_context(closing(Released(self._python)))

    def count(self, full: int) -> int:
        return max(4, round(full * self._scale))

    def times(self, rivals: dict[str, Timed]) -> dict[str, float]:
        return medians(rivals, self._rounds)

    def note(self, ours: str, against: str, ratio: float) -> None:
        self.ratios.append((ours, against, f"{ratio:.2f}" if ratio < 10 else f"{ratio:.0f}"))


def batch(work: Workload, **options: Any) -> Timed:
    return stopwatch(lambda: mp.fit_many(*work, **options), len(work.y))


def loop(fitter: Callable[..., Any], work: Workload, count: int) -> Timed:
    curves = list(
        zip(
            work.y[:count], np.broadcast_to(work.p0, (len(work.y), work.p0.shape[-1])), strict=False
        )
    )
    return stopwatch(lambda: [fitter(work.model, work.x, y, p0) for y, p0 in curves], len(curves))


def compiled_peers(work: Workload) -> dict[str, Timed]:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("peak_peers.cpp"), Path(folder, "peers.so")
        flags = ["-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC", "-I/usr/include/eigen3"]
        subprocess.run(["g++", *flags, source, "-lminpack", "-o", built], check=True)
        library = ctypes.CDLL(str(built))

    def run(name: str) -> Array:
        params = np.tile(work.p0, (len(work.y), 1))
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (work.x, work.y, params))
        getattr(library, name)(ctypes.c_long(len(work.y)), *pointers)
        return params

    peers = {
        "the original `lmder`, C Jacobian": "fit_with_lmder",
        "Ceres `TinySolver`, C++ Jacobian": "fit_with_tiny_solver",
    }
    ours = mp.fit_many(*work).params
    for name in peers.values():
        np.testing.assert_allclose(run(name), ours, atol=1e-3, err_msg=name)

    def twice(name: str) -> object:
        """Two threads that share nothing show what a second core is worth on this machine."""
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(run, [name, name]))

    timed = {k: stopwatch(functools.partial(run, name), len(work.y)) for k, name in peers.items()}
    both = stopwatch(lambda: twice("fit_with_tiny_solver"), 2 * len(work.y))
    return timed | {"Ceres `TinySolver`, two cores": both}


def python_peers(work: Workload) -> dict[str, Timed]:
    import lmfit
    import xarray

    model = lmfit.Model(work.model)
    start = dict(zip(model.param_names, work.p0, strict=True))
    labelled: Any = xarray.DataArray(work.y[:200], {"x": work.x}, ("curve", "x"))
    return {
        "lmfit, in a loop": loop(lambda _, x, y, p0: model.fit(y, x=x, **start), work, 20),
        "xarray's `curvefit`": stopwatch(
            lambda: labelled.curvefit("x", work.model, p0=start), len(labelled)
        ),
        "SciPy's `curve_fit`, in a loop": loop(curve_fit, work, 400),
    }


def peak(run: Run) -> str:
    count = run.count(20_000)
    work = workloads.peak(count)
    rivals = python_peers(work) | compiled_peers(workloads.peak(run.count(5000)))
    rivals[f"{COMMIT}, one core"] = run.released.batch("peak", count, workers=1)
    for workers in (1, 2):
        cores = "one core" if workers == 1 else "two cores"
        rivals[f"`fit_many`, {cores}"] = batch(work, workers=workers)
        rivals[f'`fit_many`, `jac="exact"`, {cores}'] = batch(work, workers=workers, jac="exact")
    times = run.times(rivals)
    for ours, against in (
        ("`fit_many`, one core", f"{COMMIT}, one core"),
        ('`fit_many`, `jac="exact"`, one core', "Ceres `TinySolver`, C++ Jacobian"),
        ('`fit_many`, `jac="exact"`, one core', "the original `lmder`, C Jacobian"),
        ("`fit_many`, two cores", "SciPy's `curve_fit`, in a loop"),
        ("`fit_many`, two cores", "`fit_many`, one core"),
    ):
        run.note(f"`peak`: {ours}", against, times[against] / times[ours])
    base = times["SciPy's `curve_fit`, in a loop"]
    rows = ((name, f"{1e6 * t:.2f}", f"{base / t:.2f}") for name, t in times.items())
    return table(("`peak`", "µs a fit", "times `curve_fit`"), rows)


def others(run: Run) -> str:
    rows = []
    for make, full in ((workloads.decay, 3000), (workloads.spot, 10_000), (workloads.voxels, 6000)):
        name, count = make.__name__, run.count(full)
        try:
            work = make(count)
        except FileNotFoundError as error:
            print(f"{name} is left out: {error}", file=sys.stderr)
            continue
        rivals = {
            "peer": loop(curve_fit, work, 100),
            "released": run.released.batch(name, count, workers=1),
            "one": batch(work, workers=1),
            "exact": batch(work, workers=1, jac="exact"),
            "two": batch(work, workers=2),
        }
        times = run.times(rivals)
        run.note(f"`{name}`, one core", f"{COMMIT}, one core", times["released"] / times["one"])
        microseconds = (f"{1e6 * t:.1f}" for t in times.values())
        rows.append((f"`{name}`", *microseconds, f"{times['peer'] / times['two']:.0f}"))
    ours = "one core", "one core, exact", "two cores"
    return table(("µs a fit", "`curve_fit`", COMMIT, *ours, "times `curve_fit`"), rows)


def features(run: Run) -> str:
    work = workloads.peak(run.count(10_000))
    rng = np.random.default_rng(1)
    bounds = {"mu": (-2 / 3, 2 / 3)}
    active = mp.fit_many(*work, bounds=bounds).at_bound.any(axis=1).mean()
    gappy = work._replace(y=np.where(rng.random(work.y.shape) < 0.05, np.nan, work.y))
    own_x = work._replace(x=np.tile(work.x, (len(work.y), 1)))
    own_starts = work._replace(p0=work.p0 * rng.uniform(0.99, 1.01, (len(work.y), 4)))
    rivals = {
        "plain": batch(work, workers=1),
        f"bounds, active in {active:.0%} of the fits": batch(work, workers=1, bounds=bounds),
        "5% of the points missing": batch(gappy, workers=1, nan_policy="omit"),
        "a sigma for each point": batch(work, workers=1, sigma=np.full(work.y.shape, 0.1)),
        "an x for each curve": batch(own_x, workers=1, x_per_fit=True),
        "a start for each curve": batch(own_starts, workers=1),
        '`loss="soft_l1"`': batch(work, workers=1, loss="soft_l1", f_scale=0.2),
    }
    times = run.times(rivals)
    rows = ((name, f"{1e6 * t:.2f}", f"{t / times['plain']:.2f}") for name, t in times.items())
    return table(("`peak`, one core", "µs a fit", "time against plain"), rows)


def systems(run: Run) -> str:
    count, peer = run.count(100_000), "SciPy's `fsolve`, in a loop"
    x0, args = workloads.systems(count)
    few = list(zip(args[0][:2000], args[1], strict=False))
    fun = workloads.circle_and_curve
    rivals = {
        peer: stopwatch(lambda: [fsolve(fun, x0[0], own) for own in few], len(few)),
        f"{COMMIT}, one core": run.released.batch("systems", count, workers=1),
        "`solve_many`, one core": stopwatch(workloads.batch("systems", count, workers=1), count),
        "`solve_many`, two cores": stopwatch(workloads.batch("systems", count, workers=2), count),
    }
    times = run.times(rivals)
    run.note("`solve_many`, two cores", peer, times[peer] / times["`solve_many`, two cores"])
    rows = ((name, f"{1e6 * t:.2f}", f"{times[peer] / t:.1f}") for name, t in times.items())
    return table(("two equations", "µs a system", "times `fsolve`"), rows)


def time_and_memory(count: int) -> tuple[str, ...]:
    """Run in a process of its own, whose peak memory is then that of one batch."""
    work = workloads.peak(count)
    seconds = medians({"": batch(work)}, 3)[""] * count
    fits = mp.fit_many(*work._replace(y=work.y[:1]))
    stored = work.y.nbytes + count * sum(getattr(fits, name).nbytes for name in STORED)
    # Unlike getrusage, this does not count the peak of the parent process.
    most = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return f"{count:,}", f"{seconds:.3f}", f"{stored / 1e6:.0f}", f"{(most - stored) / 1e6:.0f}"


def scaling(run: Run) -> str:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(pool.map(time_and_memory, (run.count(10**5), run.count(10**6))))
    return table(("curves", "seconds", "input and results, MB", "rest of the process, MB"), rows)


def nist(run: Run) -> str:
    """Accuracy, not speed: the fewest correct digits among each run's values."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    sets = __import__("support.nist").nist
    tight: dict[str, Any] = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "maxfev": 10000}

    def digits(name: str, field: str, options: dict[str, Any]) -> str:
        data = sets.load(name)
        fits = (mp.fit(data.model, data.x, data.y, start, **options) for start in data.starts)
        errors = (np.abs(getattr(fit, field) / getattr(data, field) - 1).max() for fit in fits)
        return " / ".join(f"{-np.log10(max(e, 1e-11)):.1f}" if e < 1 else "0" for e in errors)

    settings: tuple[dict[str, Any], ...] = (tight | {"jac": "exact", "retry": True}, {})
    rows = (
        (
            name,
            *(
                digits(name, field, options)
                for options in settings
                for field in ("params", "stderr")
            ),
        )
        for name in sets.NAMES
    )
    return table(("", "parameters", "errors", "parameters, defaults", "errors, defaults"), rows)


def main() -> None:
    parts = {part.__name__: part for part in (peak, others, features, systems, scaling, nist)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument(
        "--released",
        metavar="PYTHON",
        help=f"an interpreter that has pyminpack {COMMIT}; by default that is built from git",
    )
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies each batch's size")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    print(machine())
    run = Run(given.rounds, given.scale, given.released)
    with run.cleanup:
        for name in given.parts or parts:
            print("\n" + parts[name](run), flush=True)
    if run.ratios:
        print("\n" + table(("Ours", "Against", "Times as fast"), run.ratios))


if __name__ == "__main__":
    main()
