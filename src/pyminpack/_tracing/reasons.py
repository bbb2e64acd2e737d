"""Says where a trace stopped, why, and what to write instead."""

import sys
from collections.abc import Iterable
from types import FrameType
from typing import Any

import numpy as np

from pyminpack._tracing.surroundings import is_installed

# By the start of the name of a function that cannot be followed.
_ADVICE = {
    "scipy.integrate.odeint scipy.integrate.solve_ivp": "write the solution in closed form, or "
    "take fixed steps in a loop",
    "scipy.integrate": "sum over fixed points, as with trapezoid or Gauss-Legendre weights",
    "scipy.interpolate": "use numpy.interp or a CubicSpline, or interpolate outside the model",
    "scipy.stats": "write the formula with scipy.special",
    "scipy.signal.lfilter": "write the recurrence as a loop",
    "scipy.signal.sawtooth scipy.signal.square": "write the wave with % and numpy.where",
    "scipy.ndimage scipy.signal": "use numpy.convolve with a kernel of fixed length",
    "scipy.optimize": "solve in closed form, or take a fixed number of Newton steps",
    "scipy.linalg numpy.linalg": "write the solution out, if the system is small",
    "scipy.special.spherical_": "use jv, yv, iv or kv of order n + 1/2, or the formula",
    "scipy.special": "use a ufunc of scipy.special",
    "numpy.fft scipy.fft": "use numpy.fft's fft, ifft, rfft or irfft on a vector, with NumPy 2",
    "numpy.vectorize": "write the function for whole arrays, with numpy.where",
    "numpy.sort numpy.argsort numpy.median": "order a few numbers with sorted(), min or max",
    "numpy.einsum numpy.tensordot": "use @, or a product and a sum",
    "numpy.lib.scimath": "add 0j to the argument, and use the plain ufunc",
    "numpy.poly1d": "use numpy.polyval",
    "numpy.arange": "make the length a constant",
    "numpy.ma.": "use numpy.where",
    "astropy.units pint": "strip the units outside the model",
    "pandas xarray": "take the values with .to_numpy() before they meet a parameter",
}
_DEFAULT = "use NumPy's arithmetic and ufuncs there, or move that step out of the model"


def explain(cause: str, advice: str, frames: Iterable[tuple[FrameType, int]]) -> str:
    """``frames`` has each frame and its line, from the call of the model inwards."""
    foreign = [(frame, line) for frame, line in frames if _package(frame) != "pyminpack"]
    if not foreign:
        return f"{cause}; {advice or _DEFAULT}"
    home = _module(foreign[0][0])
    last = max(
        i
        for i, (frame, _) in enumerate(foreign)
        if _module(frame) == home or not is_installed(_module(frame))
    )
    culprit = cause
    if callee := foreign[last + 1 : last + 2]:
        culprit = _public_name(callee[0][0])
        cause = f"{cause}, inside {culprit}"
    for names, remedy in _ADVICE.items():
        if culprit.startswith(tuple(names.split())):
            advice = remedy
            break
    frame, line = foreign[last]
    return placed(frame.f_code.co_filename, line, cause, advice)


def name_of(function: Any) -> str:
    """That of a library's function or ufunc, or of a method of a ufunc."""
    name, owner = function.__name__, getattr(function, "__self__", None)
    if type(owner) is np.ufunc:
        return f"{name_of(owner)}.{name}"
    if type(function) is np.ufunc and vars(np).get(name) is not function:
        is_special = getattr(sys.modules.get("scipy.special"), name, None) is function
        return f"scipy.special.{name}" if is_special else f"the ufunc {name}"
    return f"{getattr(function, '__module__', None) or 'numpy'}.{name}"


def _public_name(frame: FrameType) -> str:
    """That of the function which the frame runs."""
    name, package = frame.f_code.co_qualname, _package(frame)
    if "<locals>" in name:  # a decorator's wrapper, which holds what it stands for
        held = [frame.f_locals.get(variable) for variable in frame.f_code.co_freevars]
        names = [getattr(it, "__name__", "_") for it in held if callable(it)]
        name = next((it for it in names if it in frame.f_globals and it[0] != "_"), name)
    outer = name.partition(".")[0]
    if outer in frame.f_globals and frame.f_globals[outer] is vars(np).get(outer):
        return f"{package}.{name}"
    return ".".join([*(it for it in _module(frame).split(".") if not it.startswith("_")), name])


def placed(file: str, line: int | None, cause: str, advice: str) -> str:
    return f"{file}, line {line}: {cause}; {advice or _DEFAULT}"


def running_frames() -> list[tuple[FrameType, int]]:
    """Those of the model that is being recorded."""
    frames = []
    frame: FrameType | None = sys._getframe(1)
    while frame and _module(frame) != "pyminpack._tracing.forms":
        frames.append((frame, frame.f_lineno))
        frame = frame.f_back
    return frames[::-1]


def caller() -> FrameType:
    """The innermost frame outside this package."""
    frame = sys._getframe(1)
    while frame.f_back and _package(frame) == "pyminpack":
        frame = frame.f_back
    return frame


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _package(frame: FrameType) -> str:
    return _module(frame).partition(".")[0]
