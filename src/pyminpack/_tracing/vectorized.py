"""``np.vectorize``, and ufuncs of lists, which NumPy does not pass on to a stand-in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.mixed as mixed
import pyminpack._tracing.scalars as scalars
from pyminpack._tracing.standins import SEQUENCES, Mixed
from pyminpack._tracing.surroundings import contents

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


def call_on_lists(recorder: Recorder, function: Any, /, *args: Any, **options: Any) -> Any:
    """Call a ufunc, or a method of one, as in ``np.exp(params)``."""
    lifted = [
        recorder.lift(it) if type(it) in SEQUENCES and recorder.varies(it) else it for it in args
    ]
    return function(*lifted, **options)


def make(recorder: Recorder, /, *args: Any, **options: Any) -> Any:
    return recorder.shadow.replace(np.vectorize(*args, **options), "called")


def is_simple(thing: Any) -> bool:
    """Whether it is a vectorized function that takes one element of each argument."""
    if type(thing) is not np.vectorize or not callable(thing.pyfunc):
        return False
    options: Any = thing
    is_plain = not (options.excluded or options.signature or options.cache)
    return is_plain and "".join(np.dtype(it).char for it in options.otypes or "d") == "d"


def call(recorder: Recorder, real: Any, /, *args: Any, **options: Any) -> Any:
    """NumPy passes Python's own numbers, after a call with its own that decides the type."""
    function = recorder.shadow.replace(real.pyfunc, "called")
    given = [*args, *options.values()]
    if not recorder.varies(
        [given, list(map(contents, getattr(function, "__closure__", None) or ()))]
    ):
        return recorder.compute(real, *args, **options)
    arrays = [recorder.function(np.asarray, it) for it in given]
    shape = np.broadcast_shapes(*(it.shape for it in arrays))
    if 0 in shape or any(it.dtype.kind not in "fib" for it in arrays):
        recorder.refuse("numpy.vectorize of other than real numbers")

    def at(*items: Any) -> Any:
        return function(*items[: len(args)], **dict(zip(options, items[len(args) :], strict=True)))

    flat = [recorder.function(np.broadcast_to, it, shape).ravel() for it in arrays]
    if not real.otypes:
        first = at(*(it[0] for it in flat))
        if not isinstance(mixed.as_float(recorder, first), float):
            recorder.refuse(
                "a first result that is not a float, in numpy.vectorize", "pass otypes=[float]"
            )
    results = list(map(at, *(scalars.to_list(recorder, it) for it in flat)))
    if any(np.ndim(it) or np.iscomplexobj(it) for it in map(mixed.current, results)):
        recorder.refuse("numpy.vectorize with results that are not real numbers")
    floats = [recorder.function(float, it) if type(it) is Mixed else it for it in results]
    return recorder.function(np.array, floats, np.float64).reshape(shape)
