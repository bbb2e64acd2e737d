"""A target in a child process, where a crash or a hang harms nobody."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from multiprocessing.connection import Pipe
from typing import Any

from pyminpack._records.trace import Trace
from pyminpack.conformance import _worker
from pyminpack.conformance._wire import Outcome, pack, unpack
from pyminpack.conformance._worker.serve import send

# Loads the worker by its path, since the interpreter may have no pyminpack.
_BOOTSTRAP = """
import importlib, importlib.util, sys
spec = importlib.util.spec_from_file_location("pyminpack_worker", sys.argv[1])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
importlib.import_module("pyminpack_worker.serve").main(int(sys.argv[2]))
"""
# Importing a Python target may well take longer than any case.
_LEAST_TIME_TO_LOAD = {"library": 5.0, "scipy": 60.0, "adapter": 20.0}
_TIME_TO_START = 60.0

HUNG = "gave no answer"


class Died(Exception):
    """The child crashed, ended itself or ran out of time."""


class Child:
    """Use as a context manager. The process is started again after each death."""

    def __init__(
        self, kind: str, name: str, interface: str | None, python: str | None, timeout: float
    ) -> None:
        path = [os.getcwd(), *([] if python else map(str, sys.path))]
        self.kind = kind
        self._request = (kind, name, interface, path if kind == "adapter" else [])
        self._python = python or sys.executable
        self._load_time = max(timeout, _LEAST_TIME_TO_LOAD[kind])
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._process is not None:
                # An orderly exit lets a target write its coverage data.
                self._pipe.close()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(2)
        finally:
            self._stop()

    @property
    def alive(self) -> bool:
        return self._process is not None

    def start(self) -> None:
        """Raises OSError if Python fails, ValueError if the target does, Died if that is fatal."""
        kind, name = self._request[:2]
        with contextlib.ExitStack() as resources:
            self._pipe, theirs = Pipe()
            resources.callback(self._pipe.close)
            self._output = resources.enter_context(tempfile.TemporaryFile())
            flags = ["-I", "-S"] if kind == "library" else []
            with theirs:
                descriptor = theirs.fileno()
                self._process = subprocess.Popen(
                    [self._python, *flags, "-c", _BOOTSTRAP, _worker.__file__, str(descriptor)],
                    stdin=subprocess.DEVNULL,
                    stdout=self._output,
                    stderr=self._output,
                    pass_fds=[descriptor],
                    start_new_session=True,
                )
            self._resources = resources.pop_all()
        try:
            self._receive(_TIME_TO_START)
        except Died as death:
            raise OSError(f"{self._python} {death}") from None
        self._send((self._load_time, *self._request))
        reply = self._receive(self._load_time)
        if isinstance(reply, str):
            raise ValueError(f"target {name!r} cannot be loaded: {reply}")
        self.routines: list[str] = reply[0]
        self.interfaces: list[str] = reply[1]
        self.description: str = reply[2]

    def run(
        self,
        cases: list[Trace],
        timeout: float,
        meanwhile: Callable[[], object] = lambda: None,
        evaluate: Callable[[int, bytes], object] = lambda flag, x: None,
    ) -> dict[str, Outcome]:
        """The outcome of each case that the target took, up to the first that killed it.

        ``meanwhile`` is called while the target works, and ``evaluate`` when it asks for values.
        """
        outcomes = {}
        case = cases[0]
        try:
            if self._process is None:
                self.start()
            self._send([tuple(pack(each)) for each in cases])
            meanwhile()
            for case in cases:
                while isinstance(answer := self._receive(timeout), list):
                    self._send(evaluate(*answer))
                if outcome := unpack(case, answer):
                    outcomes[case.name] = outcome
        except Died as death:
            outcomes[case.name] = (Trace(case.routine, name=case.name), str(death))
        return outcomes

    def _send(self, message: object) -> None:
        # A child that has died is found out by the next read.
        with contextlib.suppress(OSError):
            send(self._pipe, message)

    def _receive(self, timeout: float) -> Any:
        try:
            if self._pipe.poll(timeout):
                return self._pipe.recv()
            how = f"{HUNG} in {timeout:g} s"
        except (EOFError, OSError, pickle.UnpicklingError):
            how = self._cause_of_death()
        self._stop()
        raise Died(how)

    def _cause_of_death(self) -> str:
        assert self._process is not None
        try:
            code = self._process.wait(5)
        except subprocess.TimeoutExpired:
            return "closed or garbled its pipe"
        how = f"ended the process with status {code}"
        if code < 0:
            how = f"crashed ({signal.strsignal(-code)})"
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - 400))
        last_words = self._output.read().decode(errors="replace").strip().splitlines()
        return f"{how}: {last_words[-1].strip()}" if last_words else how

    def _stop(self) -> None:
        if self._process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._resources.close()
            self._process = None
