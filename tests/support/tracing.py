"""Comparing a traced program with the Python function that it came from."""

import numpy as np

from pyminpack._tracing import compile

# Values at which NumPy takes shortcuts, or arithmetic has special cases.
AWKWARD = [0.0, -0.0, 0.5, 1.0, -1.0, 2.0, 3.0, np.inf, -np.inf, np.nan, 1e-310, 1e300]


def bits(values):
    values = np.ravel(np.asarray(values, float))
    return np.where(np.isnan(values), np.nan, values).view(np.int64).tolist()


def answers(traced, data, *requests):
    """What the program gives for each (request, p); None on a path that it has not seen."""
    given = traced.run(data, requests)
    return [answer and np.frombuffer(answer) for answer in given]


def jacobian(traced, data, p):
    p = np.array(p, float)
    return answers(traced, data, (0, p), (-1, p))[1].reshape(p.size, -1).T


def assert_same_bits(traced, data, real, start, points=20, awkward=AWKWARD, unseen=0.0):
    """Values and difference columns equal ``real(p)``, far from the start and at awkward points.

    The program may leave the share ``unseen`` of them to the real model, and must wherever that
    raises.
    """
    rng = np.random.default_rng(0)
    n, left = len(start), 0

    def draw(odd):
        p = start * rng.uniform(-0.5, 2.5, n)
        return np.where(rng.random(n) < odd, rng.choice(awkward, n), p)

    for k in range(points):
        base, moved = draw(0.3 * (k % 2)), draw(0.3 * (k % 2))
        requests = [(0, base)]
        requests += [(j + 1, np.where(np.arange(n) == j, moved, base)) for j in rng.permutation(n)]
        for (_, p), got in zip(requests, answers(traced, data, *requests), strict=True):
            left += got is None
            with np.errstate(all="ignore"):
                assert got is None or bits(got) == bits(
                    np.broadcast_to(np.ravel(real(p)), got.shape)
                ), p
    assert left <= unseen * points * (n + 1), f"{left} of {points * (n + 1)} are unseen"


def in_parts(model):
    """A complex model as a real one."""

    def real_then_imaginary(x, *p):
        z = model(x, *p)
        return np.concatenate([np.ravel(np.real(z)), np.ravel(np.imag(z))])

    return real_then_imaginary


def assert_curve_is_exact(model, x, start, *, per_fit=False, exact=False, **options):
    start = np.array(start, float)
    with np.errstate(all="ignore"):
        shape = np.shape(model(x, *start))
    traced = compile(model)._curve(x, start, shape, per_fit=per_fit, exact=exact)
    if per_fit:
        x = tuple(leaf * 1.3 - 0.2 for leaf in x) if isinstance(x, tuple) else x * 1.3 - 0.2
    assert_same_bits(traced, x, lambda p: model(x, *p), start, **options)
    return traced


def assert_slopes_are_right(model, x, p, per_fit=False):
    """Fourth-order differences with a step of 1e-4 are good to about 1e-10 here."""
    p, h = np.array(p, float), 1e-4
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    with np.errstate(all="ignore"):
        shape = np.shape(model(x, *p))
        columns = [
            sum(w * np.asarray(model(x, *(p + k * h * unit))) for k, w in weights.items())
            / (12 * h)
            for unit in np.eye(p.size)
        ]
    got = jacobian(compile(model)._curve(x, p, shape, exact=True, per_fit=per_fit), x, p)
    assert np.isfinite(got).all()
    np.testing.assert_allclose(got, np.reshape(columns, (p.size, -1)).T, rtol=1e-7, atol=1e-8)
