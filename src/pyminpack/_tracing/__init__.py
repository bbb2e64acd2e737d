"""Turns a NumPy model into a program that gives the same bits without Python.

The model runs on stand-ins (`standins`), which a `recorder` turns into a `graph`. The `assembler`
writes that as code for the `machine`, and `checks` holds it against real calls. `reuse` keeps the
result for as long as `fingerprints` or another recording show that it is still the model's.
"""

from pyminpack._tracing.compiled import (
    CompiledModel,
    compile,
    kept_curve,
    parameter_names,
    pure_curve,
    trace_curve,
    trace_system,
)
from pyminpack._tracing.graph import Untraceable
from pyminpack._tracing.handlers import under_callers_errors
from pyminpack._tracing.traced import Traced

__all__ = [
    "CompiledModel",
    "Traced",
    "Untraceable",
    "compile",
    "kept_curve",
    "parameter_names",
    "pure_curve",
    "trace_curve",
    "trace_system",
    "under_callers_errors",
]
