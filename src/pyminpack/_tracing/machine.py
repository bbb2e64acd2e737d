"""The C machine, as Python sees it. ``_machine/code.h`` defines its code."""

import functools
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyminpack import _core

Array: TypeAlias = NDArray[np.float64]
# A ufunc and an index into its ``types``.
Loop: TypeAlias = tuple[np.ufunc, int]

# Instructions, steps and limits by name, and the type Program.
native: Any = _core.machine
# A request from 1 to n asks for a difference column; see ``_shim/model.h``.
VALUES, JACOBIAN = 0, -1


class Untraceable(Exception):
    """The model cannot run natively. The message says what stopped the trace."""


class Program(Protocol):
    """``native.Program(m, n, has_jacobian, memory_size, image, code, loops, inputs, outputs)``.

    ``image`` is the bytes with which the memory starts. ``code``, ``inputs`` (offset and length of
    each) and ``outputs`` (offsets) are bytes of int32. The outputs may end with
    n + 1 guards; see ``_machine/machine.h``. Unsound code is a ValueError.
    """

    def bind(self, inputs: tuple[Array, ...], count: int, /) -> object:
        """A capsule of a pm_model. With a count of -1, all problems share one set of inputs."""

    def run(
        self, inputs: tuple[Array, ...], requests: tuple[tuple[int, Array], ...], /
    ) -> list[bytes | None]:
        """The answer to each (request, p), in turn, for one problem; None if the guard is set."""


@functools.cache
def find_loop(ufunc: np.ufunc, types: str = "") -> Loop:
    """The loop that NumPy runs for these types, by default all float64."""
    types = types or "d" * ufunc.nin + "->d"
    try:
        loop = ufunc, ufunc.types.index(types)
        # An empty program, which the machine refuses if it cannot call the loop.
        native.Program(1, 1, False, 2, b"", bytes(12), (loop,), b"", bytes(8))
    except ValueError:
        raise Untraceable(f"{ufunc.__name__} has no loop for {types} that C can call") from None
    return loop


@functools.cache
def libm(name: str) -> np.ufunc:
    """The C library's function, by NumPy's name for it."""
    ufunc: np.ufunc = native.libm(name)
    return ufunc
