"""The options of a fit that are the same for every curve."""

import functools
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._backend import backend
from pyminpack._options import MOST_UNKNOWNS, Options, solver_options
from pyminpack._validate import Array

Loss: TypeAlias = Literal["linear", "soft_l1", "huber", "cauchy", "poisson"]
NanPolicy: TypeAlias = Literal["raise", "omit", "propagate"]

# In the order of pm_fit_jobs.f90.
LOSSES = ("linear", "soft_l1", "huber", "cauchy", "poisson")
NAN_POLICIES = ("raise", "omit", "propagate")


class Settings(NamedTuple):
    """In the order that the extension takes them."""

    options: Options
    diag: Array | None
    ieee: bool
    is_fixed: NDArray[np.bool_]
    loss: int
    f_scale: float  # 0 for "auto"
    exact: bool
    absolute_sigma: bool
    retry: bool
    refine: bool

    @property
    def counts_events(self) -> bool:
        return LOSSES[self.loss] == "poisson"

    @property
    def estimates_noise(self) -> bool:
        """Whether the covariance is scaled by the scatter of the residuals."""
        return not (self.absolute_sigma or self.counts_events)


def settings(is_fixed: tuple[bool, ...], *options: Any) -> Settings:
    """Takes the arguments of `_checked`. A loop over single fits has them checked only once."""
    try:
        return _remembered(is_fixed, *options)
    except TypeError:  # perhaps because one of them is an array
        pass
    return _checked(is_fixed, *options)


def _checked(
    is_fixed: tuple[bool, ...], exact: bool, has_sigma: bool, f_scale: Any, absolute_sigma: Any,
    loss: Any, retry: Any, refine: Any, diag: Any, constants: Any, *tolerances: Any,
) -> Settings:  # fmt: skip
    """``tolerances`` is (ftol, xtol, gtol, epsfcn, factor, maxfev)."""
    flags = np.array(is_fixed)
    checked = Settings(
        solver_options(is_fixed.count(False), not exact, *tolerances),
        None if diag is None else check.scales(diag, "diag", flags.size)[~flags],
        backend(None, constants)[1],
        flags,
        check.choice(loss, "loss", LOSSES),
        _f_scale(f_scale),
        exact,
        check.flag(absolute_sigma, "absolute_sigma"),
        check.flag(retry, "retry"),
        check.flag(refine, "refine"),
    )
    if has_sigma and checked.counts_events:
        raise ValueError("sigma cannot be given with loss='poisson': the counts set the noise")
    return checked


def _f_scale(value: Any) -> float:
    if not isinstance(value, str):
        return check.positive(value, "f_scale")
    if value != "auto":
        raise ValueError(f"f_scale must be a positive number or 'auto'; got {value!r}")
    return 0.0


_remembered = functools.lru_cache(maxsize=16, typed=True)(_checked)


def require_size(m: int, n: int, free: int) -> None:
    if m < max(free, 1):
        raise ValueError(f"y has {m} points, too few for the {free} free parameters of p0")
    if m > check.INT_MAX or n > MOST_UNKNOWNS:
        raise ValueError(
            f"y has {m} points and p0 has {n} parameters; the limits are {check.INT_MAX} and "
            f"{MOST_UNKNOWNS}"
        )
