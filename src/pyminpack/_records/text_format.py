"""The text format of traces, vectors and results. docs/formats.md defines it."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from pyminpack._records.calls import Call, flat
from pyminpack._validate import Array, choice

if TYPE_CHECKING:
    from pyminpack._records.trace import Trace

MAGIC = "pyminpack-trace"
VERSION = 1
INTEGERS = frozenset(
    ("m", "n", "i", "ml", "mu", "maxfev", "mode", "nprint", "pivot", "ldfjac", "lr", "lwa")
) | {"ipvt", "sing", "iflag", "stop", "info", "nfev", "njev", "problem"}

_HEAD_BYTES = 65536
_COUNT = re.compile(r"[0-9]{1,10}")
_WORD = re.compile(r"[!-~]+")
# Fortran writes a D for the E, and drops the letter from an exponent of three digits.
_FORTRAN_NUMBER = re.compile(r"([-+]?[0-9]*\.[0-9]*)(?:[dD]|(?=[-+]))([-+]?[0-9]+)")
_C_NAN = re.compile(r"[-+]?nan\(\w*\)", re.IGNORECASE)


class FormatError(ValueError):
    """A file that is not a trace, is cut short, or has a newer format.

    Attributes
    ----------
    path, line
        Where, with lines counted from 1.
    """

    __module__ = "pyminpack.conformance"

    def __init__(self, path: str, line: int, problem: str) -> None:
        super().__init__(path, line, problem)
        self.path, self.line = path, line

    def __str__(self) -> str:
        return "{}, line {}: {}".format(*self.args)


def path_argument(value: object, name: str) -> str:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str):
        raise TypeError(f"{name} must be a string or a path, not {type(value).__name__}")
    if not path or "\0" in path:
        raise ValueError(f"{name} is not a usable name: {path!r}")
    return path


def write_cases(path: str, traces: Iterable["Trace"]) -> None:
    lines = [f"{MAGIC} {VERSION}"]
    seen = set()
    for trace in traces:
        if (trace.routine, trace.name) in seen:
            raise ValueError(f"the name {trace.name!r} comes twice; give each trace its own")
        seen.add((trace.routine, trace.name))
        lines += _case_lines(trace)
    with open(path, "w", encoding="ascii", newline="\n") as file:
        file.write("\n".join([*lines, "end\n"]))


def spell(name: str, value: float) -> str:
    """The shortest text that reads back as this value."""
    return repr(value).removesuffix(".0") if name in INTEGERS else repr(value)


def _case_lines(trace: "Trace") -> Iterator[str]:
    for word in (trace.routine, trace.name, *trace.inputs, *trace.outputs):
        if not _WORD.fullmatch(word):
            raise ValueError(f"a name in a trace must be one word of ASCII; got {word!r}")
    yield f"case {trace.routine} {trace.name}"
    if trace.constants is not None:
        choice(trace.constants, "constants", ("argonne", "ieee"))
        yield f"constants {trace.constants}"
    for name, values in trace.inputs.items():
        yield _line("in", name, values)
    for call in trace.calls:
        yield f"call iflag 1 {call.flag}"
        yield _line("call", "x", call.x)
        if len(call.values):
            yield _line("call", "values", call.values)
        if call.stop:
            yield f"call stop 1 {call.stop}"
    for name, values in trace.outputs.items():
        yield _line("out", name, values)


def _line(section: str, name: str, values: Array) -> str:
    numbers = flat(values).tolist()
    return " ".join([section, name, str(len(numbers)), *(spell(name, v) for v in numbers)])


def read_cases(path: str, kind: type["Trace"]) -> list["Trace"]:
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        utf16 = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        encoding = "utf-16" if utf16 else "utf-8-sig"
        if not head:
            raise FormatError(path, 1, "not a trace: the file is empty. Did its writer close it?")
        # A foreign file may be huge, so it is refused by its beginning.
        if MAGIC not in head.decode(encoding, "replace"):
            raise FormatError(path, 1, f"not a trace: it does not begin with '{MAGIC} {VERSION}'")
        text = (head + file.read()).decode(encoding, "replace")
    reader = _Reader(kind)
    lines = re.split(r"\r*\n|\r", text.rstrip())
    for number, line in enumerate(lines, 1):
        words = line.split()
        try:
            if words and not words[0].startswith("#"):
                reader.take(words)
        except ValueError as error:
            cut = "; the file seems cut short" if number == len(lines) and reader.open else ""
            raise FormatError(path, number, f"{error}{cut}") from None
    if not reader.ended:
        raise FormatError(path, len(lines), "the file is cut short: its last line must be 'end'")
    return list(reader.traces.values())


class _Reader:
    """Takes a file line by line, and raises ValueError at the first that is out of place."""

    def __init__(self, kind: type["Trace"]) -> None:
        self._kind = kind
        self.traces: dict[tuple[str, str], Trace] = {}
        self.open = self.ended = False
        self._trace: Trace | None = None
        self._call_parts = {"x"}

    def take(self, words: list[str]) -> None:
        keyword = words[0]
        if self.ended:
            raise ValueError("there is more after 'end'")
        if not self.open:
            self._header(words)
            return
        if "x" not in self._call_parts and words[:2] != ["call", "x"]:
            raise ValueError("expected 'call x' after 'call iflag'")
        if words == ["end"]:
            self.open, self.ended = False, True
        elif keyword == "case":
            self._case(words)
        elif keyword not in ("constants", "in", "call", "out"):
            raise ValueError(f"expected case, constants, in, call, out or end; got {_show(words)}")
        elif self._trace is None:
            raise ValueError(f"'{keyword}' comes before any 'case'")
        elif keyword == "constants":
            if words[1:] not in (["argonne"], ["ieee"]):
                raise ValueError(f"constants must be argonne or ieee; got {_show(words[1:])}")
            self._trace.constants = words[1]
        elif keyword == "call":
            self._call(self._trace.calls, *_field(words))
        else:
            name, values = _field(words)
            fields = self._trace.inputs if keyword == "in" else self._trace.outputs
            if name in fields:
                raise ValueError(f"{_show(words[:2])} comes twice in one case")
            fields[name] = values

    def _header(self, words: list[str]) -> None:
        if len(words) < 2 or words[0] != MAGIC or not _COUNT.fullmatch(words[1]):
            raise ValueError(f"not a trace: expected '{MAGIC} {VERSION}'; got {_show(words)}")
        if int(words[1]) > VERSION:
            raise ValueError(
                f"format version {words[1]} is newer than this pyminpack reads ({VERSION}); "
                "upgrade pyminpack"
            )
        if int(words[1]) < 1 or len(words) > 2:
            raise ValueError(f"expected '{MAGIC} {VERSION}'; got {_show(words)}")
        self.open = True

    def _case(self, words: list[str]) -> None:
        if len(words) != 3 or not all(map(_WORD.fullmatch, words)):
            raise ValueError(f"expected 'case ROUTINE NAME'; got {_show(words)}")
        _, routine, name = words
        if (routine, name) in self.traces:
            raise ValueError(f"{_show(words)} comes twice")
        self._trace = self.traces[routine, name] = self._kind(routine, name=name)

    def _call(self, calls: list[Call], name: str, values: Array) -> None:
        if name == "iflag":
            calls.append(Call(_integer(name, values), flat(None), flat(None)))
            self._call_parts = set()
        elif name not in ("x", "values", "stop"):
            raise ValueError(f"a call has iflag, x, values and stop; got {_show([name])}")
        elif not calls or name in self._call_parts:
            raise ValueError(f"'call {name}' has no 'call iflag' of its own before it")
        elif name == "x":
            calls[-1] = calls[-1]._replace(x=values)
        elif name == "values":
            calls[-1] = calls[-1]._replace(values=values)
        else:
            calls[-1] = calls[-1]._replace(stop=_integer(name, values))
        self._call_parts.add(name)


def _field(words: list[str]) -> tuple[str, Array]:
    if len(words) < 3 or not _WORD.fullmatch(words[1]) or not _COUNT.fullmatch(words[2]):
        raise ValueError(f"expected '{words[0]} NAME COUNT NUMBERS'; got {_show(words)}")
    if int(words[2]) != len(words) - 3:
        raise ValueError(f"{words[1][:50]} announces {words[2]} numbers but has {len(words) - 3}")
    return words[1], np.array([_number(word) for word in words[3:]], dtype=np.float64)


def _number(word: str) -> float:
    # Python alone reads underscores and other scripts' digits.
    if word.isascii() and "_" not in word:
        try:
            return float.fromhex(word) if "x" in word or "X" in word else float(word)
        except (ValueError, OverflowError):
            if _C_NAN.fullmatch(word):
                return np.nan
            if (parts := _FORTRAN_NUMBER.fullmatch(word)) and parts[1].strip("+-."):
                return float(f"{parts[1]}e{parts[2]}")
    hint = " (write a decimal point, and no separators)" if "," in word else ""
    raise ValueError(f"{_show([word])} is not a number{hint}")


def _integer(name: str, values: Array) -> int:
    if values.size != 1 or not (abs(values[0]) <= 2**31 and float(values[0]).is_integer()):
        raise ValueError(f"{name} must be one 32-bit integer")
    return int(values[0])


def _show(words: list[str]) -> str:
    text = " ".join(words[:6])
    return ascii(text if len(text) <= 50 else text[:47] + "...")
