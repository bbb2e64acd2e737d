"""The result of a single solve."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pyminpack._status import Status, describe
from pyminpack._validate import Array

if TYPE_CHECKING:
    from pyminpack._records.trace import Trace


@dataclass(eq=False, slots=True)
class Result:
    """MINPACK's outputs, raw, and beside them our verdict.

    Attributes
    ----------
    x, fvec, fnorm
        The last accepted point, its residuals and their Euclidean norm.
    info
        MINPACK's exit code, or the code of a `Stop`.
    nfev, njev
        Evaluations of ``fun``, those for differences included, and of the whole Jacobian.
    fjac
        For equations, Q of the final approximate Jacobian Q R. For least squares, the (m, n) array
        (`lmstr`: (n, n)) whose upper triangle is R, where ``J[:, ipvt] = Q R``.
    r
        R alone: (n, n), upper triangular.
    qtf
        The first n entries of Q.T times the residuals.
    diag
        The final scales of the variables.
    ipvt
        The column order, counted from 0. None for equations.
    status, success, message
        Whether ``x`` really is a solution, which ``info`` does not always tell.
    trace
        With ``trace=True``, every callback and the outputs, as a `pyminpack.conformance.Trace`.
    """

    x: Array
    fvec: Array = field(repr=False)
    fnorm: float
    info: int
    nfev: int
    njev: int
    fjac: Array = field(repr=False)
    r: Array = field(repr=False)
    qtf: Array = field(repr=False)
    diag: Array = field(repr=False)
    ipvt: NDArray[np.intc] | None = field(repr=False)
    status: Status
    _lost: int = field(repr=False)
    trace: "Trace | None" = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        return describe(self.status, self.info, f"x[{self._lost}]")
