"""Long complex products keep their bits, although NumPy swaps the factors to reuse a temporary."""

import types

import numpy as np
import pytest

from support.tracing import assert_curve_is_exact, in_parts

GAIN = 0.3 + 0.7j


def named_on_the_left(x, a, t):
    z = np.exp(1j * a * x)
    return z * (1 / (1 + 1j * x * t))


def named_on_the_right(x, a, t):
    z = np.exp(1j * a * x)
    return GAIN * z + z[::1] * z + (1 / (1 + 1j * x * t)) * z


def held_by_others(x, a, t):
    parts, circuit = [np.exp(1j * a * x)], types.SimpleNamespace(z=1 / (1 + 1j * x * t))
    return parts[0] * circuit.z + circuit.z * (parts[0] + 1) + parts[0] * (circuit.z + 1)


def in_place(x, a, t):
    z = np.exp(1j * a * x)
    z *= 1 / (1 + 1j * x * t)
    return z


def on_a_far_branch(x, a, t):
    return named_on_the_left(x, a, t) if t > 1 else a * x + 1j * t


@pytest.mark.parametrize("m", [16383, 16384])
@pytest.mark.parametrize(
    "model",
    [
        named_on_the_left,
        named_on_the_right,
        held_by_others,
        in_place,
        on_a_far_branch,
        lambda x, a, t: np.exp(1j * a * x) * (1 / (1 + 1j * x * t)),
        lambda x, a, t: np.exp(1j * x) * (a / (1 + 1j * x * t)),
        lambda x, a, t: a * np.exp(1j * t) * (1 - a / (1 + 2j * x * t)),
        lambda x, a, t: GAIN * (1 - a / (1 + 2j * x * t)),
        lambda x, a, t: np.multiply(GAIN, 1 - a / (1 + 2j * x * t)),
        lambda x, a, t: np.exp(1j * a * x)[:] * (1 / (1 + 1j * x * t)),
    ],
)
def test_a_complex_product_on_either_side_of_the_length_that_matters(model, m):
    x = np.linspace(0.05, 4, m)
    assert_curve_is_exact(in_parts(model), x, [1.2, 0.7], points=6, unseen=0.2)
