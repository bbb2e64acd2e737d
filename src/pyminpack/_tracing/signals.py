"""Running sums, integrals, convolutions and Fourier transforms of vectors."""

from __future__ import annotations

import functools
import operator
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.experiments import Candidate, first_to_match, sample
from pyminpack._tracing.formulas import Formula
from pyminpack._tracing.graph import Graph, Node, Parts
from pyminpack._tracing.machine import find_loop
from pyminpack._tracing.standins import value_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_SHORT = 11  # up to this length of kernel, NumPy has a loop of its own where the overlap is whole


def _vector(recorder: Recorder, operand: Any, name: str) -> Any:
    vector = recorder.function(np.atleast_1d, recorder.lift(operand))
    if vector.ndim != 1 or not vector.size:
        recorder.refuse(f"{name} of other than a vector", "apply it to one row at a time")
    return vector


def accumulate(recorder: Recorder, ufunc: np.ufunc, a: Any, axis: Any = 0) -> Any:
    """``ufunc.accumulate``."""
    a = recorder.lift(a)
    if axis is None:
        a, axis = np.ravel(a), 0
    if a.dtype.kind not in "fc":
        recorder.refuse("a running sum or product of integers that vary", "convert them to floats")
    if a.ndim > 1 or ufunc is not np.add:
        layers = list(np.moveaxis(a, axis, 0))
        for i in range(1, len(layers)):
            layers[i] = ufunc(layers[i - 1], layers[i])
        return np.stack(layers, axis).copy()
    value, graph = np.cumsum(value_of(a), axis), recorder.graph
    return recorder.result(
        value, *[graph.routine("cumsum", len(a), it) for it in recorder.parts(a)]
    )


def _areas(recorder: Recorder, y: Any, x: Any, dx: Any, axis: int) -> Any:
    """Those of the trapezoids."""
    y = recorder.function(np.asarray, y)
    if x is not None:
        x = recorder.function(np.asarray, x)
        dx = np.diff(x, axis=axis if x.ndim > 1 else 0)
        if x.ndim == 1:
            dx = dx.reshape([-1 if k == axis % y.ndim else 1 for k in range(y.ndim)])
    before = (slice(None),) * (axis % y.ndim)
    return dx * (y[(*before, slice(1, None))] + y[(*before, slice(-1))]) / 2.0


def trapezoid(recorder: Recorder, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return _areas(recorder, y, x, dx, axis).sum(axis)


def cumulative_trapezoid(
    recorder: Recorder, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    sums = np.cumsum(_areas(recorder, y, x, dx, axis), axis)
    if initial is None:
        return sums
    if recorder.varies(initial) or initial != 0:
        recorder.refuse("cumulative_trapezoid that starts from other than 0", "add that afterwards")
    return np.concatenate([np.full_like(np.take(value_of(sums), [0], axis), initial), sums], axis)


# ---- Convolution. The candidates give the full correlation of a with a shorter b. ----


def _dots(graph: Graph, a: Node, b: Node, first: int, stop: int) -> Node:
    loop = find_loop(np.matmul)
    return graph.routine("correlate", stop - first, a, b, loop=loop, setting=first)


def _by_dots(graph: Graph, a: Parts, b: Parts) -> Parts:
    return (_dots(graph, a[0], b[0], 0, a[0].size + b[0].size - 1),)


def _by_short_loop(graph: Graph, a: Parts, b: Parts) -> Parts:
    na, nb = a[0].size, b[0].size
    total = Formula(graph, graph.constant(0.0))
    for j in range(nb):
        window = total.lift(graph.take(a, np.arange(j, j + na - nb + 1)))
        total = total + window * total.lift(graph.element(b[0], j))
    if nb == 1:
        return (total.node,)
    ends = _dots(graph, a[0], b[0], 0, nb - 1), _dots(graph, a[0], b[0], na, na + nb - 1)
    return (graph.join([ends[0], total.node, ends[1]]),)


@functools.cache
def _find_correlation(length: int) -> Candidate | None:
    real = functools.partial(np.correlate, mode="full")
    return first_to_match([_by_dots, _by_short_loop], real, [(sample(99, 0), sample(length, 1))])


def _correlation(recorder: Recorder, value: Any, a: Any, b: Any) -> Any:
    """``value`` is as much of it as the mode keeps."""
    graph, na, nb = recorder.graph, len(a), len(b)
    candidate = _find_correlation(nb if nb <= _SHORT else 41)
    if candidate is None or value.dtype != np.float64:
        recorder.refuse(
            "a convolution that is not of float64, or that this NumPy rounds its own way"
        )
    (full,) = candidate(graph, (recorder.node(a),), (recorder.node(b),))
    first = {na + nb - 1: 0, na: nb - 1 - nb // 2}.get(value.size, nb - 1)
    return recorder.result(value, graph.take((full,), np.arange(first, first + value.size)))


def _convolve(recorder: Recorder, a: Any, v: Any, mode: Any = "full") -> Any:
    a, v = (_vector(recorder, it, "numpy.convolve") for it in (a, v))
    value = np.convolve(value_of(a), value_of(v), mode)
    a, v = (v, a) if len(v) > len(a) else (a, v)
    return _correlation(recorder, value, a, v[::-1])


def _correlate(recorder: Recorder, a: Any, v: Any, mode: Any = "valid") -> Any:
    a, v = (_vector(recorder, it, "numpy.correlate") for it in (a, v))
    if len(v) > len(a):
        recorder.refuse("numpy.correlate with the shorter vector first", "use numpy.convolve")
    return _correlation(recorder, np.correlate(value_of(a), value_of(v), mode), a, v)


# ---- Fourier transforms ----


def _transform(
    name: str, recorder: Recorder, a: Any, n: Any = None, axis: int = -1, norm: Any = None
) -> Any:
    graph, a = recorder.graph, _vector(recorder, a, f"numpy.fft.{name}")
    value = getattr(np.fft, name)(value_of(a), n, axis, norm)
    loops = sys.modules.get("numpy.fft._pocketfft_umath")
    if loops is None:
        recorder.refuse(f"numpy.fft.{name} before NumPy 2")
    n = operator.index(len(a) if n is None else n) if name == "rfft" else value.size
    length = n // 2 + 1 if name == "irfft" else n
    parts = recorder.parts(np.concatenate([a[:length], np.zeros(max(length - len(a), 0))]))
    is_scaled = (norm == "forward") != name.startswith("i")
    factor = graph.constant(1 / np.sqrt(n) if norm == "ortho" else 1 / n if is_scaled else 1.0)
    if name == "rfft":
        loop = find_loop(getattr(loops, "rfft_n_odd" if n % 2 else "rfft_n_even"), "dd->D")
        node = graph.routine("transform", 2 * value.size, parts[0], factor, loop=loop)
    else:
        loop = find_loop(getattr(loops, name), "Dd->d" if name == "irfft" else "Dd->D")
        node = graph.routine("transform", value.nbytes // 8, graph.pair(parts), factor, loop=loop)
    return recorder.result(value, *((node,) if name == "irfft" else graph.unpair(node)))


def _like_scipy_fft(name: str, x: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    """SciPy transforms real numbers by half, and mirrors that."""
    if name.endswith("rfft") or np.iscomplexobj(x):
        return getattr(np.fft, name)(x, n, axis, norm)
    n = len(x) if n is None else n
    if name == "fft":
        half = np.fft.rfft(x, n, axis, norm)
    else:
        half = np.conj(
            np.fft.rfft(x, n, axis, {"ortho": "ortho", "forward": None}.get(norm, "forward"))
        )
    spectrum = np.concatenate([half, np.conj(half[1 : (n + 1) // 2][::-1].copy())])
    for k in [0, n // 2][: 2 - n % 2]:
        spectrum[k] = np.conj(spectrum[k])
    return spectrum


def _like_fftconvolve(in1: Any, in2: Any, mode: str = "full") -> Any:
    n1, n2 = len(in1), len(in2)
    if mode == "valid" and n2 > n1:
        return _like_fftconvolve(in2, in1, mode)
    n = sys.modules["scipy.fft"].next_fast_len(n1 + n2 - 1, True)
    full = np.fft.irfft(np.fft.rfft(in1, n) * np.fft.rfft(in2, n), n)
    length = {"full": n1 + n2 - 1, "same": n1, "valid": n1 - n2 + 1}[mode]
    first = (n1 + n2 - 1 - length) // 2
    return full[first : first + length].copy()


def _like_scipy_convolve(in1: Any, in2: Any, mode: Any = "full", method: str = "auto") -> Any:
    if method == "auto":
        sized = np.zeros(len(in1)), np.zeros(len(in2))
        method = sys.modules["scipy.signal"].choose_conv_method(*sized, mode)
    return (_like_fftconvolve if method == "fft" else np.convolve)(in1, in2, mode)


def _in_numpy(
    copy: Callable[..., Any],
    count: int,
    recorder: Recorder,
    real: Any,
    /,
    *args: Any,
    **options: Any,
) -> Any:
    """Follow a function of SciPy through NumPy's, if that gives the same bits at these lengths.

    Its first ``count`` arguments are vectors.
    """
    name = f"scipy's {real.__name__}"
    vectors = [_vector(recorder, it, name) for it in args[:count]]
    trial = [
        sample(it.size * (1 + (it.dtype.kind == "c")), seed).view(np.result_type(it.dtype, float))
        for seed, it in enumerate(vectors)
    ]
    expected = real(*trial, *args[count:], **options)
    if copy(*trial, *args[count:], **options).tobytes() != expected.tobytes():
        advice = "use numpy.convolve, or numpy.fft with NumPy 2"
        recorder.refuse(f"{name}, which rounds otherwise than NumPy here", advice)
    return copy(*vectors, *args[count:], **options)


_TRANSFORMS = "fft", "ifft", "rfft", "irfft"
HANDLERS: dict[Any, Callable[..., Any]] = {
    np.cumsum: lambda recorder, a, axis=None: accumulate(recorder, np.add, a, axis),
    np.cumprod: lambda recorder, a, axis=None: accumulate(recorder, np.multiply, a, axis),
    vars(np).get("trapezoid") or vars(np)["trapz"]: trapezoid,
    np.convolve: _convolve,
    np.correlate: _correlate,
}
# For modules that may not have been imported. Each handler is also given the function itself.
FOREIGN: dict[str, dict[str, Callable[..., Any]]] = {
    "numpy.fft": {
        name: lambda recorder, _, *args, name=name, **more: _transform(
            name, recorder, *args, **more
        )
        for name in _TRANSFORMS
    },
    "scipy.integrate": {
        handler.__name__: lambda recorder, _, *args, f=handler, **more: f(recorder, *args, **more)
        for handler in (trapezoid, cumulative_trapezoid)
    },
    **{
        module: {
            name: functools.partial(_in_numpy, functools.partial(_like_scipy_fft, name), 1)
            for name in _TRANSFORMS
        }
        for module in ("scipy.fft", "scipy.fftpack")
    },
    "scipy.signal": {
        "fftconvolve": functools.partial(_in_numpy, _like_fftconvolve, 2),
        "convolve": functools.partial(_in_numpy, _like_scipy_convolve, 2),
    },
}
