"""The results of a DataArray's curves, as an xarray Dataset that has a result's methods.

The methods read the Dataset's own variables, so they follow it through selections and `compute`.
The model and the data ride along in the ``encoding`` of one coordinate, which is neither compared
nor written, and which outlives `where` as the Dataset's own does not.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack._input import relabel
from pyminpack._input.curves import Stack
from pyminpack._input.labels import BatchLabels
from pyminpack._results import option_codes
from pyminpack._results.fields import ARRAYS, fields_of, run_of
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._results.losses import ROBUST
from pyminpack._results.messages import FIXED
from pyminpack._results.places import free_name
from pyminpack._running.fits import Run
from pyminpack._running.source import Source
from pyminpack._status import STATUSES, Status
from pyminpack._validate import Array

_PARAMETER_DIMS = ("param", "cov_i", "cov_j")
_DIMS = ((), ("param",), ("cov_i", "cov_j"))  # by their number
_VARIABLES = {
    "params": 1, "stderr": 1, "cov": 2, "at_bound": 1, "undetermined": 1, "chisq": 0, "dof": 0,
    "rank": 0, "info": 0, "nfev": 0, "njev": 0, "status": 0, "success": 0,
}  # fmt: skip
# These give way to a name that y uses.
_FURTHER = {"redchi": 0, "aic": 0, "bic": 0, "refined": 0, "p0": 1, "hits": 0, "f_scale": 0}
_CARRIER, _KEY = "cov_j", "pyminpack"


class _Link:
    """It is shared by copies of the Dataset, and left out of pickles."""

    def __init__(self, source: Source | None, chisq: Any, code: int) -> None:
        self.source, self.code = source, code
        self._chisq = chisq.ravel() if isinstance(chisq, np.ndarray) else None

    def source_for(self, run: Run, numbers: NDArray[np.intp]) -> Source | None:
        """Datasets that are joined keep the link of the first, which is wrong for the rest."""
        source, chisq = self.source, run.tables.chisq.ravel()
        if source is None or source.problem.parameters.names != run.names:
            return None
        if (numbers >= source.problem.curves.count).any():
            return None
        is_own = (
            self._chisq is not None and (np.isnan(chisq) | (chisq == self._chisq[numbers])).all()
        )
        return source.select(numbers)._replace(is_doubted=not is_own)

    def __deepcopy__(self, memo: Any) -> "_Link":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()


def require_room(labels: BatchLabels) -> None:
    """Before any fit is run."""
    relabel.require_free_names(labels, (*_PARAMETER_DIMS, *_VARIABLES))


def as_dataset(fits: FitManyResult, labels: BatchLabels) -> Any:
    run, taken = fits._plain(), {*labels.dims, *(labels.coords or ())}
    fields, code = fields_of(run), option_codes.code_of(run)
    arrays = {name: (_DIMS[n], getattr(fits, name)) for name, n in (_VARIABLES | _FURTHER).items()}
    arrays |= {
        "marks": (_DIMS[1], run.tables.marks),
        "fit_number": ((), _numbers_like(fits.status)),
        "fit_options": ((), np.full_like(fits.status, code, dtype=np.int64)),
    }
    if fits.hits is None:
        del arrays["hits"]
    if fields["loss"] not in ROBUST:
        del arrays["f_scale"]
    attrs: dict[str, Any] = {
        name: fields[name] for name in ("engine", "fallback") if name in fields
    }
    dataset = relabel.dataset(
        labels,
        {free_name(name, taken): variable for name, variable in arrays.items()},
        {dim: list(fits.names) for dim in _PARAMETER_DIMS},
        attrs,
    )
    dataset["status"].attrs = {
        "flag_values": np.array(STATUSES, np.intc),
        "flag_meanings": " ".join(status.name for status in STATUSES),
    }
    dataset[_CARRIER].encoding[_KEY] = _Link(run.source, run.tables.chisq, code)
    relabel.extend_datasets(_MEMBERS, _is_ours)
    return dataset


def _numbers_like(table: Any) -> Any:
    """The number of each fit in C order, lazily if the table is lazy."""
    numbers, shape = np.zeros_like(table, dtype=np.int64), table.shape
    for axis, length in enumerate(shape):
        steps = np.arange(length) * math.prod(shape[axis + 1 :])
        numbers += steps.reshape(length, *[1] * (len(shape) - axis - 1))
    return numbers


def _ours(dataset: Any, name: str) -> Any:
    name = free_name(name, {*dataset.dims, *dataset.coords})
    return dataset[name] if name in dataset.data_vars else None


def _is_ours(dataset: Any) -> bool:
    needed = (*_VARIABLES, "marks", "fit_number", "fit_options")
    return "params" in dataset.variables and all(_ours(dataset, n) is not None for n in needed)


def _fits(dataset: Any) -> FitManyResult:
    """The result that the Dataset holds. A fit that `where` has blanked was not attempted."""
    dims = dataset["chisq"].dims
    names = [np.atleast_1d(dataset[dim]).tolist() for dim in _PARAMETER_DIMS]
    if "param" not in dataset.dims or names.count(names[0]) < 3:
        raise ValueError(
            "this Dataset no longer holds whole fits; select along the dimensions of the batch only"
        )
    link, dataset = dataset[_CARRIER].encoding.get(_KEY), dataset.compute()
    codes = np.unique(_ours(dataset, "fit_options"))
    codes = codes[~np.isnan(codes)]
    fields = {"f_scale": 1.0, "engine": "native", **dataset.attrs, "names": names[0]}
    fields |= option_codes.shared_options(codes)
    for name, (kind, depth) in (ARRAYS | {"fit_number": ("i8", 0)}).items():
        if name != "r2" and (variable := _ours(dataset, name)) is not None:
            if name in ("hits", "f_scale") and variable.size and variable.isnull().all():
                continue  # only a Dataset that was joined to this one had it
            if kind != "f8" and variable.dtype.kind in "fO":
                variable = variable.fillna(int(Status.INVALID_DATA) if name == "status" else 0)
            fields[name] = np.asarray(variable.transpose(*dims, *_DIMS[depth]), kind, order="C")
    is_fixed = fields["marks"].reshape(-1, len(names[0])) == FIXED
    fields["fixed"] = is_fixed.any(axis=0)
    if (is_fixed[np.isfinite(fields["chisq"]).ravel()] != fields["fixed"]).any():
        raise option_codes.mixed("fixed")
    run = run_of(fields)._replace(labels=relabel.labels_of(dataset["chisq"]))
    is_linked = isinstance(link, _Link) and (codes == link.code).all()
    source = link.source_for(run, fields["fit_number"].ravel()) if is_linked else None
    if source is not None:
        run = run._replace(source=source, settings=source.problem.settings)
    return FitManyResult(run)


def _interval(dataset: Any, level: float = 0.95) -> tuple[Any, Any]:
    """`FitManyResult.interval`, as two DataArrays like ``params``."""
    lower, upper = _fits(dataset).interval(level)
    like = dataset["params"].transpose(*dataset["chisq"].dims, "param")
    return relabel.labelled_like(like, lower, "lower"), relabel.labelled_like(like, upper, "upper")


def _derive(dataset: Any, function: Callable[..., Any]) -> tuple[Any, Any]:
    """`FitManyResult.derive`, as two DataArrays."""
    value, error = _fits(dataset).derive(function)
    labelled = relabel.labelled_like(dataset["chisq"], value, "value")
    return labelled, labelled.copy(data=error).rename("stderr")


def _save(dataset: Any, path: Any) -> None:
    """`FitManyResult.save`."""
    _fits(dataset).save(path)


def _residuals(dataset: Any) -> Any:
    fits = _fits(dataset)
    residuals: Array = fits.residuals
    assert fits._given.source is not None
    curves = fits._given.source.problem.curves
    assert isinstance(curves, Stack) and curves.layout.labels is not None
    own = curves.layout.labels.of_batch(curves.layout.points)
    return relabel.labelled_like(dataset["chisq"], residuals, "residuals", own)


def _method(function: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda dataset: functools.partial(function, dataset)


_MEMBERS: dict[str, Callable[[Any], Any]] = {
    "fits": _fits,
    "interval": _method(_interval),
    "derive": _method(_derive),
    "save": _method(_save),
    "residuals": _residuals,
    "r2": lambda dataset: relabel.labelled_like(dataset["chisq"], _fits(dataset).r2, "r2"),
}
