"""The original's results when its arithmetic is disturbed about as much as rounding disturbs it."""

import contextlib
import ctypes
import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from pyminpack._records.trace import Call, Trace
from pyminpack._validate import Array
from pyminpack.conformance._suite.draw import Draw
from pyminpack.conformance._wire import CONSTANTS, run_ours
from pyminpack.conformance._worker.signatures import INTEGERS, takes_differences
from pyminpack.kernels import dpmpar

# Relative changes of the inputs. The largest tips every tie, however a port's rounding errors add
# up, and the smallest lets sums still cancel to exactly zero. So does the last, which changes all
# the numbers of an array alike. Five sizes meet each of four directions of rounding in turn.
_SIZES = (2.0**-44, 2.0**-52, 2.0**-44, 2.0**-48, 2.0**-44)
# Ports write the machine's epsilon with as few as seven digits.
SPELLING = 3e-7
# The info of the full driver that the simple one reports as 4.
_MERGED_INFO = {"hybrd1": 5, "lmdif1": 8}
_NOISE = Draw("disturbances").plain(8191)
_LIBC = ctypes.CDLL(None)


def disturbed(case: Trace, attempt: int) -> Trace | None:
    """The original's run with the last bits of its inputs changed, in some other arithmetic."""
    if case.routine in _MERGED_INFO:
        return _through_full_driver(case, attempt)
    noise = _Noise(attempt)
    inputs = {
        name: values if name in _unrounded(case.routine) else noise.shake(values)
        for name, values in case.inputs.items()
    }
    if "epsfcn" in inputs and inputs["epsfcn"][0] <= (epsilon := dpmpar(1)):
        inputs["epsfcn"] = epsilon * (1 + SPELLING * np.abs(noise.draw(1)))
    shaken = dataclasses.replace(case, inputs=inputs, calls=_shaken_calls(case, inputs, noise))
    return in_other_arithmetic(shaken, attempt, CONSTANTS[attempt % 3 == 1])


def _through_full_driver(case: Trace, attempt: int) -> Trace | None:
    """A simple driver has no epsfcn through which to disturb its differences."""
    tol, x = (case.inputs.get(name, np.zeros(1)) for name in ("tol", "x"))
    inputs = {name: values for name, values in case.inputs.items() if name != "tol"}
    inputs |= {"xtol": tol, "epsfcn": np.zeros(1)}
    inputs |= {"ftol": tol} if case.routine == "lmdif1" else {"diag": np.ones(x.size)}
    ours = disturbed(dataclasses.replace(case, routine=case.routine[:-1], inputs=inputs), attempt)
    if ours and "info" in ours.outputs and ours.outputs["info"][0] == _MERGED_INFO[case.routine]:
        ours.outputs["info"] = np.full(1, 4.0)
    return ours


def in_other_arithmetic(case: Trace, variant: int, constants: str) -> Trace | None:
    """The original's run in one of four directions of rounding, and with either sign for Q.

    Variant 0 is its own arithmetic. The sign matters to the hybrid method alone, where it decides
    the direction of a step from a singular R. It is changed by negating the residuals.
    """
    negated = case.routine.startswith("hybr") and variant % 7 in (1, 2, 4)
    if negated:
        case = dataclasses.replace(case, calls=[c._replace(values=-c.values) for c in case.calls])
    with _rounding(variant % 4):
        ours = run_ours(case, constants)
    if ours and negated:
        ours.outputs |= {name: -ours.outputs[name] for name in {"fvec", "fjac"} & {*ours.outputs}}
    return ours


def _unrounded(routine: str) -> frozenset[str]:
    """The inputs in which no port can make an error: every port subtracts chkder's exactly."""
    return INTEGERS | {"fvec", "fvecp"} if routine == "chkder" else INTEGERS


class _Noise:
    def __init__(self, attempt: int) -> None:
        self._size, self._used = _SIZES[attempt % len(_SIZES)], 1009 * attempt
        self._alike = attempt % len(_SIZES) == len(_SIZES) - 1

    def draw(self, count: int) -> Array:
        self._used += count
        return _NOISE.take(np.arange(self._used - count, self._used), mode="wrap")

    def shake(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return values * (1 + self._size * self.draw(1 if self._alike else values.size))


def _shaken_calls(case: Trace, inputs: dict[str, Array], noise: _Noise) -> list[Call]:
    """The values for a difference move with those that are subtracted from them.

    Otherwise the difference would magnify the disturbance, as it does no port's rounding. And
    residuals that are equal stay equal, since every port finds that such a step gained nothing.
    """
    calls: list[Call] = []
    shaken: dict[bytes, Array] = {}
    bases = []
    if "fvec" in inputs and "x" in inputs:
        bases.append((case.inputs["x"], case.inputs["fvec"], inputs["fvec"]))
    differences = takes_differences(case.routine)
    # The built-in core is replayed as a Python port is, so a stop can only end the recording.
    for call in itertools.takewhile(lambda call: not call.stop, case.calls):
        if call.flag == 2 and differences and bases:
            if not calls or calls[-1].flag != 2:
                _, before, after = _base_of(case, call.x, bases)
            with np.errstate(all="ignore"):
                values = call.values + (after - before)
        else:
            values = noise.shake(call.values)
            if call.flag == 1:
                values = shaken.setdefault(call.values.tobytes(), values)
                bases.append((call.x, call.values, values))
        calls.append(call._replace(values=values))
    return calls


def _base_of(
    case: Trace, point: Array, bases: list[tuple[Array, Array, Array]]
) -> tuple[Array, Array, Array]:
    """The evaluation from whose point this one is a difference step away."""
    epsilon = dpmpar(1, constants="ieee" if case.constants == "ieee" else "argonne")
    step = np.sqrt(max(case.inputs.get("epsfcn", [0.0])[0], epsilon))
    for base in reversed(bases):
        x = base[0]
        with np.errstate(all="ignore"):
            moved = x + np.where(step * x == 0, step, step * np.abs(x))
        if ((point == x) | (point == moved)).all():
            return base
    return bases[-1]


@contextlib.contextmanager
def _rounding(direction: int) -> Iterator[None]:
    before = _LIBC.fegetround()
    try:
        _LIBC.fesetround(direction * _first_direction())
        yield
    finally:
        _LIBC.fesetround(before)


@functools.cache
def _first_direction() -> int:
    """C numbers the directions by multiples of this. It refuses those of another processor."""
    before = _LIBC.fegetround()
    accepted = [unit for unit in (0x400, 0x400000, 1) if _LIBC.fesetround(unit) == 0]
    _LIBC.fesetround(before)
    return accepted[0] if accepted else 0
