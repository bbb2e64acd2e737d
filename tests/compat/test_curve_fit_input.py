"""Arguments of curve_fit that are easy to misread, with bounds and without."""

import numpy as np
import pytest

from pyminpack import compat
from support.original import assert_same_bits

either_way = pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-99, 99)], ids=["free", "box"])

STEPS = np.arange(10)
Y = 10 + 2.0 * STEPS
SECOND = np.timedelta64(1, "s")
DATES = np.datetime64("2026-01-01") + STEPS * SECOND
NANOSECONDS = 1_700_000_000_000_000_000 + STEPS


def line(x, a, b):
    return a + b * x


def since_first(x, a, b):
    return a + b * ((x - x[0]) / SECOND)


@either_way
@pytest.mark.parametrize(
    ("x", "y", "sigma", "error"),
    [
        ([2], [4], [[9]], 1.5),
        ([2, 3], [4, np.nan], [[9, 1], [1, 9]], 1.5),
        ([2], [4], [9], 4.5),
        ([2], [4], 9, 4.5),
    ],
)
def test_a_matrix_is_a_covariance_even_for_one_point(x, y, sigma, error, bounds):
    found = compat.curve_fit(
        lambda x, a: a * x, x, y, [1], sigma, True, bounds=bounds, nan_policy="omit"
    )
    assert (found[0][0], np.sqrt(found[1][0, 0])) == pytest.approx((2, error))


@either_way
@pytest.mark.parametrize(
    ("model", "x"),
    [
        (since_first, DATES),
        (since_first, list(DATES)),
        (lambda x, a, b: a + b * (x / SECOND), STEPS * SECOND),
        (lambda x, a, b: a + b * (x - x[0]), NANOSECONDS),
        (lambda x, a, b: a + b * (x - x[0]), NANOSECONDS.tolist()),
        (lambda x, a, b: a + b * (x - x[0]), NANOSECONDS.astype(np.uint64)),
        (lambda x, a, b: a + b * (x[0] - x[0][0]), (NANOSECONDS, STEPS)),
        (lambda x, a, b: a + b * (x[0] - x[0][0]) * x[1], (NANOSECONDS, np.ones(10))),
        (lambda x, a, b: since_first(x[0], a, b) * x[1], (DATES, np.ones(10))),
    ],
)
def test_times_and_large_integers_reach_a_model_that_takes_them(model, x, bounds):
    assert compat.curve_fit(model, x, Y + 0.01 * (-1) ** STEPS, bounds=bounds)[0] == pytest.approx(
        [10, 2], abs=0.01
    )


@either_way
def test_large_integers_are_not_left_to_wrap_around(bounds):
    x = (STEPS + 1) * 10**17

    def model(x, a, b):
        return a + b * (x * x / 1e34)

    y = 10 + 2.0 * (STEPS + 1) ** 2 + 0.01 * (-1) ** STEPS
    found, expected = (compat.curve_fit(model, t, y, bounds=bounds) for t in (x, x.astype(float)))
    assert_same_bits(found[0], expected[0])


@either_way
@pytest.mark.parametrize("x", [DATES, STEPS * SECOND], ids=["dates", "spans"])
def test_a_model_that_cannot_take_times_is_given_the_remedy(x, bounds):
    with pytest.raises(TypeError, match=r"xdata.*np\.timedelta64\(1, 's'\)"):
        compat.curve_fit(line, x, Y, bounds=bounds)


@either_way
def test_a_missing_time_is_a_nan(bounds):
    x, y = np.where(STEPS == 3, np.datetime64("NaT", "s"), DATES), Y + 0.01 * (-1) ** STEPS
    with pytest.raises(ValueError, match="xdata"):
        compat.curve_fit(since_first, x, y, bounds=bounds)
    found = compat.curve_fit(since_first, x, y, bounds=bounds, nan_policy="omit")
    expected = compat.curve_fit(since_first, DATES[STEPS != 3], y[STEPS != 3], bounds=bounds)
    assert_same_bits(found[0], expected[0])


def test_under_the_patch_a_model_sees_times_as_scipy_shows_them():
    optimize = pytest.importorskip("scipy.optimize")
    y = Y + 0.01 * (-1) ** STEPS
    with compat.patch() as patched:
        found = optimize.curve_fit(line, STEPS * SECOND, y)
    assert patched.calls["curve_fit"] == 1
    assert_same_bits(found[0], compat.curve_fit(line, STEPS, y)[0])
