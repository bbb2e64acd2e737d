"""What a callback may return or raise. The C shim comes here for all but the plainest cases."""

import numpy as np

from pyminpack import _validate as check
from pyminpack._validate import Array


class Stop(Exception):
    """Raise this in any callback to end the solve at the last accepted point.

    Parameters
    ----------
    code : int
        Negative. It becomes the result's ``info``.
    """

    code = -1  # for a subclass with an __init__ of its own

    def __init__(self, code: int = -1) -> None:
        code = check.integer(code, "code", -check.INT_MAX)
        if code >= 0:
            raise ValueError(f"code must be negative; got {code}")
        super().__init__(code)
        self.code = code


def stop_code(error: BaseException) -> int:
    """The code that this exception asks for, or 0 if it is no request to stop."""
    return error.code if isinstance(error, Stop) else 0


def returned_vector(value: object, length: int, who: str) -> Array:
    """Convert what ``who`` returned. A negative ``length`` means that any will do."""
    name = f"the result of {who}"
    array = check.numeric(value, name)
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(f"{who} returned shape {array.shape}; expected a one-dimensional array")
    if 0 <= length != array.size:
        raise ValueError(f"{who} returned {array.size} values; expected {length}")
    if array.size > check.INT_MAX:
        raise ValueError(f"{who} returned {array.size} values; the limit is {check.INT_MAX}")
    return np.ascontiguousarray(check.real_array(array, name)).reshape(-1)


def returned_curve(value: object, shape: tuple[int, ...]) -> Array:
    """Convert what a model returned, broadcast to the shape of one curve."""
    values = check.real_array(value, "the result of model")
    try:
        return values if values.shape == shape else np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"model returned shape {values.shape}; a curve of y has shape {shape}. Check the "
            "shape of x, and in a batch the axis or dim along which the curves lie"
        ) from None


def returned_jacobian(value: object, m: int, n: int) -> Array:
    array = check.numeric(value, "the result of jac")
    is_flat = array.ndim < 2 and array.size == m * n and min(m, n) == 1
    if array.shape != (m, n) and not is_flat:
        raise ValueError(
            f"jac returned shape {array.shape}; expected {(m, n)}, one row per residual"
        )
    return check.real_array(array, "the result of jac").reshape(m, n)
