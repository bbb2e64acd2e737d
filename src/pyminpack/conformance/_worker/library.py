"""Runs cases on a shared library, through its Fortran symbols or cminpack's C interface."""

import ctypes
import functools
import zlib
from array import array
from collections.abc import Callable
from typing import Any

from .replay import Answer, Case, Fields, Replay, doubles
from .signatures import INTEGERS, ROUTINES, SIGNATURES, least_work
from .symbols import SharedLibrary

# Fills whatever a routine has no business reading or writing. Unlike a NaN, it survives a max.
_POISON: dict[str, Any] = {"d": array("d", [-7654321.125]), "i": array("i", [-7654321])}
POISON = _POISON["d"][0], _POISON["i"][0]
_MARGIN = 8
_CALLBACKS = {
    "hybrd": "n x fvec iflag",
    "hybrj": "n x fvec fjac ldfjac iflag",
    "lmdif": "m n x fvec iflag",
    "lmder": "m n x fvec fjac ldfjac iflag",
    "lmstr": "m n x fvec row iflag",
}
_CALLBACKS |= {"fdjac1": _CALLBACKS["hybrd"], "fdjac2": _CALLBACKS["lmdif"]}
# In cminpack these are the function's value.
_RETURNED = ("info", "iflag")


class _Buffer:
    """An array with poison around it, and between its columns."""

    def __init__(self, name: str, rows: int, columns: int, padding: int, given: bytes) -> None:
        self._kind = "i" if name in INTEGERS else "d"
        self._rows, self._columns, self.stride = rows, columns, rows + padding
        self._cells: array[Any] = _POISON[self._kind] * (self.stride * columns + 2 * _MARGIN)
        values = doubles(given) if self._kind == "d" else array("i", map(int, doubles(given)))
        for column in range(len(values) // rows if rows else 0):
            start = _MARGIN + column * self.stride
            self._cells[start : start + rows] = values[column * rows : (column + 1) * rows]
        self._before = bytes(self._cells)
        self.address = self._cells.buffer_info()[0] + _MARGIN * self._cells.itemsize

    def contents(self) -> bytes:
        values = array(self._kind)
        for column in range(self._columns):
            start = _MARGIN + column * self.stride
            values += self._cells[start : start + self._rows]
        return array("d", values).tobytes()

    def changed(self) -> bool:
        return bytes(self._cells) != self._before

    def overrun(self) -> bool:
        outside = self._cells[:_MARGIN] + self._cells[-_MARGIN:]
        for row in range(self._rows, self.stride):
            outside += self._cells[_MARGIN + row : -_MARGIN : self.stride]
        return bool(outside != _POISON[self._kind] * len(outside))


class Library:
    def __init__(self, path: str, interface: str | None) -> None:
        found = SharedLibrary(path).interfaces()
        self.interfaces = list(found)
        interface = interface or next(iter(found), "fortran")
        self._fortran = interface == "fortran"
        self._addresses = found.get(interface, {})
        self.routines = [name for name in ROUTINES if name in self._addresses]
        self.description = "Fortran symbols" if self._fortran else "cminpack's C interface"
        self._callbacks = {name: self._callback(text.split()) for name, text in _CALLBACKS.items()}

    def run(self, case: Case) -> Answer:
        self._replay, self._shape, self._failure = Replay(case), case.shape, ""
        buffers = _buffers(case)
        outputs = SIGNATURES[case.routine].outputs.split()
        results = self._call(case, buffers, outputs)
        stopped = self._replay.astray or any(stop for _, _, stop in case.script)
        for name, buffer in buffers.items():
            if buffer.overrun():
                self._failure = f"wrote outside the array {name}"
            elif name in case.inputs and name not in outputs and not stopped and buffer.changed():
                self._failure = f"changed its input {name}"
        results = {name: buffers[name].contents() for name in outputs if name in buffers} | results
        return self._replay.calls, results, self._failure

    def _call(self, case: Case, buffers: dict[str, _Buffer], outputs: list[str]) -> Fields:
        """Returns what came back as the function's value."""
        arguments: list[Any] = []
        returned = "value" if "value" in outputs else None
        for name, shape in _arguments(case.routine):
            if name == "fcn":
                callback = self._callbacks.get(case.routine) or self._callbacks[case.routine[:5]]
                arguments += [callback] if self._fortran else [callback, None]
            elif not self._fortran and name in _RETURNED:
                returned = name
            elif self._fortran or shape or name in outputs:
                arguments.append(ctypes.c_void_p(buffers[name].address))
            else:
                (value,) = doubles(buffers[name].contents())
                arguments.append(int(value) if name in INTEGERS else ctypes.c_double(value))
        result_type = ctypes.c_double if returned == "value" else ctypes.c_int
        value = ctypes.CFUNCTYPE(result_type)(self._addresses[case.routine])(*arguments)
        return {returned: array("d", [value]).tobytes()} if returned else {}

    def _callback(self, names: list[str]) -> Callable[..., Any]:
        """``fcn`` with these arguments, in the library's convention."""
        integers = [name for name in names if name in INTEGERS]
        integer = ctypes.POINTER(ctypes.c_int) if self._fortran else ctypes.c_int
        types = [integer if name in integers else ctypes.c_void_p for name in names]

        def by_reference(*values: Any) -> None:
            given = dict(zip(names, values, strict=True))
            for name in integers:
                given[name] = given[name][0]
            if stop := self._serve(**given):
                values[-1][0] = stop

        def by_value(_context: object, *values: Any) -> int:
            return self._serve(**dict(zip(names, values, strict=True)))

        if self._fortran:
            return ctypes.CFUNCTYPE(None, *types)(by_reference)
        return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *types)(by_value)

    def _serve(
        self,
        n: int,
        x: int,
        fvec: int,
        iflag: int,
        m: int | None = None,
        fjac: int = 0,
        ldfjac: int = 0,
        row: int = 0,
    ) -> int:
        m = n if m is None else m
        if (m, n) != self._shape:
            self._failure = f"called fcn with m = {m}, n = {n}"
            return -1
        values, stop = self._replay.answer(iflag, ctypes.string_at(x, 8 * max(n, 0)))
        if values and fjac and iflag == 2:
            for j in range(n):
                ctypes.memmove(fjac + 8 * j * ldfjac, values[8 * j * m : 8 * (j + 1) * m], 8 * m)
        elif values:
            ctypes.memmove(row if row and iflag >= 2 else fvec, values, len(values))
        return stop


@functools.cache
def _arguments(routine: str) -> list[tuple[str, list[str]]]:
    words = (word.rstrip("]").partition("[") for word in SIGNATURES[routine].arguments.split())
    return [(name, shape.split(",") if shape else []) for name, _, shape in words]


def _buffers(case: Case) -> dict[str, _Buffer]:
    """Every argument, each of the least size that the manual allows."""
    m, n = case.shape
    sizes = {"m": m, "n": n, "t": n * (2 * m - n + 1) // 2, "lwa": least_work(case.routine, m, n)}
    implied = {"lr": sizes["t"], "ls": sizes["t"], "lipvt": n, "lwa": sizes["lwa"], "iflag": 2}
    # Half of the cases have a leading dimension that is not the number of rows.
    padding = 2 * (zlib.crc32(case.name.encode()) % 2)
    buffers: dict[str, _Buffer] = {}
    stride = 0
    for name, shape in _arguments(case.routine):
        given = case.inputs.get(name, b"")
        if not given and (name in implied or name.startswith("ld")):
            given = array("d", [implied.get(name, stride)]).tobytes()
        rows, columns = [*(max(sizes[size], 0) for size in shape), 1, 1][:2]
        if name != "fcn":
            buffers[name] = _Buffer(name, rows, columns, padding * (len(shape) == 2), given)
            stride = buffers[name].stride
    return buffers
