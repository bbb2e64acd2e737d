"""Comparing a traced program with the Python function that it came from."""

import numpy as np

from pyminpack._tracing import compile

# Values at which NumPy takes shortcuts, or arithmetic has special cases.
AWKWARD = [0.0, -0.0, 0.5, 1.0, -1.0, 2.0, 3.0, np.inf, -np.inf, np.nan, 1e-310, 1e300]


def bits(values):
    values = np.ravel(np.asarray(values, float))
    return np.where(np.isnan(values), np.nan, values).view(np.int64).tolist()


def answers(traced, data, *requests):
    """What the program gives for each (request, p)."""
    given = traced.run(data, requests)
    return [np.frombuffer(answer) for answer in given]


def jacobian(traced, data, p):
    p = np.array(p, float)
    return answers(traced, data, (0, p), (-1, p))[1].reshape(p.size, -1).T


def assert_same_bits(traced, data, real, start, points=20, awkward=AWKWARD):
    """Values and difference columns equal ``real(p)``, far from the start and at awkward points."""
    rng = np.random.default_rng(0)
    n = len(start)

    def draw(odd):
        p = start * rng.uniform(-0.5, 2.5, n)
        return np.where(rng.random(n) < odd, rng.choice(awkward, n), p)

    for k in range(points):
        base, moved = draw(0.3 * (k % 2)), draw(0.3 * (k % 2))
        requests = [(0, base)]
        requests += [(j + 1, np.where(np.arange(n) == j, moved, base)) for j in rng.permutation(n)]
        for (_, p), got in zip(requests, answers(traced, data, *requests), strict=True):
            with np.errstate(all="ignore"):
                assert bits(got) == bits(real(p)), p


def assert_curve_is_exact(model, x, start, *, per_fit=False, exact=False, **options):
    start = np.array(start, float)
    with np.errstate(all="ignore"):
        shape = np.shape(model(x, *start))
    traced = compile(model)._curve(x, start, shape, per_fit=per_fit, exact=exact)
    if per_fit:
        x = tuple(leaf * 1.3 - 0.2 for leaf in x) if isinstance(x, tuple) else x * 1.3 - 0.2
    assert_same_bits(traced, x, lambda p: model(x, *p), start, **options)
    return traced
