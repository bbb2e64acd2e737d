"""The methods that the core keeps for larger matrices give the original's bits."""

import numpy as np
import pytest

from pyminpack import kernels
from support import builds, drivers, samples
from support.original import assert_same_bits, libminpack

# Each list straddles the sizes at which the method changes, and every remainder of its blocks.
IN_PLACE = [
    *[(m, n) for n in (2, 3, 4, 5, 9) for m in (511 // n, 511 // n + 1, 264, 301)],
    *[(m, n) for m in (15, 16, 17) for n in (40, 61)],
    *[(m, n) for m in (63, 64, 65) for n in (10, 11, 12, 21, 22)],
]
IN_PANELS = [
    *[(m, n) for n in range(24, 43) for m in (n, 2 * n + 7)],
    *[(97, 49), (64, 64), (50, 130), (203, 101), (249, 34), (250, 34), (130, 130)],
]
# In place in one band, two and three; then each side of the most rows that panels take.
LONG = [(70_001, 9), (9003, 21), (9002, 25), (16_000, 95), (16_001, 95)]
SQUARE = [*range(18, 37), 63, 64, 65, 131]
ROTATED = [*range(1, 27), 31, 32, 33, 49, 50, 51, 130]


def dense(rng, m, n):
    return rng.standard_normal((m, n))


def with_zero_columns(rng, m, n):
    """Skipped reflectors, between real ones if there is no pivoting."""
    a = dense(rng, m, n)
    a[:, rng.random(n) < 0.4] = samples.pick(rng, 0.0, -0.0)
    return a


def sparse(rng, m, n):
    """Zeros of both signs, tied norms, and columns that a reflection empties exactly."""
    return np.round(dense(rng, m, n)) * (rng.random((m, n)) < 2 / m)


def of_low_rank(rng, m, n):
    """Repeated columns, whose norms go stale at different steps."""
    return dense(rng, m, n)[:, rng.integers(n // 2 + 1, size=n)]


def nearly_dependent(rng, m, n):
    return np.linspace(0, 1, m)[:, None] ** rng.permutation(n)


def at_the_edge_of_stale(rng, m, n):
    """After one step every norm is about to be summed afresh, which may raise it."""
    return dense(rng, m, 1) + dense(rng, m, n) * rng.uniform(6.5e-8, 8e-8)


def graded(rng, m, n):
    """Columns of such different lengths that most wait for many steps, and some tie."""
    return np.sign(dense(rng, m, n)) * 2.0 ** rng.integers(-12, 12, n)


def overflowing(rng, m, n):
    """Finite norms, but products with a reflector that may not be."""
    a = dense(rng, m, n) * 1e300
    a[rng.integers(20, size=n), range(n)] = rng.uniform(0.6, 1.2, n) * 1e308
    return a


def underflowing(rng, m, n):
    return dense(rng, m, n) * 5e-324 * rng.uniform(0.3, 3)


def extreme(rng, m, n):
    exponents = rng.uniform(-1, 1, samples.pick(rng, (1, 1), n, (m, 1), (m, n)))
    return dense(rng, m, n) * 10.0 ** (exponents * samples.pick(rng, 22, 160, 300))


def not_finite(rng, m, n):
    return samples.spoiled(rng, samples.pick(rng, dense, with_zero_columns)(rng, m, n))


def zero(rng, m, n):
    return 0 * dense(rng, m, n)


every_kind = pytest.mark.parametrize(
    "kind",
    [
        dense,
        with_zero_columns,
        sparse,
        of_low_rank,
        nearly_dependent,
        graded,
        extreme,
        not_finite,
        zero,
    ],
)


def cases(shapes):
    """Each shape with a generator of its own, more than once in a longer search."""
    for shape in shapes:
        for seed in range(samples.EFFORT):
            yield np.random.default_rng([seed, *np.atleast_1d(shape)]), shape


def same_kernel(kernel, what, *arguments):
    ours = kernel(*arguments)
    builds.met_nan()
    theirs = kernel(*arguments, library=libminpack())
    if builds.met_nan() and not builds.follows_on_nan(libminpack()):
        return ours
    for pair in zip(ours, theirs, strict=True) if isinstance(ours, tuple) else [(ours, theirs)]:
        assert_same_bits(*pair, f"{kernel.__name__} {what}")
    return ours


def same_first_step(driver, rng, a):
    """The factorisation with a right-hand side, which only the drivers reach."""
    f, start = samples.vector(rng, len(a)), np.ones(a.shape[1])
    drivers.assert_as_original(
        driver, lambda x: f, lambda x: a, start, constants="argonne", what=str(a.shape), maxfev=1
    )


@every_kind
def test_pivoted_qr(kind):
    for rng, (m, n) in cases(IN_PLACE + IN_PANELS):
        a = kind(rng, m, n)
        same_kernel(kernels.qrfac, (m, n), a)
        if m >= n:
            same_first_step("lmder", rng, a)


@pytest.mark.parametrize("kind", [dense, with_zero_columns, of_low_rank, not_finite])
def test_pivoted_qr_of_long_columns(kind):
    for rng, (m, n) in cases(LONG[:3] if kind is not dense else LONG):
        a = kind(rng, m, n)
        same_kernel(kernels.qrfac, (m, n), a)
        same_first_step("lmder", rng, a)


@pytest.mark.parametrize("kind", [at_the_edge_of_stale, overflowing, underflowing])
def test_pivots_where_a_shrunk_norm_cannot_be_trusted(kind):
    for seed, rng in samples.generators(60):
        same_kernel(kernels.qrfac, seed, kind(rng, 150, 70))


@every_kind
def test_unpivoted_qr_and_its_q(kind):
    for rng, n in cases(SQUARE):
        for m in (n - 1, n, n + 1, 2 * n + 3):
            factors = same_kernel(kernels.qrfac, (m, n), kind(rng, m, n), False)
            same_kernel(kernels.qform, (m, n), factors.a)
        same_first_step("hybrj", rng, kind(rng, n, n))


@every_kind
def test_q_from_any_numbers(kind):
    for rng, n in cases(SQUARE):
        same_kernel(kernels.qform, n, kind(rng, n + n % 3, n))


@every_kind
def test_steps_from_a_triangle(kind):
    for rng, n in cases(ROTATED):
        r, order, b = np.triu(kind(rng, n, n)), rng.permutation(n), samples.vector(rng, n)
        scales, radius = rng.uniform(0.1, 10, n), 10.0 ** rng.uniform(-3, 1)
        same_kernel(kernels.qrsolv, n, r, order, scales, b)
        same_kernel(kernels.qrsolv, n, r, order, scales * (rng.random(n) < 0.6), b)
        same_kernel(kernels.lmpar, n, r, order, scales, b, radius)
        same_kernel(kernels.dogleg, n, r[np.triu_indices(n)], scales, b, radius)


@every_kind
def test_updates(kind):
    for rng, n in cases(ROTATED):
        r, u, v = np.triu(kind(rng, n, n)), samples.vector(rng, n), samples.vector(rng, n)
        same_kernel(kernels.rwupdt, n, r, u, v, 0.5)
        tall = kind(rng, n, n + 49)[np.triu_indices(n, m=n + 49)]
        same_kernel(kernels.r1updt, n, tall, kind(rng, n + 49, 1)[:, 0], v)
        update = same_kernel(kernels.r1updt, n, r[np.triu_indices(n)], u, v)
        # From a NaN in its first code, the original would apply a rotation that it never set.
        codes = np.nan_to_num(update.v), update.w
        for m in (11, 12, 13, 38):
            same_kernel(kernels.r1mpyq, (m, n), kind(rng, m, n), *codes)


@every_kind
def test_rows_taken_one_at_a_time(kind):
    for rng, (m, n) in cases([(m, n) for n in (1, 3, 8, 32, 33) for m in (39, 40, 41)]):
        same_first_step("lmstr", rng, kind(rng, m, n))


@pytest.mark.parametrize("rows", [0, 1, 7, 8, 9, 20])
def test_lmstr_stopped_midway_keeps_the_rows_it_was_given(rows):
    a = dense(np.random.default_rng(rows), 21, 5)
    result = drivers.assert_as_original(
        "lmstr", lambda x: a[:, 0], lambda x: a, np.ones(5), constants="argonne", stop_at=1 + rows
    )
    assert result.info == -7


@pytest.mark.parametrize("factor", [100.0, 0.01])
@pytest.mark.parametrize("n", [21, 40, 75])
@pytest.mark.parametrize("driver", drivers.FULL)
def test_whole_solves(driver, n, factor):
    rng = np.random.default_rng(n)
    m = n if driver.startswith("hybr") else 2 * n + 1
    a, b = np.eye(m, n) + dense(rng, m, n) / n, rng.standard_normal(m)

    def fun(x):
        return (a * (x + x**3)).sum(axis=1) - b

    def jac(x):
        return a * (1 + 3 * x**2)

    result = drivers.assert_as_original(
        driver, fun, jac, np.ones(n), constants="argonne", factor=factor
    )
    assert result.success
