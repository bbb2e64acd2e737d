"""Opens the target, then answers batches of cases until the pipe closes."""

import contextlib
import functools
import importlib
import math
import pickle
import resource
import signal
import sys
from multiprocessing.connection import Connection
from typing import Any, Protocol

from .replay import Answer, Case
from .signatures import HIGH_LEVEL


class Target(Protocol):
    routines: list[str]
    interfaces: list[str]
    description: str

    def run(self, case: Case) -> Answer: ...


def send(pipe: Connection, message: object) -> None:
    # The two ends may be different versions of Python.
    pipe.send_bytes(pickle.dumps(message, protocol=4))


def main(descriptor: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    pipe = Connection(descriptor)
    send(pipe, None)
    limit, *request = pipe.recv()
    _die_after(limit)
    try:
        target = _open(*request)
    except Exception as error:
        send(pipe, str(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}")
        return
    send(pipe, (target.routines, target.interfaces, target.description))
    with contextlib.suppress(EOFError):
        while True:
            signal.alarm(0)
            for case in pipe.recv():
                _die_after(limit)
                send(pipe, _answer(target, Case(*case), pipe, limit))


def _answer(target: Any, case: Case, pipe: Connection, limit: float) -> Answer:
    def evaluate(flag: int, x: bytes) -> Any:
        # A list asks the parent for values, where a tuple or None answers a case.
        send(pipe, [flag, x])
        _die_after(limit)
        return pipe.recv()

    answer: Answer = (
        target.solve(case, evaluate) if case.routine in HIGH_LEVEL else target.run(case)
    )
    return answer


def _die_after(limit: float) -> None:
    """The parent enforces the time limit. This ends a hung target whose parent was killed."""
    signal.alarm(math.ceil(limit) + 5)


def _open(kind: str, name: str, interface: str | None, path: list[str]) -> Target:
    if kind == "library":
        from .library import Library

        return Library(name, interface)
    sys.path[:0] = path
    from .adapter import Adapter

    if kind == "scipy":
        from . import scipy_adapter

        return Adapter(scipy_adapter)
    module, _, attributes = name.partition(":")
    found: Any = functools.reduce(getattr, attributes.split("."), importlib.import_module(module))
    return Adapter(found() if isinstance(found, type) else found)
