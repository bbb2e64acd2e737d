"""Wrappers that give every model one form: ``model(x, *p)``, returning real values like y's.

They are plain closures over NumPy's functions, so that the tracer follows them.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pyminpack._input.containers import is_data_array
from pyminpack._input.gaps import at_points, shortened
from pyminpack._input.rows import Shape
from pyminpack._input.signatures import Names, function_of
from pyminpack._input.units import in_unit_of, unit_of

Function: TypeAlias = Callable[..., Any]


def by_keyword(given: Function, names: Names, positional: int) -> Function:
    model, keywords = function_of(given), names[positional:]

    def called_by_keyword(x: Any, *p: Any) -> Any:
        return model(x, *p[:positional], **dict(zip(keywords, p[positional:], strict=True)))

    return called_by_keyword


def without_labels(given: Function, one: Any, dims: tuple[Any, ...]) -> Function:
    """For a model that returns a quantity or a DataArray. ``one`` and ``dims`` are y's."""
    model = function_of(given)

    def bare_values(x: Any, *p: Any) -> Any:
        values = model(x, *p)
        if is_data_array(values):
            values = (values.transpose(*dims) if {*values.dims} == {*dims} else values).data
        return values if unit_of(values) is None else in_unit_of(one, values)

    return bare_values


def reshaped(given: Function, shape: Shape) -> Function:
    """For a model that returns an image flattened."""
    model = function_of(given)

    def shaped_like_y(x: Any, *p: Any) -> Any:
        return np.reshape(model(x, *p), shape)

    return shaped_like_y


def in_parts(given: Function, shape: Shape | None) -> Function:
    """The real parts and then the imaginary ones. ``shape`` is y's, if the model's is smaller."""
    model = function_of(given)

    def real_then_imaginary(x: Any, *p: Any) -> Any:
        values = model(x, *p) if shape is None else np.broadcast_to(model(x, *p), shape)
        return np.concatenate([np.ravel(np.real(values)), np.ravel(np.imag(values))])

    return real_then_imaginary


def jacobian_in_parts(jac: Function) -> Function:
    def real_then_imaginary(x: Any, *p: Any) -> Any:
        slopes = np.asarray(jac(x, *p))
        slopes = slopes.reshape(-1, len(p)) if slopes.shape[-1:] == (len(p),) else slopes
        return np.concatenate([slopes.real, slopes.imag])

    return real_then_imaginary


def present_in(x: Any, shape: Shape) -> Any:
    """Flags on the points at which no array of x is NaN."""
    present = np.ones(math.prod(shape), bool)
    for leaf in x if type(x) is tuple else (x,):
        if (missing := at_points(np.isnan(leaf)[None], shape)) is not None:
            present &= ~missing[0]
    return present


def short_x(x: Any, present: Any, shape: Shape) -> Any:
    if type(x) is tuple:
        return tuple(shortened(leaf, present, shape) for leaf in x)
    return shortened(x, present, shape)


def over_gaps(given: Function, every: Shape | None, of_slopes: bool = False) -> Function:
    """Calls the model at the points whose x is there. Each gap repeats a neighbour's value.

    ``every`` is the shape of every curve. Without one, a curve is as long as x's longest side.
    """
    model = function_of(given)

    def at_present_points(x: Any, *p: Any) -> Any:
        leaves = x if type(x) is tuple else (x,)
        shape = every or (max(length for leaf in leaves for length in leaf.shape),)
        present = present_in(x, shape)
        if present.all() or not present.any():
            return model(x, *p)
        values = model(short_x(x, present, shape), *p)
        spread = values[np.maximum(np.cumsum(present) - 1, 0)]
        return spread if of_slopes else spread.reshape(shape)

    return at_present_points
