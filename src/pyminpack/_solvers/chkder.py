"""Checking a Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyminpack import _core
from pyminpack import _validate as check
from pyminpack._backend import Constants, Library, backend
from pyminpack._callbacks import Stop, returned_vector
from pyminpack._native import NativeFunction, callbacks
from pyminpack._validate import Array


@dataclass(frozen=True, eq=False)
class DerivativeCheck:
    """What `chkder` found.

    Attributes
    ----------
    scores
        One per residual: 1 for a gradient that is right, 0 for one that is wrong. Rounding error
        gives values in between.
    ok
        Whether every score is above one half, and every value and derivative is finite.
    xp, fvec, fvecp
        The neighbouring point, and the residuals at ``x`` and there.
    """

    scores: Array
    ok: bool
    xp: Array
    fvec: Array
    fvecp: Array


def chkder(
    fun: Callable[..., Any] | NativeFunction,
    jac: Callable[..., Any] | None,
    x: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
) -> DerivativeCheck:
    """Test ``jac`` against one difference of ``fun`` near ``x``.

    A residual that is zero at ``x``, or hardly changes there, scores 0 whatever its gradient, so
    choose a point with nothing special about it.

    Examples
    --------
    >>> chkder(lambda x: x**3, lambda x: np.diag(3 * x**2), [1.1, 2.3]).ok
    True
    """
    function = callbacks(fun, jac, "jac", args)
    core = backend(library, constants)
    point = check.finite_vector(x, "x")
    n = point.size
    code, fvec, fjac = _core.evaluate(function, jac, args, point, n, True)
    if code:
        raise Stop(code)
    m = fvec.size
    if m == 0:
        raise ValueError("fun returned no values")
    xp, scores = np.zeros(n), np.zeros(m)
    _core.kernel("chkder", core, m, n, 1, (point, fvec, fjac, xp, np.zeros(m), scores))
    code, fvecp, _ = _core.evaluate(function, jac, args, xp, n, False)
    if code:
        raise Stop(code)
    fvecp = returned_vector(fvecp, m, "fun")
    _core.kernel("chkder", core, m, n, 2, (point, fvec, fjac, xp, fvecp, scores))
    # The original gives a NaN full marks.
    finite = all(np.isfinite(values).all() for values in (fvec, fvecp, fjac))
    return DerivativeCheck(scores, finite and bool((scores > 0.5).all()), xp, fvec, fvecp)
