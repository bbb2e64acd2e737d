"""Random numbers that are the same in every run and with every version of NumPy."""

import functools
from collections.abc import Callable
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from pyminpack._validate import Array

# Each takes numbers that are uniform between 0 and 1.
_DISTRIBUTIONS: dict[str, Callable[[Array], Array]] = {
    "sign": lambda u: np.where(u < 0.25, -1.0, 1.0),
    "either sign": lambda u: np.where(u < 0.5, -1.0, 1.0),
    "angle": lambda u: np.pi * (2 * u - 1),
    "dither": lambda u: 0.1 * np.tan(np.pi * (u - 0.5)),
    "factor": lambda u: (u / (1 - u)) ** 0.3,
    "exponent": lambda u: 1.3 * (u / (1 - u)) ** 0.55,
    "slack": lambda u: (u / (1 - u)) ** 0.85,
    "any size": lambda u: (u / (1 - u)) ** 5,
}


def _hashes(name: str, count: int) -> NDArray[np.uint64]:
    """Steele, Lea and Flood's SplitMix64."""
    z: NDArray[np.uint64] = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(crc32(name.encode()) << 32)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    z ^= z >> np.uint64(31)
    return z


@functools.lru_cache(maxsize=4096)
def roll(throw: str, name: str, count: int) -> Array:
    """Numbers from the distribution of that name, or else uniform between 0 and 1.

    There is one in each of ``count`` equally likely intervals, and ``throw`` decides their order.
    """
    hashes = _hashes(f"{throw}/{name}", 2 * count)
    within = ((hashes[count:] >> np.uint64(40)) + 0.5) / 2.0**24
    uniform = (np.argsort(hashes[:count], kind="stable") + within) / count
    numbers: Array = _DISTRIBUTIONS[name](uniform) if name in _DISTRIBUTIONS else uniform
    numbers.flags.writeable = False
    return numbers


@functools.lru_cache(maxsize=1024)
def deal(throw: str, shares: tuple[int, ...], count: int) -> tuple[NDArray[np.intp], ...]:
    """The numbers below ``count``, dealt at random into hands of these relative sizes."""
    hands = np.searchsorted(np.cumsum(shares) / sum(shares), roll(throw, "hands", count))
    return tuple(np.flatnonzero(hands == hand) for hand in range(len(shares)))
