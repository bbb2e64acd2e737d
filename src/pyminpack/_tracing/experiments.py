"""Finds by trial which of several formulas gives the bits of NumPy or Python on this machine.

Whether a product is fused with a sum, or a power has a shortcut, depends on their versions and on
how they were compiled.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from pyminpack._tracing.assembler import assemble
from pyminpack._tracing.graph import Graph, Parts
from pyminpack._tracing.machine import VALUES, Array

# From a graph and the parts of each operand, the parts of the result.
Candidate: TypeAlias = Callable[..., Parts]


def sample(size: int, seed: int) -> Array:
    """Numbers from -3 to 3 that use all their digits."""
    return 3 * np.sin(np.arange(1.0, size + 1) ** 2 * (1.7 + seed) + seed)


def first_to_match(
    candidates: Iterable[Candidate], real: Callable[..., Any], trials: Sequence[Sequence[Any]]
) -> Candidate | None:
    """The first that equals ``real(*operands)`` for the operands of every trial."""
    expected = [b"".join(map(np.ndarray.tobytes, _parts(real(*trial)))) for trial in trials]
    inputs = [tuple(part for operand in trial for part in _parts(operand)) for trial in trials]
    request = ((VALUES, np.zeros(1)),)
    for candidate in candidates:
        graph = Graph(1)
        args = [tuple(graph.input(part.size) for part in _parts(value)) for value in trials[0]]
        program = assemble(graph, graph.join(candidate(graph, *args)))
        if [program.run(given, request)[0] for given in inputs] == expected:
            return candidate
    return None


def _parts(value: Any) -> list[Array]:
    parts = [np.real(value), np.imag(value)] if np.iscomplexobj(value) else [value]
    return [np.array(part, np.float64).ravel() for part in parts]
