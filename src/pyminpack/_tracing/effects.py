"""Keeps a path that the real model may never take from leaving any mark on the world."""

from __future__ import annotations

import sys
from types import FrameType
from typing import TYPE_CHECKING, Any

from pyminpack._tracing.surroundings import is_library

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

# Modules, and functions written in C, through which a model acts on the world outside.
_MODULES = frozenset(["logging", "importlib", "subprocess", "pdb", "matplotlib"])
_C_MODULES = frozenset(["posix", "io", "_io", "_socket", "_signal"])
_C_FUNCTIONS = frozenset(["print", "input", "breakpoint", "warn", "warn_explicit", "sleep"])
_ROUTINE_EXCEPTIONS = StopIteration, GeneratorExit


class Watch:
    """Spoils a run that, once it has left the start's path, does what no check could see.

    It is ended before it prints, warns, logs or touches a file. If it catches an exception, the
    stand-ins may have been the cause, so what it goes on to compute cannot be trusted.
    """

    def __init__(self) -> None:
        self._recorder: Recorder | None = None

    def __enter__(self) -> Watch:
        # A profiler that is running could not be put back.
        self._tracer, self._profiles = sys.gettrace(), sys.getprofile() is None
        sys.settrace(self._enter_frame)
        return self

    def start(self, recorder: Recorder) -> None:
        self._recorder = recorder
        if self._profiles:
            sys.setprofile(self._notice_call)

    def __exit__(self, *_: object) -> None:
        if self._profiles:
            sys.setprofile(None)
        sys.settrace(self._tracer)

    def _enter_frame(self, frame: FrameType, event: str, _: Any) -> Any:
        if is_library(str(frame.f_globals.get("__name__"))):
            return None
        frame.f_trace_lines = False
        return self._notice_exception

    def _notice_exception(self, frame: FrameType, event: str, error: Any) -> Any:
        if event == "exception" and self._recorder and error[0] not in _ROUTINE_EXCEPTIONS:
            self._recorder.failure = "an exception"
        return self._notice_exception

    def _notice_call(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "call":
            is_outward = str(frame.f_globals.get("__name__")).partition(".")[0] in _MODULES
        elif event == "c_call":
            module = function.__module__ or type(function.__self__).__module__
            is_outward = module in _C_MODULES or function.__name__ in _C_FUNCTIONS
        else:
            return
        if is_outward and self._recorder and not self._recorder.ended:
            self._recorder.failure = "a side effect"
            raise _Interrupted


class _Interrupted(BaseException):
    """Not an Exception, which the model might catch and go on from unwatched."""
