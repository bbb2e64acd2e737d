"""Whatever is accepted has the bits: operations on arrays of every small shape and layout.

The checks made while tracing are too few to catch a path that rounds differently only now and then,
so here a mismatch that they do catch is a failure as well.
"""

import operator
import random

import numpy as np
import pytest

from pyminpack._tracing import Untraceable
from support.tracing import assert_curve_is_exact, in_parts

LAYOUTS = [
    lambda v: v,
    lambda v: v,
    lambda v: v.T.copy().T,
    lambda v: np.stack([v, v], axis=-1)[..., 0],
    lambda v: np.flip(v),
]
BINARY = [operator.pow, np.power, operator.matmul, np.dot, np.arctan2, np.maximum, operator.truediv]


def generate(rng):
    lengths = rng.choices([1, 2, 3, 5, 9, 17], k=2)

    def operand():
        shape = rng.choices(lengths, k=rng.choice([0, 1, 1, 2, 2]))
        values = np.random.default_rng(rng.randrange(99)).uniform(0.2, 3, shape)
        if rng.random() < 0.3:
            values = np.ones(shape) * rng.choice([2, 0.5, -1, 1])
        layout = rng.choice(LAYOUTS) if shape else LAYOUTS[0]
        varies = rng.random() < 0.7
        return lambda p: layout(values * p if varies else values * 1)

    left, right = operand(), operand()
    if rng.random() < 0.25:
        reduce, axis = rng.choice([np.sum, np.prod, np.max, np.mean]), rng.choice([None, 0, -1])
        return lambda x, a, b: reduce(left(a) + b, axis=axis)
    combine = rng.choice(BINARY)
    return lambda x, a, b: combine(left(a), right(b))


@pytest.mark.parametrize("seed", range(10))
def test_generated_operations(seed):
    rng, accepted = random.Random(seed), 0
    for _ in range(150):
        model = generate(rng)
        try:
            with np.errstate(all="ignore"):
                model(None, *np.ones(2))
        except (ValueError, TypeError):
            continue
        try:
            assert_curve_is_exact(model, None, [1.2, 0.7], points=12, awkward=[1.0, 2.0, 0.5])
            accepted += 1
        except Untraceable as error:
            assert "results that differ" not in str(error)
    assert accepted > 50


def generate_complex(rng):
    length = rng.choice([1, 1, 2, 5, 9])

    def operand():
        shape = rng.choice([(), (), (length,), (length, 1), (2, length)])
        values = np.random.default_rng(rng.randrange(99)).uniform(-2, 2, (2, *shape))
        values = rng.choice([values[0] + 1j * values[1]] * 3 + [values[0]])
        layout = rng.choice(LAYOUTS[:4] if shape else [complex, np.complex128, np.asarray])
        if rng.random() < 0.15:
            known = rng.choice([2, 0.5, -1, 3, 1.5, 1j])
            return lambda p: known
        return rng.choice([lambda p: layout(values * p)] * 3 + [lambda p: layout(values), float])

    left, right = operand(), operand()
    combine = rng.choice([*BINARY[:2], *[operator.mul, np.multiply, operator.truediv] * 2, np.add])
    finish = rng.choice([abs, np.abs, np.square, np.sum, np.exp, *[operator.pos] * 4])
    return in_parts(lambda x, a, b: finish(combine(left(a), right(b))))


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
def test_generated_complex_operations(seed):
    rng, accepted = random.Random(seed), 0
    for _ in range(200):
        model = generate_complex(rng)
        try:
            with np.errstate(all="ignore"):
                model(None, *np.ones(2))
        except ValueError:
            continue
        try:
            options = {"points": 10, "awkward": [1.0, 2.0, 0.5, 0.0], "unseen": 1}
            assert_curve_is_exact(model, None, [1.2, 0.7], **options)
            accepted += 1
        except Untraceable as error:
            assert "results that differ" not in str(error)
    assert accepted > 100
