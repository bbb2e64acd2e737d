"""Turns a NumPy model into a program that gives the same bits without Python.

The model runs once on stand-ins (`standins`), which a `recorder` turns into a `graph`. The
`assembler` writes that as code for the `machine`, and `traced` checks it against real calls.
"""

from pyminpack._tracing.compiled import CompiledModel, compile, parameter_names
from pyminpack._tracing.graph import Untraceable
from pyminpack._tracing.traced import Traced

__all__ = ["CompiledModel", "Traced", "Untraceable", "compile", "parameter_names"]
