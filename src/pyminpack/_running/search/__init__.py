"""Looking for starts."""

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.problem import Block
from pyminpack._running.fitter import Fitter
from pyminpack._validate import Array


def find_starts(fitter: Fitter, block: Block) -> tuple[Array, NDArray[np.intc]]:
    """The best start of each curve, (count, n), and how many starts reached its minimum."""
    raise ValueError("p0 must give a start for every parameter")
