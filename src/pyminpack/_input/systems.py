"""The starts and the extra arguments of a batch of systems."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyminpack import _validate as check
from pyminpack._backend import backend
from pyminpack._input.containers import array_of, is_data_array, is_frame, is_instance, unmasked
from pyminpack._input.labels import Labels, is_labelled
from pyminpack._input.models import wants_jacobian
from pyminpack._input.predictors import is_plain
from pyminpack._input.rows import Rows, Shape
from pyminpack._native import NativeFunction
from pyminpack._options import MOST_UNKNOWNS, Options, solver_options
from pyminpack._validate import Array
from pyminpack._warn import warn


class Systems(NamedTuple):
    fun: Any
    jac: Any
    args: tuple[Any, ...]
    batch: Shape
    starts: Rows
    rows: dict[int, Rows]  # by position, the arguments that differ between systems
    settings: tuple[Options, Array | None, bool, bool]  # as the extension takes them
    conversions: list[str]  # what the function cannot do with its arguments as it gets them

    @contextlib.contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Add the conversions to an error that a function raises if it expects another type."""
        try:
            yield
        except (LookupError, AttributeError, TypeError) as error:
            for conversion in self.conversions:
                error.add_note(conversion)
            raise


def read_systems(
    fun: Any, x0: Any, args: Any, jac: Any, diag: Any, constants: Any, *tolerances: Any
) -> Systems:
    """``tolerances`` is (xtol, epsfcn, factor, maxfev)."""
    exact = wants_jacobian(jac, fun, "fun")
    args = check.extra_arguments(args)
    start = np.atleast_1d(unmasked(array_of(x0, "x0")))
    n = start.shape[-1]
    if not 0 < n <= MOST_UNKNOWNS:
        raise ValueError(
            f"x0 must have from 1 to {MOST_UNKNOWNS} unknowns; got shape {start.shape}"
        )
    own = {i: arg for i, arg in enumerate(args) if _varies(arg)}
    own = _matched(x0, start.ndim - 1, own)
    arrays = {i: unmasked(array_of(arg, f"args[{i}]")) for i, arg in own.items()}
    for i, array in arrays.items():
        if not is_plain(array):
            warn(
                f"args[{i}] holds integers beyond 2**53, which are rounded to float64. Subtract a "
                "common origin first, if their differences matter."
            )
    batch, rows = _per_system(start.shape[:-1], arrays)
    starts = Rows(start, batch, (n,), "x0")
    xtol, *others = tolerances
    settings = (
        solver_options(n, not exact, 0.0, xtol, 0.0, *others),
        None if diag is None else check.scales(diag, "diag", n),
        backend(None, constants)[1],
        exact,
    )
    if isinstance(fun, NativeFunction):
        if fun.m != n:
            raise ValueError(f"fun has {fun.m} residuals for the {n} unknowns of x0")
        if len(args) != len(rows) or (args and fun._raw[1]):
            raise TypeError(
                "args for a NativeFunction must all be arrays, and stand in for its data"
            )
    conversions = [note for i in own if (note := _conversion(args[i], arrays[i], f"args[{i}]"))]
    return Systems(fun, jac, args, batch, starts, rows, settings, conversions)


def _conversion(given: Any, array: Array, name: str) -> str | None:
    if is_frame(given):
        return (
            f"{name} is a DataFrame, and each system gets its part without the columns' names. "
            "Pass each column as an argument of its own, as in args=(table['a'], table['b'])."
        )
    if is_labelled(given):
        return (
            f"Each system gets its own part of {name}, as float64 and without labels. To give "
            "every system the whole of it, capture it in fun."
        )
    if array.dtype.kind in "biu":
        return (
            f"Each system gets its own part of {name}, as float64. Where fun needs an integer, "
            "as for an index, convert it with int()."
        )
    return None


def _varies(arg: Any) -> bool:
    if is_instance(arg, "xarray", "Dataset"):  # np.ndim raises, without naming the argument
        return True
    return isinstance(arg, list | range) or (hasattr(arg, "__array__") and bool(np.ndim(arg)))


def _matched(x0: Any, depth: int, args: dict[int, Any]) -> dict[int, Any]:
    """The labelled arguments in the order of x0, or else of the first that has labels."""
    labelled = {i: arg for i, arg in args.items() if is_labelled(arg)}
    if not labelled:
        return args
    first = min(labelled)
    owner, name = (x0, "x0") if depth and is_labelled(x0) else (labelled[first], f"args[{first}]")
    if not depth and all(map(is_data_array, labelled.values())):
        # With one start, the arguments' dimensions together shape the batch.
        owner = sys.modules["xarray"].broadcast(*labelled.values())[0]
    labels, axes = (
        Labels(owner, owner.ndim, name),
        tuple(range(min(depth or owner.ndim, owner.ndim))),
    )
    matched = dict(args)
    for i, arg in labelled.items():
        usual = [*axes, *[None] * arg.ndim][: arg.ndim]
        if is_data_array(arg) and labels.array is not None:
            if not {*arg.dims} & {labels.dims[axis] for axis in axes}:
                continue
            usual = [None] * arg.ndim
        matched[i] = labels.lay_out(arg, axes, f"args[{i}]", usual)[0]
    return matched


def _per_system(leading: Shape, arrays: dict[int, Any]) -> tuple[Shape, dict[int, Rows]]:
    depth = len(leading) or max((array.ndim for array in arrays.values()), default=0)
    batch = leading
    for i, array in arrays.items():
        try:
            batch = np.broadcast_shapes(batch, array.shape[:depth])
        except ValueError:
            raise ValueError(
                f"args[{i}] has shape {array.shape}, which does not begin with the batch's "
                f"{batch}. To give every system the whole array, capture it in fun"
            ) from None
    return batch, {i: Rows(a, batch, a.shape[depth:], f"args[{i}]") for i, a in arrays.items()}
