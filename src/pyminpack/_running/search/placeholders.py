"""A point at which to trace a model that has no start."""

import numpy as np

from pyminpack._input.problem import Block, Problem
from pyminpack._native import NativeFunction
from pyminpack._running.curve_model import CurveModel
from pyminpack._running.search.candidates import draw
from pyminpack._running.search.plans import Step, blind_recipes
from pyminpack._running.search.samples import Samples, predictors
from pyminpack._validate import Array

_TRIES = 1000


def working_model(problem: Problem, block: Block, row: int) -> CurveModel:
    """The model, to be traced at this row's start, or elsewhere if it raises there.

    If it raises wherever it is tried, the start stays, and so the caller sees the model's error.
    """
    calls = CurveModel(problem.model, problem.x, block, row)
    free = [j for j, is_fixed in enumerate(problem.parameters.is_fixed) if not is_fixed]
    if isinstance(problem.model.values, NativeFunction):
        return calls
    block = block.pick([row])

    def works(p: Array) -> bool:
        try:
            calls.values(p.copy(), tuple(rows[0] for rows in block.x))
        except Exception:
            return False
        return True

    with np.errstate(all="ignore"):
        if not block.usable(len(free))[0] or works(block.start[0]):
            return calls
        samples = Samples(block, (), predictors(problem.x, block, problem.model.is_complex, False))
        recipes = blind_recipes(samples.variables(), signal=True)
        points = draw(samples, tuple(Step(j, recipes) for j in free), "placeholder", _TRIES)[0]
        point = next(filter(works, points), block.start[0])
    return CurveModel(problem.model, problem.x, block._replace(start=point[None]), 0)
