"""One trace serves every length, and long curves pass through it in tiles."""

import numpy as np
import pytest
import scipy.special

from pyminpack._tracing import compile, trace_curve
from pyminpack._tracing.assembler import assemble
from pyminpack._tracing.derivatives import differentiate
from pyminpack._tracing.forms import Curve
from pyminpack._tracing.recording import record
from pyminpack._tracing.tiles import TILE
from support.tracing import assert_same_bits, bits

START = np.array([1.2, 0.7, 0.4])
LENGTHS = [2, 3, 8, 61, TILE - 1, TILE, TILE + 1, 2 * TILE, 3 * TILE + 5]


def line(m):
    return np.linspace(0.1, 3, m)


def pair(m):
    return line(m), np.cos(line(m))


def rows(m):
    return np.array(pair(m))


def peak(x, a, mu, s):
    return a * np.exp(-((x - mu) ** 2) / (2 * s**2))


POINTWISE = {
    "peak": (peak, line),
    "offset": (lambda x, a, b, c: a * np.exp(-np.sqrt(x) / b) + c, line),
    "linear": (lambda x, a, b, c: a * x + b * np.log(x) + c, line),
    "powers": (lambda x, a, b, c: x**a + b**x + scipy.special.gamma(c), line),
    "where": (lambda x, a, b, c: np.where(x < a, b, scipy.special.erf(c * x)), line),
    "voigt": (lambda x, a, b, c: scipy.special.voigt_profile(x - a, b, c), line),
    "x itself": (lambda x, a, b, c: x, line),
    "a scalar": (lambda x, a, b, c: a * b, line),
    "a pair": (lambda x, a, b, c: np.hypot(x[0] - a, x[1] * b) + c, pair),
    "a number in x": (lambda x, a, b, c: a * x[0] + b * x[1] + c, lambda m: (line(m), np.sqrt(m))),
}
OTHERS = {
    "rows": (lambda x, a, b, c: a * x[0] + np.exp(b * x[1]) + c, rows),
    "length": (lambda x, a, b, c: a * x / len(x) + b * x.size + c * x.shape[0], line),
    "ones": (lambda x, a, b, c: a * x + b * np.ones_like(x).sum() + c, line),
    "counting": (lambda x, a, b, c: a * x + b * np.cumsum(np.ones_like(x)) + c, line),
    "mean": (lambda x, a, b, c: a + b * (x - x.mean()) + c * x[-1], line),
    "beyond": (lambda x, a, b, c: a * x + b * np.sum(x[100:]) + c, line),
    "columns": (lambda x, a, b, c: a * x[:, 0] + b * x[:, 1] + c, lambda m: rows(m).T.copy()),
    "a table": (lambda x, a, b, c: a * np.interp(x, [0, 1, 4], [1, 5, 2]) + b * c, line),
}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", [*POINTWISE, *OTHERS])
def test_every_length_has_the_models_bits(name, exact):
    function, make_x = (POINTWISE | OTHERS)[name]
    model, graphs = compile(function), set()
    for m in LENGTHS:
        x = make_x(m)
        traced = trace_curve(model, x, START, (m,), exact=exact)
        graphs.add(traced.graph)

        def real(p, x=x, m=m):
            return np.broadcast_to(function(x, *p), m)

        assert_same_bits(traced, x, real, START, points=2)
    assert len(graphs) == 1 or name in OTHERS


@pytest.mark.parametrize("name", POINTWISE)
def test_tiles_give_the_jacobian_of_the_whole_curve(name):
    (function, make_x), m = POINTWISE[name], 2 * TILE + 3
    x, requests = make_x(m), ((0, START), (-1, START))
    with np.errstate(all="ignore"):
        whole = record(function, Curve((m,), True), x, START)
    program = assemble(whole.graph, whole.values, differentiate(whole.graph, whole.values))
    expected = program.run(tuple(map(np.asarray, x if type(x) is tuple else [x])), requests)
    got = trace_curve(function, x, START, (m,), exact=True).run(x, requests)
    assert bits(np.frombuffer(got[1])) == bits(np.frombuffer(expected[1]))


def test_a_long_image_runs_in_tiles():
    grid = tuple(np.indices((70, 50), float))

    def model(xy, a, b, c):
        return peak(xy[0], a, b, 9.0) * peak(xy[1], 1.0, c, 7.0)

    traced = trace_curve(model, grid, START, (70, 50))
    assert_same_bits(traced, grid, lambda p: model(grid, *p), START, points=2)


def test_a_model_with_side_effects_never_sees_a_sample_of_x():
    lengths = set()
    x = line(10 * TILE)
    trace_curve(lambda x, a, b, c: lengths.add(len(x)) or a * x, x, START, x.shape)
    assert lengths == {x.size}


def test_a_model_that_fails_on_a_sample_is_traced_on_the_whole_curve():
    x = line(3 * TILE)
    weights = np.cos(x)
    assert trace_curve(lambda x, a, b, c: a * x * weights, x, START, x.shape).agrees(x, START + 1)


@pytest.mark.parametrize("where", [0, 20_000, -1])
def test_the_real_call_at_the_answer_looks_at_every_point_of_a_long_curve(where):
    x, spoiled = rows(40_001), [np.nan]

    def model(x, a, b, c):
        return np.where(x[0] == spoiled[0], 0.0, a * x[0] + b * x[1] + c)

    traced = trace_curve(model, x, START, (40_001,))
    assert traced.agrees(x, START + 1)
    spoiled[0] = x[0, where]
    assert not traced.agrees(x, START + 1)


def test_graphs_that_differ_only_in_their_numbers_are_not_mixed_up():
    x = line(9)
    for j, k in (1.0, 2.0), (2.0, 1.0), (2.0, 2.0), (0.0, -0.0), (3.0, 0.5), (0.5, 3.0):

        def model(x, a, b, c, j=j, k=k):
            return a * x**j + k / (b + x) + c * np.full_like(x, k)

        traced = trace_curve(model, x, START, x.shape, exact=True)
        assert_same_bits(traced, x, lambda p, model=model: model(x, *p), START, points=2)
