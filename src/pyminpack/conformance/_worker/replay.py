"""A case and its answer as they cross the pipe, and the replay of recorded function values."""

from array import array
from typing import NamedTuple

# Arrays travel as the bytes of their doubles, which every version of Python and NumPy agrees on.
Fields = dict[str, bytes]


class Case(NamedTuple):
    routine: str
    name: str
    inputs: Fields
    script: list[tuple[int, bytes, int]]  # iflag, values and stop code of each recorded call

    def integer(self, name: str) -> int:
        return int(doubles(self.inputs[name])[0])

    @property
    def shape(self) -> tuple[int, int]:
        n = self.integer("n") if "n" in self.inputs else 0
        return self.integer("m") if "m" in self.inputs else n, n


# The iflag and x of each call, the outputs, and what went wrong or "". None declines the case.
Answer = tuple[list[tuple[int, bytes]], Fields, str] | None


def doubles(raw: bytes) -> "array[float]":
    return array("d", raw)


class Replay:
    """Answers the k-th call with the k-th recorded values, wherever it is made."""

    def __init__(self, case: Case) -> None:
        self._script = case.script
        self.calls: list[tuple[int, bytes]] = []
        self.astray = False

    @property
    def next_flag(self) -> int | None:
        done = len(self.calls)
        return self._script[done][0] if done < len(self._script) else None

    def answer(self, flag: int, x: bytes) -> tuple[bytes, int]:
        """The values and the stop code. A call that the recording lacks is told to stop."""
        if not self.astray:
            self.astray = flag != self.next_flag
            self.calls.append((flag, x))
        return (b"", -1) if self.astray else self._script[len(self.calls) - 1][1:]
