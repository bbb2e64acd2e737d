"""A proper call of every public function, with every argument by name."""

import contextlib
import ctypes
import functools
import inspect
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pyminpack as mp
from pyminpack import compat, kernels, problems
from support import drivers


class Call(NamedTuple):
    function: Any
    arguments: dict

    @property
    def names(self):
        """Of the arguments given, and of those left at their defaults."""
        declared = inspect.signature(self.function).parameters.values()
        return list({**self.arguments, **{p.name: 0 for p in declared if p.kind != p.VAR_KEYWORD}})


def fun(x, *args):
    return x * x - 2


def jac(x, *args):
    return np.diag(2 * x)


def jac_row(x, i, *args):
    return jac(x)[i]


def model(x, a, b):
    return a * x + b * x * x


def model_jac(x, a, b):
    return np.column_stack([x, x * x])


def product(a, b):
    return a * b * np.ones(2)


@contextlib.contextmanager
def _in_an_empty_folder():
    missing = contextlib.suppress(FileNotFoundError)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), missing:
        yield


def _solvers():
    for name in drivers.ALL:
        slopes = {"jac_row": jac_row} if name.startswith("lmstr") else {"jac": jac}
        slopes = {} if name in drivers.WITH_DIFFERENCES else slopes
        yield name, Call(getattr(mp, name), {"fun": fun, "x0": np.array([1.0, 2.0]), **slopes})
    yield "chkder", Call(mp.chkder, {"fun": fun, "jac": jac, "x": np.array([1.0, 2.0])})
    yield "Stop", Call(mp.Stop, {})
    yield "NativeFunction", Call(mp.NativeFunction, {"pointer": ctypes.CDLL(None).abs, "m": 2})


def _kernels():
    square, pair, packed = np.array([[2.0, 1], [0, 3]]), np.array([1.0, 2]), np.array([2.0, 1, 3])
    usual = {"i": 1, "a": square, "r": square, "s": packed, "ipvt": np.array([1, 0]), "fun": fun}
    usual |= {"delta": 0.1, "alpha": 1.0}
    for name in kernels.__all__:
        declared = inspect.signature(getattr(kernels, name)).parameters.values()
        given = {p.name: usual.get(p.name, pair) for p in declared if p.default is p.empty}
        given |= {"r": packed} if name == "dogleg" else {}
        yield f"kernels.{name}", Call(getattr(kernels, name), given)


def _fits():
    x = np.arange(1.0, 6.0)
    y, p0 = model(x, 2, 3) + np.cos(x), np.array([1.0, 2.0])
    one = {"model": mp.compile(model), "x": x, "y": y, "p0": p0}
    many = {**one, "y": np.stack([y, y + 1]), "workers": 1}
    awkward = {"model": model, "jac": model_jac, "sigma": x, "nan_policy": "omit", "retry": True}
    awkward |= {"bounds": (-9, 9), "loss": "huber"}
    yield "fit", Call(mp.fit, one)
    yield "fit with options", Call(mp.fit, one | awkward)
    yield "fit_many", Call(mp.fit_many, many)
    awkward |= {"x": np.stack([x, x]), "x_per_fit": True}
    yield "fit_many with options", Call(mp.fit_many, many | awkward)
    # These forgive some exceptions of the model, so it is not among the arguments.
    fit, fit_many = functools.partial(mp.fit, model), functools.partial(mp.fit_many, model)
    lists = {"x": [x, x[1:]], "y": [y, 1j * y[1:]], "p0": p0, "x_per_fit": True, "workers": 1}
    images = {"x": np.stack([x, x + 1]), "y": np.tile(y, (9, 2, 1)), "p0": p0, "workers": 1}
    yield "fit with no start", Call(fit, {"x": x, "y": y})
    yield "fit_many of lists", Call(fit_many, lists)
    yield "fit_many of images", Call(fit_many, images | {"axis": (1, 2)})
    yield "solve_many", Call(mp.solve_many, {"fun": mp.compile(fun), "x0": np.ones((3, 2))})
    yield "compile", Call(mp.compile, {"model": model})
    for kind, result in ("FitResult", mp.fit(**one)), ("FitManyResult", mp.fit_many(**many)):
        yield f"{kind}.predict", Call(result.predict, {})
        yield f"{kind}.band", Call(result.band, {})
        yield f"{kind}.interval", Call(result.interval, {})
        yield f"{kind}.derive", Call(result.derive, {"function": product})
        yield f"{kind}.to_dataframe", Call(result.to_dataframe, {})
        yield f"{kind}.save", Call(_in_an_empty_folder()(result.save), {"path": "fits.npz"})
    saved = Path(__file__).parents[1] / "results" / "data" / "batch-1.npz"
    yield "load", Call(_in_an_empty_folder()(mp.load), {"path": saved})

    curve = {"f": model, "xdata": x, "ydata": y, "p0": p0}
    yield "compat.curve_fit", Call(compat.curve_fit, curve | {"maxfev": 600})
    yield "compat.curve_fit with bounds", Call(compat.curve_fit, curve | {"bounds": (-9, 9)})


def _compat():
    x0 = np.array([1.0, 2.0])
    yield "compat.fsolve", Call(compat.fsolve, {"func": fun, "x0": x0})
    yield "compat.leastsq", Call(compat.leastsq, {"func": fun, "x0": x0, "Dfun": jac})
    yield "compat.root", Call(compat.root, {"fun": fun, "x0": x0})
    # Its `workers` starts as many processes as it is told to, unless there is a Jacobian.
    given = {"fun": fun, "x0": x0, "jac": jac, "method": "lm"}
    yield "compat.least_squares", Call(compat.least_squares, given)


def _problems():
    yield "problems.equations", Call(problems.equations, {"problem": 9})
    yield "problems.least_squares", Call(problems.least_squares, {"problem": 1})
    rosenbrock, x = problems.equations(1), np.array([1.0, 2.0])
    yield "Problem.fun", Call(rosenbrock.fun, {"x": x})
    yield "Problem.jac", Call(rosenbrock.jac, {"x": x})
    yield "Problem.jac_row", Call(rosenbrock.jac_row, {"x": x, "i": 1})


@functools.cache
def calls():
    return dict([*_solvers(), *_kernels(), *_fits(), *_compat(), *_problems()])
