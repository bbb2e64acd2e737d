"""NumPy computes ``a * b`` as ``b *= a`` if only b is a long array that nothing else refers to.

That changes the bits of a complex product wherever its loop fuses a product with a sum.
"""

import functools
import gc
import opcode
from types import FrameType
from typing import Any

import numpy as np

from pyminpack._tracing.experiments import sample
from pyminpack._tracing.reasons import caller
from pyminpack._tracing.standins import ArrayStandIn, value_of

_LONG = 1 << 14  # 256 kB of complex numbers
_TIMES = bytes([opcode.opmap["BINARY_OP"], 5])  # the instruction for *


def in_numpys_order(operands: tuple[Any, ...]) -> tuple[Any, ...]:
    """The factors of a product, in the order in which a real call would give them to the loop."""
    left, right = map(value_of, operands)
    if not (_is_long(right) and np.iscomplexobj(left) and np.shape(left) in ((), right.shape)):
        return operands
    frame = caller()
    if frame.f_code.co_code[frame.f_lasti :][:2] != _TIMES:
        return operands
    if _is_temporary(operands[0], frame) or not _is_temporary(operands[1], frame):
        return operands
    kind: type = type(left)
    return operands[::-1] if _swaps(kind, np.ndim(left)) else operands


def _is_long(value: Any) -> bool:
    return type(value) is np.ndarray and value.size >= _LONG and value.dtype == np.complex128


def _is_temporary(operand: Any, frame: FrameType) -> bool:
    """Whether it owns its memory, and is neither a variable nor held by one."""
    is_shared = type(operand) is ArrayStandIn and (operand._aliased or operand._owner is not None)
    if is_shared or not _is_long(value_of(operand)) or not value_of(operand).flags.owndata:
        return False
    named = [*frame.f_locals.values(), *frame.f_globals.values()]
    held = [it for it in gc.get_referents(*named) if it is not frame.f_builtins]
    attributes = gc.get_referents(*[it for it in held if type(it) is dict])
    return not any(operand is it for it in (*named, *held, *attributes))


@functools.cache
def _swaps(kind: Any, axes: int) -> bool:
    """Whether this build of NumPy is seen to, for such a left factor."""
    left, right = (sample(2 * _LONG, seed).view(np.complex128) for seed in (0, 1))
    if not axes:
        left = np.array(left[0]) if kind is np.ndarray else kind(left[0])
    return not np.array_equal(left * right.copy(), np.multiply(left, right))
