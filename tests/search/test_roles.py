"""Which parameters are found to be linear, from a graph and by trying the model."""

import numpy as np
import pytest

import pyminpack as mp
from pyminpack._running import search
from pyminpack._tracing import trace_curve
from pyminpack._tracing.roles import linear_parameters

X = np.linspace(1, 5, 16)
KERNEL = np.array([0.2, 0.5, 0.3])

MODELS = [
    (lambda x, a, k, b: a * np.exp(-k * x) + b, (0, 2)),
    (lambda x, low, top, c: low + (top - low) / (1 + np.exp(c - x)), (0, 1)),
    (lambda x, a, r, k: a * (np.sin(x) + r * np.cos(k * x)), (0,)),
    (lambda x, a, r, b: b + 9 * a * x / 16 * (r * x + np.sin(x)), (0, 2)),
    (lambda x, a, b, c: a * x / (a + x) + abs(b) * x + c**2, ()),
    (lambda x, a, c, b: np.where(x < c, a, b * x), (0, 2)),
    (lambda x, a, k, b: np.convolve(a * np.exp(-k * x), KERNEL, "same") + np.cumsum(b * x), (0, 2)),
    (lambda x, a, k, b: np.real(a / (1 + 1j * k * x) + b), (0, 2)),
    (lambda x, a, k, b: np.maximum(a * x, 3) + b + (k * x).max(), (2,)),
]


@pytest.mark.parametrize(("model", "expected"), MODELS)
def test_from_the_graph(model, expected):
    traced = trace_curve(model, X, np.array([1.5, 2.5, 0.5]), X.shape)
    assert linear_parameters(traced.graph, traced.values, traced.guard, range(3)) == expected


def test_of_two_factors_the_outer_one_is_linear_unless_it_is_fixed():
    traced = trace_curve(lambda x, r, a: a * (x + r * x * x), X, np.ones(2), X.shape)
    assert linear_parameters(traced.graph, traced.values, None, [0, 1]) == (1,)
    assert linear_parameters(traced.graph, traced.values, None, [0]) == (0,)


@pytest.mark.parametrize(("model", "expected"), MODELS)
def test_by_trying_the_model(model, expected, monkeypatch):
    def untraceable(x, *p):
        return model(x, *np.frombuffer(np.array(p, float).tobytes()))

    def note_and_end(trials, strategy, *rest):
        raise LookupError(strategy.linear)

    monkeypatch.setattr(search, "Search", note_and_end)
    with pytest.raises(LookupError) as noted:
        mp.fit(untraceable, X, X, [None] * 3)
    assert noted.value.args == (expected,)
