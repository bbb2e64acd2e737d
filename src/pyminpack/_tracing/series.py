"""A parameter that meets a pandas Series, as in ``a * table["dose"]``.

Arithmetic between Series with one index is that of their arrays. Their methods differ from an
array's, over NaN and labels, and so end the trace.
"""

from __future__ import annotations

import operator
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.standins import Labelled

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

# Here pandas has rules of its own, or labels that matter.
_DIFFERENT = frozenset([np.floor_divide, np.remainder, np.matmul])
_LOGIC = frozenset([np.bitwise_and, np.bitwise_or, np.bitwise_xor])


def kind() -> Any:
    return getattr(sys.modules.get("pandas"), "Series", None)


def unwrap(recorder: Recorder, operand: Any) -> Any:
    """The array in a Series, which NumPy's functions use; anything else as it is."""
    if type(operand) is Labelled and recorder.varies(operand):
        operand._whole._aliased = True
        return operand._whole
    if type(operand) is kind() and isinstance(operand.dtype, np.dtype):
        return recorder.wrap(operand.to_numpy(), aliased=True)
    return operand


def operate(recorder: Recorder, real: Any, ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    labelled = [it for it in operands if type(it) in (Labelled, kind())]
    likes = [it._like if type(it) is Labelled else it for it in labelled]
    arrays = tuple(it._whole if type(it) is Labelled else unwrap(recorder, it) for it in operands)
    is_plain = all(type(array) is not kind() for array in arrays)
    has_truths = is_plain and all(getattr(array, "dtype", None) == np.bool_ for array in arrays)
    if not is_plain or ufunc in _DIFFERENT or (ufunc in _LOGIC and not has_truths):
        recorder.refuse(f"{ufunc.__name__} of this pandas Series", "call .to_numpy() first")
    if not all(like.index.equals(likes[0].index) for like in likes[1:]):
        recorder.refuse("arithmetic that aligns two pandas Series", "call .to_numpy() first")
    whole = recorder.operate(operator.pow if ufunc is np.power else real, ufunc, arrays)
    if whole.shape != likes[0].shape or not recorder.varies(whole):
        recorder.refuse(*Labelled._trouble)
    return Labelled(whole, likes[0])
