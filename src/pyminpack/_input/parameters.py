"""``p0``, ``bounds`` and ``fixed``, by position or by name."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyminpack import _validate as check
from pyminpack._input.by_name import (
    by_name,
    is_in_order,
    is_shuffled_in_another_case,
    labels_in,
    with_lmfit_settings,
)
from pyminpack._input.containers import array_of, is_data_array, is_lazy, is_pandas, unmasked
from pyminpack._input.layout import Layout
from pyminpack._input.rows import Shape
from pyminpack._input.signatures import Names, Signature, in_order, require_known, signature_of
from pyminpack._native import NativeFunction
from pyminpack._validate import Array
from pyminpack._warn import warn

_NUMBERS = frozenset([float, int, np.float64])


class Parameters(NamedTuple):
    """``start`` and the bounds have shape (n,), or batch dimensions in front of that."""

    names: Names
    start: Any  # 1 where it is missing
    lower: Any  # None without bounds
    upper: Any
    is_fixed: tuple[bool, ...]
    missing: tuple[bool, ...]  # which have no start
    positional: int  # how many the model takes by position; it takes the rest by name


def read_parameters(
    model: Any, p0: Any, bounds: Any, fixed: Any, layout: Layout | None, lazily: bool = False
) -> Parameters:
    signature = None if isinstance(model, NativeFunction) else signature_of(model)
    if bounds is None and fixed is None and is_plain_start(p0):
        names = _counted(signature, len(p0))
        none, start = (False,) * len(names), np.array(p0, np.float64)
        return Parameters(names, start, None, None, none, none, in_order(signature, names))
    return _Reader(signature, layout, lazily).read(*with_lmfit_settings(p0, bounds, fixed))


def is_plain_start(p0: Any) -> bool:
    if type(p0) is np.ndarray:
        return p0.ndim == 1 and p0.dtype.kind == "f"
    if type(p0) not in (list, tuple) or not _NUMBERS.issuperset(map(type, p0)):
        return False
    return bool(sum(map(abs, p0)) < 1e300) if int in map(type, p0) and p0 else True


def _counted(signature: Signature | None, n: int) -> Names:
    if n == 0:
        raise ValueError("p0 must hold at least one parameter")
    return tuple(f"p{j}" for j in range(n)) if signature is None else signature.counted(n)


def _is_flag(value: Any) -> bool:
    if is_data_array(value) or isinstance(value, np.ndarray | np.generic):
        return bool(value.dtype.kind == "b" and not value.ndim)
    return isinstance(value, bool)


def _lists_the_parameters(value: Any, layout: Layout | None) -> bool:
    """Whether it is a list whose items cannot be the rows of an array, one for each fit."""
    if type(value) not in (list, tuple) or _NUMBERS.issuperset(map(type, value)):
        return False
    if any(item is None for item in value):
        return True
    if layout is None or not layout.fits:
        return False
    are_numbers = [isinstance(item, Real) or getattr(item, "ndim", 1) == 0 for item in value]
    return not all(are_numbers) and (any(are_numbers) or layout.runs_along_fits(value[0]))


class _Reader:
    def __init__(self, signature: Signature | None, layout: Layout | None, lazily: bool) -> None:
        self._signature, self._layout, self._lazily = signature, layout, lazily
        self._names: Names = () if signature is None else signature.names
        self._aliases: dict[Any, str] = {}  # the labels of p0, if they are not the names

    def read(self, p0: Any, bounds: Any, fixed: Any) -> Parameters:
        held = (
            None
            if fixed is None or self._are_flags_in_order(fixed)
            else by_name(fixed, self._names)
        )
        values = {key: v for key, v in (held or {}).items() if not _is_flag(v)}
        given = {} if p0 is None else by_name(p0, self._names)
        if given and not (self._signature and self._signature.takes_any_name):
            given = None if self._is_in_order(p0) else given
        if given is None and not _lists_the_parameters(p0, self._layout):
            start = np.atleast_1d(self._array(p0, "p0", 1))
            self._names = _counted(self._signature, start.shape[-1])
            if is_shuffled_in_another_case(labels_in(p0), self._names):
                require_known(labels_in(p0), self._names, "p0")
            self._aliases = dict(zip(labels_in(p0), self._names, strict=False))
            given = {name: start[..., j] for j, name in enumerate(self._names)} if values else None
        elif given is None:
            self._names = _counted(self._signature, len(p0))
            given = dict(zip(self._names, p0, strict=True))
        else:
            self._names = self._named(given, held or {}, p0 is None, bounds, fixed)
        names, missing = self._names, (False,) * len(self._names)
        is_fixed = missing if fixed is None else self._fixed(fixed)
        if given is not None:
            held = self._renamed(values, "fixed")
            for name, value in held.items():
                if isinstance(value, float) and math.isnan(value):
                    raise ValueError(f"fixed[{name!r}] is nan; leave it out to fit that parameter")
            given = {**given, **held}
            columns = [self._start_of(given, *pair) for pair in zip(names, is_fixed, strict=True)]
            missing = tuple(column is None for column in columns)
            start = self._side_by_side(columns, 1.0, "p0", held)
        lower, upper = (None, None) if bounds is None else self._bounds(bounds)
        positional = in_order(self._signature, names)
        return Parameters(names, start, lower, upper, is_fixed, missing, positional)

    def _named(
        self,
        given: Mapping[Any, Any],
        held: Mapping[Any, Any],
        whole: bool,
        bounds: Any,
        fixed: Any,
    ) -> Names:
        """The parameters, when p0 names some of them or (``whole``) is left out."""
        if self._signature is not None:
            self._signature.named(held, "fixed")
            free = self._signature.unprompted() if whole or not given else []
            names = self._signature.named({**given, **held, **dict.fromkeys(free)}, "p0")
        elif whole:
            names = _counted(None, n) if (n := _count_from(bounds, fixed)) else ()
        elif all(isinstance(name, str) for name in given):
            names = tuple({**given, **held}) if given else ()
        else:
            raise TypeError("the keys of p0 must be names")
        if not names:
            raise ValueError(
                "the model does not say how many parameters it has; pass p0 with None for each "
                "that has no start, as in p0=[None] * 3"
            )
        return names

    def _start_of(self, given: Mapping[Any, Any], name: str, is_fixed: bool) -> Any:
        value = given.get(name)
        if value is None and is_fixed:
            value = None if self._signature is None else self._signature.defaults.get(name)
            if value is None:
                raise ValueError(f"fixed holds {name}, which has no value; give it one in p0")
        return value

    def _array(self, value: Any, name: str, own: int) -> Any:
        if self._layout is not None:
            value = self._layout.labelled_per_fit(value, name, own)
        return unmasked(array_of(value, name, lazily=self._lazily))

    def _is_in_order(self, value: Any) -> bool:
        known = self._aliases | {name: name for name in self._names}
        return is_in_order(value, self._names, known)

    def _are_flags_in_order(self, fixed: Any) -> bool:
        return self._is_in_order(fixed) and all(map(_is_flag, _items_of(fixed)))

    def _by_name(self, value: Any, argument: str) -> Mapping[Any, Any] | None:
        found = by_name(value, (*self._names, *self._aliases))
        return None if found is None else self._renamed(found, argument)

    def _renamed(self, values: Mapping[Any, Any], argument: str) -> dict[Any, Any]:
        renamed = {k if k in self._names else self._aliases.get(k, k): values[k] for k in values}
        require_known(renamed, self._names, argument)
        return renamed

    def _side_by_side(
        self, columns: list[Any], default: float, argument: str, held: Collection[str] = ()
    ) -> Any:
        """``held`` names the columns that come from ``fixed`` instead."""
        columns = [default if column is None else column for column in columns]
        if all(type(column) is float for column in columns):
            return np.array(columns)
        arrays = [
            self._array(column, f"{'fixed' if name in held else argument}[{name!r}]", 0)
            for name, column in zip(self._names, columns, strict=True)
        ]
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(self._names, arrays, strict=True))
            raise ValueError(
                f"the values of {argument} have shapes that differ: {shapes}"
            ) from None
        return np.stack([np.broadcast_to(a.astype(np.float64), shape) for a in arrays], axis=-1)

    def _bounds(self, bounds: Any) -> tuple[Any, Any]:
        named = None if isinstance(bounds, list | tuple) else self._by_name(bounds, "bounds")
        if named is None and hasattr(bounds, "_fields"):
            named = self._by_name(bounds, "bounds")
        if named is None:
            lower, upper = _pair(bounds, "bounds")
        else:
            pairs = {name: _pair(named[name], f"bounds[{name!r}]") for name in named}
            lower, upper = ({name: pair[k] for name, pair in pairs.items()} for k in (0, 1))
        lower, upper = self._side(lower, -math.inf), self._side(upper, math.inf)
        is_shared = lower.ndim == upper.ndim == 1 and not (is_lazy(lower) or is_lazy(upper))
        if is_shared and (lower == -math.inf).all() and (upper == math.inf).all():
            return None, None
        return lower, upper

    def _side(self, value: Any, none: float) -> Any:
        n = len(self._names)
        if not self._is_in_order(value):
            if (named := {} if value is None else self._by_name(value, "bounds")) is not None:
                return self._side_by_side([named.get(name) for name in self._names], none, "bounds")
            require_known(labels_in(value), self._names, "bounds")
        if _lists_the_parameters(value, self._layout) and len(value) == n:
            return self._side_by_side(list(value), none, "bounds")
        if type(value) in (list, tuple):
            value = [none if item is None else item for item in value]
        if is_data_array(value) and not value.ndim:
            value = value.data
        side = self._array(value, "bounds", 1)
        if side.shape[-1:] not in ((), (1,), (n,)):
            raise ValueError(
                f"bounds has {side.shape[-1]} values on one side, for {n} parameters; "
                "the form is (lower, upper)"
            )
        return np.broadcast_to(side, (*side.shape[:-1], n))

    def _fixed(self, fixed: Any) -> tuple[bool, ...]:
        names = self._names
        by_position = self._are_flags_in_order(fixed)
        if not by_position and (named := self._by_name(fixed, "fixed")) is not None:
            _refuse_unclear_values(named, names, fixed)
            return tuple(n in named and (not _is_flag(named[n]) or bool(named[n])) for n in names)
        items = _items_of(fixed)
        if not (by_position or all(isinstance(item, str) for item in items)):
            require_known(labels_in(fixed), names, "fixed")
        if items and all(map(_is_flag, items)):
            if len(items) != len(names):
                raise ValueError(f"fixed has {len(items)} flags for {len(names)} parameters")
            return tuple(map(bool, items))
        if any(map(_is_flag, items)):
            raise TypeError("fixed mixes flags with other items; give flags, names or positions")
        require_known([item for item in items if isinstance(item, str)], names, "fixed")
        places = [
            names.index(item) if isinstance(item, str) else check.integer(item, "an item of fixed")
            for item in items
        ]
        for j in places:
            if not -len(names) <= j < len(names):
                raise ValueError(
                    f"fixed holds the position {j}, but there are {len(names)} parameters"
                )
        if not any(isinstance(item, str) for item in items):
            _refuse_flags_as_positions(places, len(names))
        return tuple(j in places or j - len(names) in places for j in range(len(names)))


def _items_of(fixed: Any) -> list[Any]:
    if isinstance(fixed, str):
        return [fixed]
    fixed = fixed.compute() if is_lazy(fixed) else fixed
    if check.is_masked(fixed) and np.any(fixed.mask):
        raise ValueError("fixed has masked items; give every flag, or a list of names")
    if getattr(fixed, "size", 0) > 1 << 20:
        raise ValueError(f"fixed has {fixed.size} items; give one for each parameter at most")
    try:
        return list(fixed.to_numpy() if is_pandas(fixed) or is_data_array(fixed) else fixed)
    except TypeError:
        raise TypeError(f"fixed must be a list of names, not {type(fixed).__name__}") from None


def _refuse_flags_as_positions(places: list[int], n: int) -> None:
    if len(places) == n > 1 and {*places} <= {0, 1}:
        remedy = "Give flags as True and False, or list the parameters by name"
        if len({*places}) < n:
            raise ValueError(f"fixed={places} could be positions or flags. {remedy}")
        warn(f"fixed={places} is read as positions, not flags, so nothing is fitted. {remedy}.")


def _refuse_unclear_values(named: Mapping[Any, Any], names: Names, fixed: Any) -> None:
    kinds = {name: np.asarray(v).dtype.kind for name, v in named.items() if type(v) is list}
    kinds |= {name: v.dtype.kind for name, v in named.items() if getattr(v, "ndim", 0)}
    if "b" in kinds.values():
        raise ValueError(
            "fixed cannot have a flag for each fit; fit each group of curves by itself"
        )
    is_whole = len(named) == len(names) and getattr(fixed, "ndim", 0) == 1
    if is_whole and fixed.dtype.kind in "iu" and all(int(v) in (0, 1) for v in named.values()):
        raise ValueError(
            "fixed holds only 0 and 1, which could be values or flags. Give flags as True and "
            "False, and values as floats"
        )


def _pair(value: Any, argument: str) -> tuple[Any, Any]:
    """(lower, upper), where None is no bound."""
    if not is_pandas(value) and hasattr(value, "lb") and hasattr(value, "ub"):  # SciPy's Bounds
        return value.lb, value.ub
    try:
        lower, upper = value.to_numpy() if is_pandas(value) else value
    except (TypeError, ValueError) as error:
        is_listed = argument == "bounds" and isinstance(value, list | tuple)
        remedy = "; for a pair for each parameter, pass a dict of them by name" if is_listed else ""
        raise type(error)(f"{argument} must be a pair, (lower, upper){remedy}") from None
    return lower, upper


def _count_from(bounds: Any, fixed: Any) -> int:
    """The number of parameters, if a side of bounds or a list of flags has one item for each."""
    sides = () if bounds is None or isinstance(bounds, Mapping) else _pair(bounds, "bounds")
    counts = [np.shape(side)[-1] for side in sides if np.ndim(side)]
    if isinstance(fixed, list | tuple) and all(map(_is_flag, fixed)):
        counts.append(len(fixed))
    return max(counts, default=0)


def outside(start: Array, lower: Array, upper: Array) -> Any:
    """Flags on the starts that are not between their bounds. A NaN start is let through."""
    return ~(lower <= upper) | (start < lower) | (start > upper)


def refuse_outside(names: Names, start: Array, lower: Array, upper: Array, where: str) -> None:
    """For one fit, which ``where`` names."""
    if not (bad := outside(start, lower, upper)).any():
        return
    j = int(bad.argmax())
    value, low, high = start[j], lower[j], upper[j]
    if not low <= high:
        remedy = "" if low > high else ". For no bound, write -inf or inf"
        raise ValueError(
            f"bounds of {names[j]} must have lower <= upper; got ({low}, {high}){where}{remedy}"
        )
    raise ValueError(f"p0 is outside bounds{where}: {names[j]} = {value} is not in [{low}, {high}]")


def sample_of(parameters: Parameters) -> tuple[Array, Any, Any]:
    """The first fit's start and bounds, with stand-ins for what is lazy or empty."""

    def first(array: Any, default: float) -> Array:
        if array is None or is_lazy(array) or not array.size:
            return np.full(len(parameters.names), default)
        return np.array(array[(0,) * (array.ndim - 1)], np.float64)

    lower, upper = first(parameters.lower, -math.inf), first(parameters.upper, math.inf)
    start = with_placeholders(first(parameters.start, 1), parameters.missing, lower, upper)
    return start, lower, upper


def require_proper_start(parameters: Parameters, batch: Shape | None) -> None:
    """Refuse what is wrong for every fit. ``batch`` is None for a single one."""
    names, start, lower, upper = parameters[:4]
    if batch is None and start.ndim > 1:
        raise ValueError(f"p0 has shape {start.shape}; for a start per curve, use fit_many")
    if start.ndim == 1 and not is_lazy(start) and not math.isfinite(sum(start.tolist())):
        check.finite_vector(start, "p0")
    if lower is None:
        return
    if batch is None and (shape := max(lower.shape, upper.shape, key=len))[:-1]:
        raise ValueError(f"bounds has shape {shape}; for bounds per curve, use fit_many")
    if any(map(is_lazy, (start, lower, upper))):
        return
    is_plain = start.ndim == lower.ndim == upper.ndim == 1 and True not in parameters.missing
    value, low, high = (start, lower, upper) if is_plain else sample_of(parameters)
    if np.count_nonzero((low <= value) & (value <= high)) == len(names):
        return

    def is_shared(array: Array, j: int) -> bool:
        column = array[..., j]
        if array.ndim == 1 or math.prod(batch or ()) < 2:
            return array.ndim == 1
        return bool((column == column.flat[0]).all() or np.isnan(column).all())

    for j in np.flatnonzero(outside(value, low, high)).tolist():
        is_box = low[j] <= high[j]
        if is_shared(lower, j) and is_shared(upper, j) and (not is_box or is_shared(start, j)):
            refuse_outside(names[j:], value[j:], low[j:], high[j:], "")


def with_placeholders(start: Array, missing: tuple[bool, ...], lower: Array, upper: Array) -> Array:
    """Starts in which each missing one lies inside its bounds, so that the model can be tried."""
    with np.errstate(all="ignore"):
        above, below = lower + np.maximum(abs(lower), 1), upper - np.maximum(abs(upper), 1)
        inside = np.where(
            np.isinf(upper), above, np.where(np.isinf(lower), below, lower / 2 + upper / 2)
        )
    return np.where(np.array(missing) & ~((lower < start) & (start < upper)), inside, start)
