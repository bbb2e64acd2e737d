"""What is known of a model: which parameters are linear, and how to draw the others."""

from typing import NamedTuple

import numpy as np

from pyminpack._input.problem import Block
from pyminpack._running.fitter import Fitter
from pyminpack._running.search.candidates import draw
from pyminpack._running.search.expressions import Expression, terms_of, vanishes
from pyminpack._running.search.plans import Plan, Step, blind_recipes, plans_for, with_hint
from pyminpack._running.search.samples import Samples, predictors
from pyminpack._running.search.screening import probes
from pyminpack._running.search.symmetries import Swap, swaps_in
from pyminpack._running.search.translation import translate
from pyminpack._tracing import Traced
from pyminpack._tracing.roles import linear_parameters
from pyminpack._validate import Array

_MOST_NODES, _MOST_DRAWN = 5000, 64  # beyond these, plans cost more than they are likely to give
_TRIES = 24


class Strategy(NamedTuple):
    linear: tuple[int, ...]
    plans: tuple[Plan, ...]  # from the formula, if there is one to read
    blind: Plan  # from x and y alone
    swaps: tuple[Swap, ...] = ()  # only if some values are given


def samples_of(fitter: Fitter, block: Block, traced: Traced | None) -> Samples:
    problem = fitter.problem
    inputs = block.x or tuple(x[None] for x in (() if traced is None else traced.shared))
    axes = predictors(problem.x, block, problem.model.is_complex, traced is not None)
    return Samples(block, inputs, axes)


def strategy_for(fitter: Fitter, block: Block, traced: Traced | None) -> Strategy:
    """Without a trace the model is tried out, so the curves must share all but their y."""
    is_fixed, missing = fitter.problem.parameters.is_fixed, fitter.problem.parameters.missing
    free = [j for j, fixed in enumerate(is_fixed) if not fixed]
    samples = samples_of(fitter, block, traced)
    axes = samples.variables()
    plans: tuple[Plan, ...] = ()
    swaps: tuple[Swap, ...] = ()
    if traced is None:
        anything = blind_recipes(axes, signal=False)
        plan = tuple(Step(j, anything) for j in free)
        linear = _found_linear(fitter, block, draw(samples, plan, "linear", 2 * _TRIES)[0], free)
    else:
        key = "search", is_fixed, fitter.problem.model.is_complex
        if key not in traced.notes:
            traced.notes[key] = _read(traced, free, fitter.problem.model.is_complex)
        linear, plans, model = traced.notes[key]
        if model is not None and not all(missing[j] for j in free):
            if (key, "swaps") not in traced.notes:
                traced.notes[key, "swaps"] = swaps_in(model, free)
            swaps = traced.notes[key, "swaps"]
    recipes = blind_recipes(axes, signal=not linear)

    def completed(step: Step) -> Step:
        own = step.recipes or recipes
        return step._replace(
            recipes=own if missing[step.parameter] else with_hint(own, step.parameter)
        )

    blind = tuple(completed(Step(j, ())) for j in free if j not in linear)
    return Strategy(linear, tuple(tuple(map(completed, plan)) for plan in plans), blind, swaps)


def _read(
    traced: Traced, free: list[int], is_complex: bool
) -> tuple[tuple[int, ...], tuple[Plan, ...], Expression | None]:
    linear = linear_parameters(traced.graph, traced.values, traced.guard, free)
    if len(traced.graph.nodes) > _MOST_NODES or not 0 < len(free) - len(linear) <= _MOST_DRAWN:
        return linear, (), None
    model = translate(traced.graph, traced.values, is_complex)
    linear = _heights_first(traced, model, free, linear)
    return linear, plans_for(model, [j for j in free if j not in linear], linear), model


def _heights_first(
    traced: Traced, model: Expression, free: list[int], linear: tuple[int, ...]
) -> tuple[int, ...]:
    """Of the factors of a product only one is linear. It should be the one that leaves the fewest
    terms without a linear factor: a height, and not the share in which two shapes are mixed."""

    def unscaled(chosen: tuple[int, ...]) -> int:
        return sum(not vanishes(term, chosen) for term in terms_of(model))

    for j in linear if unscaled(linear) else ():
        rest = [k for k in free if k != j]
        other = linear_parameters(traced.graph, traced.values, traced.guard, rest)
        if unscaled(other) < unscaled(linear):
            free, linear = rest, other
    return linear


def _found_linear(fitter: Fitter, block: Block, points: Array, free: list[int]) -> tuple[int, ...]:
    """The parameters that act linearly, alone and together, at each of some random points."""
    x, m = tuple(rows[:1] for rows in block.x), block.y.shape[1]
    shown = np.linspace(0, m - 1, min(m, 256)).astype(int)
    base = probes(block)[0][0]
    points, others = points[:_TRIES], points[_TRIES:]

    def values(changes: dict[int, Array]) -> Array:
        moved = points.copy()
        for j, column in changes.items():
            moved[:, j] = column
        parts = np.array_split(moved, min(1 + _TRIES * m // 2**20, _TRIES))
        return np.concatenate([fitter.values(x, part[None], m)[0][:, shown] for part in parts])

    def cancel(*terms: Array) -> bool:
        """Also in single precision. The first term must show that the model has a value there."""
        is_off = ~(abs(np.sum(terms, axis=0)) <= 1e-6 * np.abs(terms).sum(axis=0))
        return not (is_off & np.isfinite(terms[0]) & np.isfinite(terms[1])).any()

    here = values({})
    without: dict[int, Array] = {}
    for j in free:
        rest, there = values({j: base[j]}), values({j: others[:, j]})
        near, far = points[:, j, None] - base[j], others[:, j, None] - base[j]
        if (
            (abs(here - rest) > 1e-3 * abs(here)).any()
            and cancel(far * here, -near * there, -far * rest, near * rest)
            and all(
                cancel(here, -rest, -without[i], values({i: base[i], j: base[j]})) for i in without
            )
        ):
            without[j] = rest
    return tuple(without)
