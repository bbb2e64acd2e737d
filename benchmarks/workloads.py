"""The batches that benchmarks/fits.py times."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import pyminpack as mp

Array = NDArray[np.float64]
DATA = Path(os.environ.get("PYMINPACK_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Workload(NamedTuple):
    model: Callable[..., Any]
    x: Any
    y: Array
    p0: Array  # one row, or one for each curve


def _simulated(
    model: Callable[..., Any], x: Any, count: int, low: Any, high: Any, noise: float, p0: Any
) -> Workload:
    rng = np.random.default_rng(0)
    truth = rng.uniform(low, high, (count, len(low)))
    y = np.empty((count, np.shape(x)[-1]))
    for start in range(0, count, 4096):
        clean = model(x, *truth[start : start + 4096].T[..., None])
        y[start : start + 4096] = clean + rng.normal(0, noise, clean.shape)
    return Workload(model, x, y, np.array(p0, float))


def peak(count: int) -> Workload:
    def model(x: Any, a: Any, mu: Any, s: Any, c: Any) -> Any:
        return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c

    x = np.linspace(-5, 5, 64)
    return _simulated(model, x, count, (2, -1, 0.7, 1), (4, 1, 1.3, 1), 0.1, (2.5, 0, 1.2, 0.8))


def decay(count: int) -> Workload:
    def model(t: Any, a1: Any, tau1: Any, a2: Any, tau2: Any, c: Any) -> Any:
        return a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2) + c

    low, high = (2, 0.4, 1, 3, 0.1), (4, 0.8, 2, 5, 0.3)
    return _simulated(
        model, np.linspace(0, 20, 256), count, low, high, 0.02, (2.5, 0.5, 1, 3.5, 0.1)
    )


def spot(count: int) -> Workload:
    def model(xy: Any, a: Any, x0: Any, y0: Any, s: Any, c: Any) -> Any:
        x, y = xy
        return a * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * s**2)) + c

    pixels = np.indices((7, 7), float).reshape(2, -1)
    low, high = (80, 2.5, 2.5, 0.9, 8), (120, 3.5, 3.5, 1.4, 12)
    return _simulated(model, pixels, count, low, high, 3, (90, 3, 3, 1, 9))


def voxels(count: int) -> Workload:
    """DIPY's 1000 diffusion voxels, tiled. Raises FileNotFoundError without the data."""

    def model(x: Any, c: Any, xx: Any, yy: Any, zz: Any, xy: Any, xz: Any, yz: Any) -> Any:
        return np.exp(c - (xx * x[0] + yy * x[1] + zz * x[2] + xy * x[3] + xz * x[4] + yz * x[5]))

    stem = DATA / "real" / "mri_dti" / "small_64D"
    signal = np.fromfile(stem.with_suffix(".nii"), "<i2", 65_000, offset=352).reshape(65, 1000).T
    u, v, w = np.nan_to_num(np.loadtxt(stem.with_suffix(".bvec"))).T
    x = np.loadtxt(stem.with_suffix(".bval")) * [
        u * u,
        v * v,
        w * w,
        2 * u * v,
        2 * u * w,
        2 * v * w,
    ]
    p0 = np.log(np.maximum(signal, 1.0)) @ np.linalg.pinv(np.vstack([np.ones(65), -x]))
    tiled = np.arange(count) % 1000
    return Workload(model, x, signal[tiled].astype(float), p0[tiled])


def circle_and_curve(x: Any, radius: Any, bend: Any) -> list[Any]:
    return [x[0] ** 2 + x[1] ** 2 - radius**2, np.exp(bend * x[0]) - x[1]]


def systems(count: int) -> tuple[Array, tuple[Array, ...]]:
    """The starts and arguments for `circle_and_curve`."""
    args = np.random.default_rng(0).uniform((1.5, 0.1), (3, 0.6), (count, 2)).T.copy()
    return np.ones((count, 2)), tuple(args)


def batch(name: str, count: int, **options: Any) -> Callable[[], Any]:
    """The call that solves the workload of this name."""
    if name == "systems":
        return partial(mp.solve_many, circle_and_curve, *systems(count), **options)
    make = {"peak": peak, "decay": decay, "spot": spot, "voxels": voxels}[name]
    return partial(mp.fit_many, *make(count), **options)
