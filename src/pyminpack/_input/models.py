"""Settling which x the model sees, and how it is called."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyminpack import _validate as check
from pyminpack._callbacks import returned_curve
from pyminpack._input import adapters, columns, gaps, predictors
from pyminpack._input.containers import Mask, is_frame, is_pandas
from pyminpack._input.labels import is_shuffled, only_counts
from pyminpack._input.layout import Layout
from pyminpack._input.parameters import Parameters
from pyminpack._input.predictors import Inputs, Predictor
from pyminpack._input.rows import Shape
from pyminpack._input.trials import Answer, ask, gaps_matter, with_trial_gaps
from pyminpack._input.units import CommonUnit, is_scaled_number, unit_of
from pyminpack._input.unlabelled import as_arrays, needs_labels
from pyminpack._native import NativeFunction
from pyminpack._validate import Array
from pyminpack._warn import warn

Form: TypeAlias = Callable[[Any], Any]  # from x as given, what the model sees

_GAPS = (
    "x has gaps and the model mixes its points, so each curve is evaluated at its own length; "
    "pass the curves as lists without their gaps"
)
_OBJECTS = "each fit's x is an object that the model needs whole; pass plain arrays"


class Model(NamedTuple):
    given: Any  # as the caller passed it
    given_jac: Any
    predict: Any  # model(x, *p) at any x, without labels or units
    values: Any  # model(x, *p) at the data's x: real, and shaped like a curve of a Block
    jac: Any  # None, "exact", or the Jacobian of ``values``
    is_complex: bool = False
    needs_python: str | None = None  # why it is not to be traced
    drops_labels: bool = False  # whether what it returns is matched to the labels or unit of y


def wants_jacobian(jac: Any, model: Any, name: str) -> bool:
    """Check the model and ``jac``."""
    native = isinstance(model, NativeFunction)
    if not native:
        check.function(model, name)
    if jac is None:
        return False
    if isinstance(jac, str):
        check.choice(jac, "jac", ("exact",))
    elif native:
        raise TypeError("jac must be None or 'exact': a NativeFunction gives its own Jacobian")
    elif not callable(jac):
        raise TypeError(f"jac must be None, 'exact' or callable, not {type(jac).__name__}")
    return True


class Choice(NamedTuple):
    """What the model is to see of x, and what it answered to that."""

    form: Form | None  # None for float64 arrays
    answer: Answer

    @property
    def as_given(self) -> bool:
        return self.form is not None


def _best_form(call: Callable[[Any], Answer], x: Any) -> Choice:
    """Narrow numbers inside x are widened like a plain array's, unless the model needs them."""
    if not predictors.has_large_integers(x):
        if (answer := call(predictors.widened(x))).values is not None:
            return Choice(predictors.widened, answer)
        return Choice(predictors.as_given, call(predictors.as_given(x)))
    # Such integers wrap round in a product, and are rounded in float64. Long doubles arbitrate.
    widest = functools.partial(predictors.widened, dtype=np.longdouble)
    given, truth = call(predictors.as_given(x)), call(widest(x))
    if given.values is None or truth.values is None or given.is_near(truth):
        return Choice(predictors.as_given, given)
    rounded = call(predictors.widened(x))
    return Choice(predictors.widened, rounded) if rounded.is_near(truth) else Choice(widest, truth)


def _labelled_or_not(call: Callable[[Any], Answer], x: Any) -> Choice:
    """x as given, or with arrays for those of its parts that are only numbers and labels."""
    given, arrays = _best_form(call, x), as_arrays(x)
    if arrays is x:
        return given
    form, bare = _best_form(call, arrays)
    assert form is not None
    if needs_labels(call, x, given.answer, form(arrays), bare):
        return given
    return Choice(None if predictors.is_plain(arrays) else functools.partial(_bare, form), bare)


def _bare(form: Form, x: Any) -> Any:
    return form(as_arrays(x))


def _needs_units(given: Answer, bare: Answer, y_one: Any) -> bool:
    """Whether the model is to see x and not its float64 numbers. ``y_one`` has the unit of y."""
    if bare.values is None:
        return True
    if given.finite < bare.finite or given.in_unit_of(y_one).equals(bare.in_unit_of(y_one)):
        return False
    if bare.quantity is not None or not given.equals(bare):
        return True
    warn(
        f"the model names no unit, but gives {unit_of(given.quantity)} from x, and y is in "
        f"{unit_of(y_one)}. It is fitted to the bare numbers, so its parameters hold the factor "
        "between the two. Pass plain numbers if that is meant, or else convert y to that unit."
    )
    return False


def _takes_radians(
    call: Callable[[Any], Answer], arrays: Any, scaled: list[bool], bare: Answer
) -> bool:
    """Whether the model repeats after whole turns of 2π, and so cannot be written for degrees."""
    turns = 4 * np.pi * np.array(scaled)  # two, for the sake of half angles
    if type(arrays) is tuple:
        turned = call(tuple(leaf + turn for leaf, turn in zip(arrays, turns, strict=True)))
    else:
        turned = call((arrays.T + turns).T)
    return turned.is_near(bare, 1e-9)


def _remedy_for(x: Any) -> str:
    """For an x that is not numbers, and on which the model fails."""
    if isinstance(x, str):
        return "Pass the values themselves; x can be a name only if y is a DataArray"
    if is_frame(x) or getattr(getattr(x, "dtype", None), "names", None):
        return "Mend the model, or pass only the columns of numbers that it needs"
    return (
        "Convert x to numbers first. For text, use np.array(x, float); for an array of times, "
        "(x - x.min()) / np.timedelta64(1, 's') gives seconds"
    )


def choose_x(
    call: Callable[[Any], Answer], x: Any, converted: Callable[[], Any],
    units: Sequence[CommonUnit], y_one: Any = None,
) -> Choice:  # fmt: skip
    """For an x that is more than plain numbers. ``converted`` makes its float64 form, or raises."""
    form, given = _labelled_or_not(call, x)
    try:
        arrays = converted()
    except (TypeError, ValueError) as error:
        if given.values is not None:
            return Choice(form or functools.partial(_bare, predictors.widened), given)
        raise type(error)(
            f"{error}, and the model fails on x as given ({given.error!r}). {_remedy_for(x)}"
        ) from given.error
    if form is None:
        return Choice(None, given)
    scaled = [unit.one is not None and is_scaled_number(unit.one) for unit in units]
    if _needs_units(given, other := call(arrays), y_one):
        takes_both = other.finite > 0 and other.quantity is None
        if any(scaled) and takes_both and not _takes_radians(call, arrays, scaled, other):
            warn(
                "x has a unit that changes what its numbers mean, such as degrees or percent. The "
                "model is given the unit, so it reads 180 degrees as 3.14 and 50% as 0.5. If that "
                "is meant, convert x to radians or fractions; if not, pass its bare numbers."
            )
        return Choice(form, given)
    if given.values is None and any(scaled):
        warn(
            "x has a unit that changes what its numbers mean, such as degrees, but the model "
            f"fails on it ({given.error!r}) and sees the bare numbers. Convert x first, to "
            "plain numbers in the unit that the model expects; np.sin expects radians."
        )
    return Choice(None, other)


class ModelReader:
    """Builds a `Model` in steps. ``point`` gives parameters at which the model may be tried."""

    def __init__(
        self, model: Any, jac: Any, parameters: Parameters, point: Callable[[], Array],
        shape: Shape, is_complex: bool, y_unit: CommonUnit,
    ) -> None:  # fmt: skip
        self._y_unit = y_unit
        self._given, self._shape, self._is_complex = (model, jac), shape, is_complex
        self._point = functools.cache(point)
        self._is_native = isinstance(model, NativeFunction)
        if (positional := parameters.positional) < len(parameters.names):
            model = adapters.by_keyword(model, parameters.names, positional)
            jac = adapters.by_keyword(jac, parameters.names, positional) if callable(jac) else jac
        self._model, self._jac = model, jac
        self._answer: Answer | None = None
        self._needs_python: str | None = None
        self.fills_gaps = True

    def _ask(self, x: Any, shape: Shape | None = None) -> Answer:
        x = predictors.copied(x)
        return ask(self._model, x, self._point(), shape or self._shape, self._is_complex)

    def _choose(
        self, x: Any, converted: Callable[[], Any], units: Sequence[CommonUnit]
    ) -> Form | None:
        if self._is_native:
            converted()
            return None
        form, self._answer = choose_x(self._ask, x, converted, units, self._y_unit.one)
        if form is not None and is_pandas(x) and is_shuffled(self._answer.labels, x.index):
            raise ValueError(
                "model returns the rows of x in another order. To pair them with y by label, "
                "return result.reindex(x.index); to pair them by position, return result.to_numpy()"
            )
        return form

    def try_on(self, shape: Shape) -> None:
        """Among curves of different shapes, that of the one whose x is tried from now on."""
        self._shape = shape

    def labels_or_none(self, labels: Any) -> Any:
        """For x=None beside a table: its labels, unless the model makes something else of None."""
        if self._is_native or (without := self._ask(None)).finite < 1:
            return labels
        if (other := self._ask(predictors.widened(labels))).is_near(without):
            return labels
        if other.values is not None and not only_counts(labels):
            warn(
                "x=None could stand for the labels of y, but the model also takes None itself, and "
                "is given that. Pass the labels as x if they are meant, or else y.to_numpy()."
            )
        return None

    def shared(self, x: Any, omit: bool) -> tuple[Predictor, Mask | None]:
        """An x that all fits share, copied, and the points that it lacks."""
        if not predictors.holds_numbers(x):
            # In version 0.1 such an x was not looked into, so a model may fill its own gaps.
            whole = predictors.copied(x)
            return Predictor(whole=whole), self._gaps_in_object(whole, omit, may_fill=not omit)
        units = predictors.units_for(x)
        split = functools.cache(lambda: predictors.split(x, units))
        is_plain = predictors.is_plain(x)
        if (
            form := None
            if is_plain
            else self._choose(x, lambda: predictors.joined(*split()), units)
        ):
            whole = predictors.copied(form(x))
            return Predictor(whole=whole), self._gaps_in_object(whole, omit)
        leaves, is_tuple = split()
        arrays, lacking = gaps.shared_gaps(leaves, is_tuple, omit, self._shape)
        predictor = Predictor(arrays, is_tuple, units=units)
        if lacking is not None and not self._is_native:
            self.fills_gaps = not gaps_matter(self._ask, predictor.of(), self._shape)
        if lacking is not None and self.fills_gaps:
            filled = tuple(gaps.fill_gaps(leaf[None], self._shape)[0] for leaf in arrays)
            predictor = predictor._replace(leaves=filled)
        return predictor, lacking

    def require_shared(self, x: Predictor, layout: Layout) -> None:
        """Explain an x that labels could not supply, or that has a row for each fit."""
        if self._is_native:
            return
        if not x.leaves and x.whole is None and layout.labels.is_own:
            error = self._ask(None).error
            if isinstance(error, TypeError) and "NoneType" in str(error):
                raise TypeError(
                    "x is None, and the labels along a curve of y are not numbers or dates. Pass "
                    "x, or axis=0 if each column of y is a curve. If the labels are numbers "
                    "written as text, as from a CSV file, convert them with astype(float)"
                ) from error
        elif math.prod(layout.batch) > 1 and any(a.shape == layout.y_shape for a in x.leaves):
            values = self._ask(x.of(), layout.y_shape).values
            if values is not None and values.shape == layout.y_shape:
                raise ValueError(
                    f"model returned shape {values.shape}; a curve of y has shape {self._shape}. "
                    "If each curve has its own x, pass x_per_fit=True"
                )

    def gaps_read(
        self, x: Any, shape: Shape, may_fill: bool = False
    ) -> tuple[bool, columns.Gaps | None]:
        """Whether an x that reaches the model whole has gaps, and those that the model reads."""
        gapped = [] if self._is_native else columns.gapped_columns(x, shape)
        return bool(gapped), columns.gaps_read(self._ask, x, gapped, shape, may_fill)

    def _gaps_in_object(self, x: Any, omit: bool, may_fill: bool = False) -> Mask | None:
        if (found := self.gaps_read(x, self._shape, may_fill)[1]) is None:
            return None
        if found.empty.any() and not omit:
            where = check.first_where(found.empty.reshape(self._shape), "x")
            raise ValueError(f"{where} is missing; {gaps.ADVICE}")
        if found.are_mixed:
            raise ValueError(columns.MIXED)
        return (found.masked | found.empty)[None]

    def require_matching(self, x: Any, shape: Shape, fit: int) -> None:
        """For a curve in a list whose x has another length than its y, as edges of bins may."""
        if self._ask(x, shape).values is None:
            values = ask(self._model, x, self._point(), None, self._is_complex).values
            if values is not None:
                raise ValueError(
                    f"model returned shape {values.shape} for the x of curve {fit}, but y[{fit}] "
                    f"has shape {shape}; give each curve an x that matches its y"
                )

    def form_of_each(
        self, one: Any, converted: Callable[[], Any], units: Sequence[CommonUnit]
    ) -> Form | None:
        """None unless each fit's x must reach the model as an object. ``one`` is one fit's."""
        if form := self._choose(one, converted, units):
            self._needs_python = _OBJECTS
        return form

    def allow_for_gaps(self, one: Any) -> None:
        """Where each fit has its own x and some may have gaps. ``one`` is that of one fit."""
        trials = [] if self._is_native else with_trial_gaps(one, self._shape)
        if any(gaps_matter(self._ask, x, self._shape) for x in trials):
            self.fills_gaps, self._needs_python = False, _GAPS

    def model(
        self, x: Callable[[], Any] | None, dims: tuple[Any, ...], is_ragged: bool = False
    ) -> Model:
        """``x`` gives that of one fit, if there is one. ``dims`` name a curve's, in a DataArray."""
        model, jac, shape, y_unit = self._model, self._jac, self._shape, self._y_unit
        if self._is_native:
            return Model(*self._given, model, model, jac, self._is_complex)
        answer = self._answer
        if answer is None and x and (len(shape) > 1 or self._is_complex or y_unit.one is not None):
            answer = ask(model, x(), self._point(), None, self._is_complex)
        matched = False
        if answer is not None and answer.is_labelled:
            matched = y_unit.one is not None or bool(dims)
            model = adapters.without_labels(model, y_unit.one, dims)
        predict, returned, every = model, shape, None if is_ragged else shape
        if answer is not None and answer.values is not None and not (answer.is_labelled and dims):
            returned = answer.values.shape
        if not self.fills_gaps:
            model, returned = adapters.over_gaps(model, every), shape
            jac = adapters.over_gaps(jac, every, True) if callable(jac) else jac
        if every and len(shape) > 1 and returned == (math.prod(shape),):
            model, returned = adapters.reshaped(model, shape), shape
        if len(shape) > 1 and returned not in ((), shape):
            # Broadcasting the model over a stack of curves would silently fit their mean.
            raise ValueError(
                f"model returned shape {returned}, but a curve of y has shape {shape}; for many "
                "curves, use fit_many, with axis for the dimensions of one curve"
            )
        if self._is_complex:
            returned_curve(np.broadcast_to(0.0, returned), shape)  # before the parts double it
            model = adapters.in_parts(model, None if returned == shape else every)
            jac = adapters.jacobian_in_parts(jac) if callable(jac) else jac
        return Model(
            *self._given, predict, model, jac, self._is_complex, self._needs_python, matched
        )


def new_x(model: Model, data: Predictor, x: Any, p: Array) -> tuple[Any, Inputs]:
    """Another x at which to evaluate a fitted model: what the model sees, and its arrays if any."""
    if not predictors.holds_numbers(x):
        return predictors.copied(x), ()
    units = predictors.units_for(x, data.units)
    split = functools.cache(lambda: predictors.split(x, units))

    def converted() -> Any:
        return predictors.joined(*split())

    def call(given: Any) -> Answer:
        return ask(model.predict, predictors.copied(given), p, None, model.is_complex)

    if not (predictors.is_plain(x) or isinstance(model.given, NativeFunction)):
        # If the data's x had a unit that the model never saw, this one must be put in that unit.
        is_bare = any(unit.one is not None for unit in units)
        if not is_bare and (form := choose_x(call, x, converted, units).form):
            return predictors.copied(form(x)), ()
    arrays = converted()
    return arrays, arrays if type(arrays) is tuple else (arrays,)
