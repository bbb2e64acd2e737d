"""What a correct port may choose otherwise than the original.

A row of a triangular factor can change its sign, together with what goes with it in Q and in the
right-hand side, without any effect on a solution. Libraries differ in that.
"""

import dataclasses
import functools

import numpy as np

from pyminpack._records.trace import Trace
from pyminpack.conformance._worker.signatures import takes_differences

# For each element of an output, the row with which it changes sign, or one of these two.
_FIXED, _SCRATCH = -1, -2
_ROOT_EPSILON = 2.0**-26
# Pivots are chosen by running estimates of the lengths, which keep only half of their digits.
# Lengths that agree still more closely are a tie, or belong to the same column.
_RIVALS = (1e-10, 1e-6)
_FACTORS = ("a", "ipvt", "rdiag", "fjac", "qtf")
_Rows = dict[str, "np.typing.NDArray[np.int_]"]


def in_original_conventions(case: Trace, result: Trace) -> Trace:
    """The result with the signs, and the contents of scratch space, that the original has."""
    outputs = dict(result.outputs)
    if takes_differences(case.routine) and any(c.stop and c.flag == 2 for c in case.calls):
        # The original leaves x displaced for the difference, which nobody need copy.
        outputs.pop("x", None)
    if case.routine == "lmpar" and _damps_even_less(case, result):
        outputs = {name: outputs[name] for name in {"x"} & outputs.keys()}
    n = _size(case, "n", 0)
    if _chose_a_close_rival(case, result, n):
        outputs = {name: x for name, x in outputs.items() if name not in _FACTORS}
    rows = {
        name: row
        for name, row in _rows(case.routine, _size(case, "m", n), n).items()
        if name in outputs and name in case.outputs
        if row.size == outputs[name].size == case.outputs[name].size
    }
    if rows:
        ours, theirs, row = (
            np.concatenate([source[name] for name in rows])
            for source in (case.outputs, outputs, rows)
        )
        with np.errstate(all="ignore"):
            nearer = np.abs(ours + theirs) - np.abs(ours - theirs)
            flipped = np.bincount(row - _SCRATCH, nearer, n - _SCRATCH) < 0
        flipped[:-_SCRATCH] = False
        for name, row in rows.items():
            signed = np.where(flipped[row - _SCRATCH], -outputs[name], outputs[name])
            outputs[name] = np.where(row == _SCRATCH, case.outputs[name], signed)
        if case.routine == "rwupdt" and outputs.get("sin", np.zeros(0)).size == n > 0:
            # A rotation that turns its row over turns the rest of the new row over too.
            turned = np.cumsum(flipped[-_SCRATCH:][:n]) % 2 == 1
            outputs["sin"] = np.where(turned, -outputs["sin"], outputs["sin"])
    return dataclasses.replace(result, outputs=outputs)


def _damps_even_less(case: Trace, result: Trace) -> bool:
    """Whether the port went on lowering a damping that is too small to change R^T R."""
    ours, theirs = (each.outputs.get("par", np.zeros(1)).sum() for each in (case, result))
    r, diag = (np.abs(case.inputs.get(name, ())).max(initial=0) for name in ("r", "diag"))
    with np.errstate(all="ignore"):
        return bool(0 < theirs < ours / 2 and np.sqrt(ours) * diag < _ROOT_EPSILON * r)


def _chose_a_close_rival(case: Trace, result: Trace, n: int) -> bool:
    """Whether the first pivot that differs is another column of very nearly the same length."""
    name = "rdiag" if case.routine == "qrfac" else "fjac"
    pivots, factors = (
        [t.outputs.get(k, np.zeros(0)) for t in (case, result)] for k in ("ipvt", name)
    )
    if not (0 < n == pivots[0].size == pivots[1].size and n <= factors[0].size == factors[1].size):
        return False
    j = int(np.argmax(pivots[0] != pivots[1]))
    place = j if name == "rdiag" else min(j * (factors[0].size // n + 1), factors[0].size - 1)
    ours, theirs = (abs(float(factor[place])) for factor in factors)
    return (
        bool(pivots[0][j] != pivots[1][j])
        and _RIVALS[0] * ours < abs(ours - theirs) < _RIVALS[1] * ours
    )


def _size(case: Trace, name: str, otherwise: int) -> int:
    """No more than the outputs could hold, since a file may say anything."""
    given = case.inputs.get(name, np.array([otherwise]))
    most = sum(values.size for values in case.outputs.values())
    return int(given[0]) if given.size == 1 and 0 < given[0] <= most else 0


@functools.lru_cache(256)
def _rows(routine: str, m: int, n: int) -> _Rows:
    if routine[:5] in ("lmstr", "qrsol", "lmpar", "rwupd"):
        m = n
    own = np.arange(n)
    j, i = np.divmod(np.arange(m * n), m or 1)
    if routine in ("qrsolv", "lmpar"):
        return {"r": np.where(i > j, j, _FIXED), "sdiag": own}
    if routine == "rwupdt":
        return {"r": np.where(i <= j, i, _FIXED), "b": own, "cos": own, "alpha": np.array([n])}
    if routine == "r1updt":
        return {"s": j[i >= j]}
    if routine == "qrfac":
        return {"a": np.where(i < j, i, _FIXED), "rdiag": np.where(own < m, own, _FIXED)}
    if routine.startswith("hybr"):
        return {"fjac": j, "r": j[i >= j], "qtf": own}
    if routine.startswith("lm"):
        return {"fjac": np.where(i <= j, i, _SCRATCH), "qtf": own}
    return {}
