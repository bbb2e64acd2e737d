"""Runs cases on a Python object whose functions are called as pyminpack's are."""

import contextlib
import inspect
import os
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from .replay import Answer, Case, Fields, Replay, doubles
from .signatures import DRIVERS, HIGH_LEVEL, INTEGERS, ROUTINES, SIGNATURES, takes_differences

# For each kernel, the inputs that it takes and the outputs that it returns, both by position.
_KERNELS = {
    "dpmpar": ("i", "value"),
    "enorm": ("x", "value"),
    "qform": ("q", "q"),
    "qrsolv": ("r ipvt diag qtb", "x sdiag r"),
    "r1mpyq": ("a v w", "a"),
    "rwupdt": ("r w b alpha", "r b alpha cos sin"),
    "r1updt": ("s u v", "s v w sing"),
    "fdjac1": ("fun x fvec ml mu epsfcn", "fjac"),
    "fdjac2": ("fun x fvec epsfcn", "fjac"),
    "qrfac": ("a pivot", "a ipvt rdiag acnorm"),
    "dogleg": ("r diag qtb delta", "x"),
    "lmpar": ("r ipvt diag qtb delta par", "par x sdiag r"),
}
_OPTIONS = ("tol", "ftol", "xtol", "gtol", "maxfev", "ml", "mu", "epsfcn", "factor", "diag")


class _Astray(Exception):
    """Ends a solve that has left the recording."""


class _Unreadable(Exception):
    """What a function returned is not in a form that holds its outputs."""


class Adapter:
    def __init__(self, target: object, **keywords: object) -> None:
        """``keywords`` are passed to every function."""
        homes = (target, getattr(target, "kernels", None))
        self._functions: dict[str, Callable[..., Any]] = {
            name: function
            for name in (*ROUTINES, *HIGH_LEVEL)
            for home in homes
            if callable(function := getattr(home, name, None))
        }
        self._keywords = keywords
        self.routines = list(self._functions)
        self.interfaces: list[str] = []
        self.description = str(getattr(target, "description", "Python adapter"))

    def run(self, case: Case) -> Answer:
        # How Python code refuses bad input and is told to stop is its own affair.
        if case.name.startswith("improper") or any(stop for _, _, stop in case.script):
            return None
        replay = Replay(case)
        try:
            return replay.calls, _flatten(self._outputs(case, replay)), ""
        except NotImplementedError:
            return None
        except Exception as error:
            failure = "" if replay.astray else _raised(error)
            return replay.calls, {}, failure

    def solve(self, case: Case, evaluate: Callable[[int, bytes], bytes | None]) -> Answer:
        """A standard problem, whose residuals (1) and Jacobian (2) come from ``evaluate``."""
        m, n = case.shape

        def ask(flag: int, x: Any) -> Any:
            if np.size(x) != n:
                raise ValueError(f"x has {np.size(x)} numbers, not {n}")
            if (values := evaluate(flag, _raw(x))) is None:
                raise RuntimeError("the solve does not end")
            return np.frombuffer(values).copy()

        try:
            result = self._functions[case.routine](
                lambda x: ask(1, x),
                lambda x: ask(2, x).reshape((m, n), order="F"),
                np.frombuffer(case.inputs["x"]).copy(),
            )
            return [], _flatten(_named(result, ["x"])), ""
        except NotImplementedError:
            return None
        except Exception as error:
            return [], {}, _raised(error)

    def _outputs(self, case: Case, replay: Replay) -> dict[str, Any]:
        function, given = self._functions[case.routine], _arguments(case)
        callbacks = _Callbacks(case, replay)
        if case.routine in DRIVERS:
            return self._solve(function, case.routine, given, callbacks)
        if case.routine == "chkder":
            return self._check(function, given)
        taken, returned = (names.split() for names in _KERNELS[case.routine])
        given["fun"] = callbacks.fun
        result = function(*(given[name] for name in taken), **self._keywords)
        return _in_order(result, returned, len(returned), SIGNATURES[case.routine].answer)

    def _check(self, chkder: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
        """One call does the work of both modes. pyminpack's own result has err as ``scores``."""
        values = iter((given["fvec"], given["fvecp"]))
        check = chkder(
            lambda x: next(values), lambda x: given["fjac"], given["x"], **self._keywords
        )
        scores = "scores" in check if isinstance(check, dict) else hasattr(check, "scores")
        outputs = _in_order(check, ["xp", "scores" if scores else "err"], 2, "xp")
        if scores:
            outputs["err"] = outputs.pop("scores")
        due, like = ("xp", "x") if given["mode"] == 1 else ("err", "fvec")
        strays = [value for name, value in outputs.items() if name not in ("xp", "err")]
        lacks = outputs.get(due) is None and any(value is not None for value in outputs.values())
        if lacks and not any(np.size(value) == given[like].size for value in strays):
            raise NotImplementedError
        return outputs

    def _solve(
        self, function: Callable[..., Any], driver: str, given: dict[str, Any], on: "_Callbacks"
    ) -> dict[str, Any]:
        options = {name: given[name] for name in _OPTIONS if name in given}
        if given.get("nprint"):
            if "monitor" not in inspect.signature(function).parameters:
                raise NotImplementedError
            options |= {"monitor": on.monitor, "nprint": given["nprint"]}
        jac = [] if on.differences else [on.row if driver.startswith("lmstr") else on.jac]
        result = function(on.fun, *jac, given["x"], **options, **self._keywords)
        outputs = _named(result, SIGNATURES[driver].outputs.split())
        if driver.startswith("hybr") and np.ndim(triangle := outputs.get("r", ())) == 2:
            outputs["r"] = np.asarray(triangle)[np.triu_indices(given["n"])]
        return outputs


class _Callbacks:
    def __init__(self, case: Case, replay: Replay) -> None:
        self._replay, self._shape = replay, case.shape
        self.differences = takes_differences(case.routine)

    def fun(self, x: Any) -> Any:
        # A Python function is not told whether its values are for a difference.
        return self._answer(2 if self.differences and self._replay.next_flag == 2 else 1, x)

    def jac(self, x: Any) -> Any:
        return self._answer(2, x).reshape(self._shape, order="F")

    def row(self, x: Any, i: int) -> Any:
        return self._answer(int(i) + 2, x)

    def monitor(self, x: Any, fvec: Any) -> None:
        self._answer(0, x)

    def _answer(self, flag: int, x: Any) -> Any:
        values, stop = self._replay.answer(flag, _raw(x))
        if stop:
            raise _Astray
        return np.frombuffer(values).copy()


def _in_order(result: Any, names: list[str], most: int, answer: str) -> dict[str, Any]:
    """A kernel's outputs, of which the first ``most`` may also be given by position."""
    if isinstance(result, tuple | list) and most > 1:
        if len(result) > most:
            raise _Unreadable(f"{len(result)} outputs for {', '.join(names[:most])}")
        return dict(zip(names, result, strict=False))
    return _named(result, names, answer)


def _named(result: Any, names: list[str], answer: str = "x") -> dict[str, Any]:
    """The outputs in a dictionary or among an object's attributes. Bare numbers are the answer."""
    if isinstance(result, dict):
        found = {name: result[name] for name in names if name in result}
    elif not (found := {name: getattr(result, name) for name in names if hasattr(result, name)}):
        return {answer: result}
    # Other numbers go along where an output is missing, so that the report can spot a wrong name.
    return found if len(found) == len(names) else _numbers_in(result) | found


def _numbers_in(result: Any) -> dict[str, Any]:
    if not isinstance(result, dict):
        fields = [*getattr(result, "__dict__", ()), *getattr(result, "__slots__", ())]
        fields += getattr(result, "_fields", ())
        result = {name: getattr(result, name, None) for name in fields if name[0] != "_"}
    numbers = {}
    for name, value in result.items():
        with contextlib.suppress(TypeError, ValueError):
            is_numeric = np.asarray(value).dtype.kind in "iuf"
            if is_numeric and isinstance(name, str) and name not in INTEGERS:
                numbers[name] = value
    return numbers


def _raised(error: Exception) -> str:
    """With the last line that ran outside this package and NumPy."""
    if isinstance(error, _Unreadable):
        return f"returned {error}"
    ours = tuple(os.path.dirname(path) + os.sep for path in (__file__, np.__file__))
    places = [
        f" ({os.path.basename(frame.filename)}, line {frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(ours)
    ]
    return f"raised {type(error).__name__}: {error}{''.join(places[-1:])}"


def _arguments(case: Case) -> dict[str, Any]:
    """The inputs as Python numbers and fresh arrays."""
    m, n = case.shape
    signature = f" {SIGNATURES[case.routine].arguments}"
    given: dict[str, Any] = {}
    for name, raw in case.inputs.items():
        if f" {name}[" not in signature:
            kind = bool if name == "pivot" else int if name in INTEGERS else float
            given[name] = kind(doubles(raw)[0])
        elif name == "ipvt":
            given[name] = np.frombuffer(raw).astype(int) - 1
        elif f" {name}[m," in signature or f" {name}[n," in signature:
            # qform is given no more columns than it reads.
            given[name] = np.zeros((m, n), order="F")
            given[name].T.flat[: len(raw) // 8] = np.frombuffer(raw)
        else:
            given[name] = np.frombuffer(raw).copy()
    return given


def _flatten(outputs: dict[str, Any]) -> Fields:
    fields = {}
    for name, value in outputs.items():
        if value is not None:
            try:
                fields[name] = _raw(np.add(value, 1) if name == "ipvt" else value)
            except (TypeError, ValueError):
                raise _Unreadable(
                    f"a {type(value).__name__} where the numbers of {name} were expected; return "
                    f"{name} alone, or a dictionary of the outputs"
                ) from None
    return fields


def _raw(value: Any) -> bytes:
    return np.asarray(value, dtype=np.float64).tobytes("F")
