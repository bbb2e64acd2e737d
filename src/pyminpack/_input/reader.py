"""The one reader: whatever the caller has becomes a `Problem`."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyminpack import _validate as check
from pyminpack._input import lists, own_x
from pyminpack._input.axes import point_axes, warn_if_transposed
from pyminpack._input.containers import array_of, is_lazy
from pyminpack._input.curves import Arrays, Curves, One, Ragged, Stack
from pyminpack._input.layout import Layout
from pyminpack._input.models import Model, ModelReader, wants_jacobian
from pyminpack._input.observations import Rules, require_usable
from pyminpack._input.parameters import Parameters, read_parameters, require_proper_start, sample_of
from pyminpack._input.predictors import Predictor, as_float64
from pyminpack._input.problem import Block, Problem
from pyminpack._input.rows import plain
from pyminpack._input.settings import NAN_POLICIES, Settings, require_size, settings
from pyminpack._input.trials import trial_point
from pyminpack._input.units import CommonUnit, SpreadOf, Units, unit_of
from pyminpack._native import NativeFunction

_FLOAT64 = np.dtype(np.float64)
_FIRST = slice(0, 1)


class Arguments(NamedTuple):
    """Those that `fit` and `fit_many` share, as given."""

    model: Any
    x: Any
    y: Any
    p0: Any
    jac: Any
    sigma: Any
    bounds: Any
    fixed: Any
    nan_policy: Any
    search: Any
    f_scale: Any
    # absolute_sigma, loss, retry, refine, diag, constants, ftol, xtol, gtol, epsfcn, factor, maxfev
    options: tuple[Any, ...]


def read_fit(given: Arguments) -> tuple[Problem, Block]:
    """One curve, which is all of y."""
    if (found := _plainest(given)) is not None:
        return found
    given = _in_one_order(given)
    reader = _Reader(given)
    y = reader.y(False)
    y = y.reshape(1) if not y.ndim else y
    axes = tuple(range(y.ndim))
    problem = reader.stack(y, Layout(y.shape, axes, given.y))
    block = problem.block(_FIRST)
    if given.nan_policy == "omit" and not problem.model.is_complex:  # infinities remain
        require_usable(block.y, block.keep, problem.rules.counts, problem.where(_FIRST))
    return problem, block


def read_fits(given: Arguments, axis: Any, dim: Any, x_per_fit: Any) -> Problem:
    given = _in_one_order(given)
    per_fit, items = check.flag(x_per_fit, "x_per_fit"), lists.items_of(given.y)
    if items is not None and axis is None and (xs := lists.x_from_labels(items, given.x)):
        given, per_fit = given._replace(x=xs), True
    lists.require_paired(given.y, given.x, given.sigma, per_fit)
    if items is not None and lists.is_ragged(items):
        return _Reader(given).ragged(items, axis, dim, per_fit)
    if items is not None and per_fit and axis != 0:
        given = given._replace(sigma=lists.sigma_at_every_point(given.sigma, items))
    reader = _Reader(given)
    y = reader.y(True)
    if is_lazy(y) and np.isnan(y.shape).any():
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    axes = point_axes(given.y, y.ndim, given.x, axis, dim, per_fit)
    if dim is None:
        warn_if_transposed(axes, y.shape)
    return reader.stack(y, Layout(y.shape, axes, given.y), per_fit, in_batch=True)


def _in_one_order(given: Arguments) -> Arguments:
    y, x, sigma = lists.with_dimensions_in_one_order(given.y, given.x, given.sigma)
    return given._replace(y=y, x=x, sigma=sigma)


def _plainest(given: Arguments) -> tuple[Problem, Block] | None:
    """What the steps below come to for finite float64 vectors, without their cost."""
    x, y, sigma = given.x, given.y, given.sigma
    if not are_plain_vectors(x, y, sigma) or (read := read_plain_options(given)) is None:
        return None
    if np.count_nonzero(np.isfinite(y)) < y.size:
        return None
    parameters = read[0]
    require_size(y.size, len(parameters.names), parameters.is_fixed.count(False))
    require_proper_start(parameters, None)
    arrays = x.copy(), y.copy(), None if sigma is None else sigma.copy()
    return plain_problem(given.model, given.jac, given.nan_policy, *arrays, *read)


def are_plain_vectors(x: Any, y: Any, sigma: Any) -> bool:
    """Whether they are float64 vectors, with no NaN in x and nothing wrong with sigma."""
    for array in (x, y) if sigma is None else (x, y, sigma):
        if type(array) is not np.ndarray or array.dtype is not _FLOAT64 or array.ndim != 1:
            return False
    # These two methods are quick, and find the first NaN if there is one.
    if not (0 < y.size < 1 << 24 and x.size) or math.isnan(x.item(x.argmax())):
        return False
    return sigma is None or (sigma.size == y.size and sigma.item(sigma.argmin()) > 1e-300)


def read_plain_options(given: Arguments) -> tuple[Parameters, Settings] | None:
    """All but the data, if that can go to the engine as it is."""
    model, _, _, p0, jac, sigma, bounds, fixed, nan_policy, search, f_scale, options = given
    if type(f_scale) is not float or type(nan_policy) is not str:
        return None
    exact = wants_jacobian(jac, model, "model")
    parameters = read_parameters(model, p0, bounds, fixed, None)
    chosen = settings(parameters.is_fixed, exact, sigma is not None, f_scale, *options)
    if (
        nan_policy not in NAN_POLICIES or parameters.positional < len(parameters.names)
        or True in parameters.missing or search is not False or chosen.counts_events
    ):  # fmt: skip
        return None
    return parameters, chosen


def plain_problem(
    model: Any, jac: Any, nan_policy: str, x: Any, y: Any, sigma: Any, parameters: Parameters,
    chosen: Settings,
) -> tuple[Problem, Block]:  # fmt: skip
    """From what those two functions accept. It keeps the arrays, so they must be copies."""
    _, start, lower, upper = parameters[:4]
    y, start = y[None], np.array(start, np.float64, ndmin=2)
    sigma, weights = (None, None) if sigma is None else (sigma[None], 1 / sigma[None])
    if lower is not None:
        lower, upper = np.array([lower], np.float64), np.array([upper], np.float64)
    problem = Problem(
        Model(model, jac, model, model, jac), Predictor((x,)), parameters, chosen, False,
        One(Arrays(y, sigma, start, lower, upper, ())), Rules(nan_policy),
    )  # fmt: skip
    return problem, Block(y, None, weights, None, start, lower, upper, (), (y.size,))


class _Reader:
    def __init__(self, given: Arguments) -> None:
        self._given, self._unit = given, CommonUnit()
        self._exact = wants_jacobian(given.jac, given.model, "model")
        check.choice(given.nan_policy, "nan_policy", NAN_POLICIES)
        self._omit = given.nan_policy == "omit"
        self._search = check.flag(given.search, "search")

    def y(self, lazily: bool) -> Any:
        return array_of(self._given.y, "y", self._unit, lazily, complex_too=True)

    def _settings(self, parameters: Parameters, is_complex: bool) -> Settings:
        given, f_scale = self._given, self._given.f_scale
        if unit_of(f_scale) is not None:
            units = SpreadOf(self._unit) if given.sigma is None else Units()
            f_scale = array_of(f_scale, "f_scale", units)
        has_sigma = given.sigma is not None
        chosen = settings(parameters.is_fixed, self._exact, has_sigma, f_scale, *given.options)
        if is_complex and chosen.counts_events:
            raise ValueError("loss='poisson' needs counts, but y is complex")
        return chosen

    def _model_reader(self, parameters: Parameters, shape: tuple[int, ...], y: Any) -> ModelReader:
        given = self._given

        def point() -> Any:
            return trial_point(*sample_of(parameters))

        is_complex = y.dtype.kind == "c"
        return ModelReader(given.model, given.jac, parameters, point, shape, is_complex, self._unit)

    def _problem(
        self, model: Model, x: Predictor, parameters: Parameters, chosen: Settings, curves: Curves,
        layout: Layout, **rules: Any,
    ) -> Problem:  # fmt: skip
        labels = None if isinstance(curves, One) else layout.labels.of_batch(layout.fits)
        return Problem(
            model, x, parameters, chosen, self._search or True in parameters.missing, curves,
            Rules(self._given.nan_policy, chosen.counts_events, **rules), labels,
        )  # fmt: skip

    def stack(
        self, y: Any, layout: Layout, per_fit: bool = False, in_batch: bool = False
    ) -> Problem:
        given, lazily, is_complex = self._given, is_lazy(y), y.dtype.kind == "c"
        x, per_fit = layout.labelled_x(given.x, per_fit)
        parameters = read_parameters(
            given.model, given.p0, given.bounds, given.fixed, layout, lazily
        )
        chosen, m = self._settings(parameters, is_complex), math.prod(layout.shape)
        require_size(m * (1 + is_complex), len(parameters.names), parameters.is_fixed.count(False))
        require_proper_start(parameters, layout.batch if in_batch else None)
        sigma, covariance = self._sigma(layout, in_batch, lazily, is_complex)
        sigma_shape = () if sigma is None else sigma.shape
        sigma = None if sigma is None else layout.sigma_like_y(sigma, is_complex)

        reader, lacking = self._model_reader(parameters, layout.shape, y), None
        if per_fit:
            own = own_x.of_stack(reader, x, layout, self._omit, lazily)
            predictor, sample, own_arrays = own.predictor, own.sample, tuple(own.arrays)
        else:
            if given.x is None and x is not None and layout.labels.array is None:
                x = reader.labels_or_none(x)
            predictor, lacking = reader.shared(x, self._omit)
            sample, own_arrays = predictor.of, ()
            reader.require_shared(predictor, layout)
        labels = layout.labels
        dims = () if labels.array is None else tuple(labels.dims[axis] for axis in layout.points)
        is_empty = per_fit and 0 in layout.batch
        model = reader.model(None if is_empty else sample, dims)

        arrays = Arrays(layout.batch_first(y), sigma, *parameters[1:4], own_arrays)
        curves: Curves
        if in_batch:
            curves = Stack(arrays, layout, sigma_shape)
        else:
            start, lower, upper = (a if a is None else plain(a[None]).copy() for a in arrays[2:5])
            own_sigma = None if sigma is None else sigma[None].copy()
            curves = One(Arrays(y[None].copy(), own_sigma, start, lower, upper, ()), sigma_shape)
        is_shared = sigma is None or _is_shared(sigma, sigma_shape, layout)
        return self._problem(
            model, predictor, parameters, chosen, curves, layout, lacking=lacking,
            fills_gaps=reader.fills_gaps, sigma_is_shared=is_shared, covariance=covariance,
        )  # fmt: skip

    def _sigma(self, layout: Layout, in_batch: bool, lazily: bool, is_complex: bool) -> Any:
        """The standard deviations, or else the covariance matrix of one curve."""
        if self._given.sigma is None:
            return None, None
        sigma, m = layout.labelled_sigma(self._given.sigma), math.prod(layout.shape) << is_complex
        is_matrix = not in_batch and getattr(sigma, "shape", None) == (m, m) != layout.shape
        sigma = array_of(sigma, "sigma", SpreadOf(self._unit, is_matrix), lazily, is_complex)
        if in_batch or sigma.shape != (m, m) or sigma.shape == layout.shape:
            return sigma, None
        return None, check.real_array(sigma, "sigma").copy()

    def ragged(self, items: list[Any], axis: Any, dim: Any, per_fit: bool) -> Problem:
        given, count = self._given, len(items)
        ys = lists.arrays_of(items, "y", self._unit, complex_too=True)
        ndim, shapes = ys[0].ndim, {y.shape for y in ys}
        if not ndim or any(len(shape) != ndim for shape in shapes):
            raise ValueError("the items of y must be curves, all with as many dimensions")
        if point_axes(given.y, 1 + ndim, None, axis, dim, True) != tuple(range(1, 1 + ndim)):
            raise ValueError(
                "the items of y have different shapes, so each must be one whole curve; pass "
                f"axis={tuple(range(1, 1 + ndim))}"
            )
        if not per_fit:
            raise ValueError(
                "the curves of y have different lengths, so each needs its own x; pass a list of "
                "them, with x_per_fit=True"
            )
        if isinstance(given.model, NativeFunction):
            raise ValueError("the curves of y have different lengths, but model has a fixed m")
        layout = Layout((count,), (), given.y)
        parameters = read_parameters(given.model, given.p0, given.bounds, given.fixed, layout)
        is_complex = any(dtype.kind == "c" for dtype in {y.dtype for y in ys})
        chosen = self._settings(parameters, is_complex)
        require_size(max(map(math.prod, shapes)) << is_complex, len(parameters.names), 0)
        require_proper_start(parameters, layout.batch)
        sigma = layout.item_for_each_fit(given.sigma, "sigma")
        if sigma is not None:
            sigma = lists.sigma_of_each(sigma, ys, SpreadOf(self._unit), is_complex)

        first = next((i for i, y in enumerate(ys) if y.size >= len(parameters.names)), 0)
        reader = self._model_reader(parameters, ys[first].shape, np.zeros(0, "dD"[is_complex]))
        own = own_x.of_lists(reader, layout.item_for_each_fit(given.x, "x"), ys, first, self._omit)
        curves = Ragged(Arrays(ys, sigma, *parameters[1:4], tuple(own.arrays)))
        for fit in curves.unmatched():
            inputs = tuple(as_float64(items[fit]) for items in own.arrays)
            reader.require_matching(own.predictor.of(inputs), ys[fit].shape, fit)
        return self._problem(
            reader.model(own.sample, (), is_ragged=True), own.predictor, parameters, chosen, curves,
            layout,
            fills_gaps=reader.fills_gaps, sigma_is_shared=type(sigma) is not list,
        )  # fmt: skip


def _is_shared(sigma: Any, given_shape: tuple[int, ...], layout: Layout) -> bool:
    """In a batch of one, that depends on whether it was given the batch's dimensions."""
    if math.prod(layout.batch) == 1:
        return len(given_shape) <= len(layout.points)
    return math.prod(sigma.shape[: len(layout.batch)]) == 1
