"""Profile-likelihood intervals."""

import numpy as np
import pytest
from scipy import optimize, stats

import pyminpack as mp
from support import nist
from support.curves import START, X, line, peak, peaks, through_python
from support.original import assert_same_bits

T = np.linspace(0, 10, 12)
LOG_DOSE = np.linspace(-9, -4.5, 10)


def decay(t, height, tau, floor):
    return height * np.exp(-t / tau) + floor


def hill(dose, top, ec50, slope):
    return top / (1 + (ec50 / dose) ** slope)


def logistic(x, bottom, top, middle, slope):
    return bottom + (top - bottom) / (1 + 10 ** ((middle - x) * slope))


def coverage(fits, truth):
    lower, upper = fits.interval()
    assert fits.success.mean() > 0.98
    return ((lower <= truth) & (truth <= upper))[fits.success].mean(axis=0)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("points", [3, 4, 64, 2500])
@pytest.mark.parametrize("absolute", [False, True])
def test_a_line_has_students_intervals(level, points, absolute):
    x = np.linspace(1, 5, points)
    y = line(x, 0.01, 2) + np.sin(37 * x**2)
    fit = mp.fit(line, x, y, [1, 1], sigma=0.5 + x / 9, absolute_sigma=absolute, jac="exact")
    t = (stats.norm if absolute else stats.t(points - 2)).ppf((1 + level) / 2)
    lower, upper = fit.interval(level)
    np.testing.assert_allclose([fit.params - lower, upper - fit.params], [t * fit.stderr] * 2, 1e-6)


def test_a_covariance_matrix_and_gaps_are_respected():
    y = np.where(np.arange(64) == 5, np.nan, peaks(1)[0])
    fit = mp.fit(line, X, y, [1, 1], sigma=np.eye(64) + 0.3, nan_policy="omit")
    half = stats.t(61).ppf(0.975) * fit.stderr
    np.testing.assert_allclose(fit.interval(), [fit.params - half, fit.params + half], 1e-5)


def test_coverage_beside_a_bound():
    truth = np.array([5, 2, 0.012])
    y = decay(T, *truth) + np.random.default_rng(0).normal(0, 0.1, (4000, T.size))
    fits = mp.fit_many(decay, T, y, [4, 1, 0.3], bounds={"floor": (0, None)})
    assert 0.3 < fits.at_bound[:, 2].mean() < 0.6
    covered = coverage(fits, truth)
    assert (covered >= 0.93).all() and (covered <= 0.98).all(), covered


@pytest.mark.parametrize("f_scale", [0.15, "auto", 0.003])
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_coverage_with_outliers(loss, f_scale):
    if (loss, f_scale) == ("cauchy", 0.003):
        f_scale = 0.3  # a narrow one has a minimum through every few points
    rng, t, truth = np.random.default_rng(1), np.linspace(0, 10, 40), np.array([5, 2, 0.5])
    noise = rng.normal(0, 0.1, (200, t.size)) * rng.choice([1, 10], (200, t.size), p=[0.93, 0.07])
    fits = mp.fit_many(decay, t, decay(t, *truth) + noise, truth, loss=loss, f_scale=f_scale)
    assert 0.9 <= coverage(fits, truth).mean() <= 0.985


def test_poisson_intervals_are_where_the_deviance_has_risen():
    counts = np.array([0, 1, 0, 2, 0, 0.0])
    fit = mp.fit(lambda x, mean: mean, None, counts, [1], loss="poisson")
    ends = np.ravel(fit.interval())
    rise = 2 * (6 * ends - 3 - 3 * np.log(ends / 0.5))
    np.testing.assert_allclose(rise, stats.chi2(1).ppf(0.95), 1e-4)


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "poisson"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 50)])
@pytest.mark.parametrize("jac", [None, "exact"])
def test_the_only_free_parameter_has_an_interval(loss, bounds, jac):
    counts = np.random.default_rng(3).poisson(decay(T, 9, 2, 0), (5, T.size))
    held = {"tau": 2, "floor": 0}
    fits = mp.fit_many(decay, T, counts, [8, 2, 0], fixed=held, loss=loss, bounds=bounds, jac=jac)
    lower, upper = fits.interval()
    assert (lower[:, 0] > 0).all() and (upper[:, 0] < 50).all()
    assert (lower[:, 0] < fits.params[:, 0]).all() and (fits.params[:, 0] < upper[:, 0]).all()


def test_coverage_for_low_counts():
    t, truth = np.linspace(0, 10, 50), np.array([10, 2, 0.3])
    y = np.random.default_rng(2).poisson(decay(t, *truth), (300, t.size))
    fits = mp.fit_many(decay, t, y, truth, loss="poisson", bounds=(0, np.inf))
    assert 0.92 <= coverage(fits, truth).mean() <= 0.98


@pytest.mark.parametrize("name", ["Misra1a", "Chwirut2", "Rat42"])
def test_lmfit_finds_the_same_ends(name):
    lmfit, data = pytest.importorskip("lmfit"), nist.load(name)
    fit = mp.fit(data.model, data.x, data.y, data.starts[1])
    start = lmfit.create_params(**dict(zip(fit.names, fit.params, strict=True)))
    minimizer = lmfit.Minimizer(
        lambda p: data.model(data.x, *p.valuesdict().values()) - data.y, start
    )
    theirs = lmfit.conf_interval(minimizer, minimizer.minimize(), sigmas=[0.95])
    ends = np.array([[theirs[name][side][1] for name in fit.names] for side in (0, -1)])
    np.testing.assert_allclose(fit.interval() - fit.params, ends - fit.params, rtol=0.01)


def test_every_end_of_poor_doses_is_on_the_profile():
    rng, dose = np.random.default_rng(3), np.logspace(-2, 1, 8)
    y = hill(dose, 100, rng.uniform(0.5, 20, (6, 1)), 1) + rng.normal(0, 6, (6, 8))
    low, high = np.array([0, 1e-4, 0.3]), np.array([120, np.inf, 4])
    fits = mp.fit_many(hill, dose, y, [90, 1, 1], bounds=(low, high))
    assert fits.at_bound.any()
    for fit, curve in zip(fits, y, strict=True):
        limit = fit.chisq * (1 + stats.t(5).ppf(0.975) ** 2 / 5)
        for (_, j), end in np.ndenumerate(fit.interval()):
            free = np.arange(3) != j

            def misfit(p, j=j, end=end, curve=curve):
                return hill(dose, *np.insert(p, j, min(end, 1e30))) - curve

            box = low[free], high[free]
            cost = 2 * optimize.least_squares(misfit, fit.params[free], bounds=box).cost
            assert cost < limit if end in (low[j], high[j]) else abs(cost / limit - 1) < 2e-3


def test_a_side_that_the_data_leave_open_is_infinite():
    y = decay(T, 5, 25, 1) + 0.1 * np.sin(37 * T**2)
    lower, upper = mp.fit(decay, T, y, [5, 20, 1]).interval()
    assert (upper[:2] == np.inf).all() and lower[2] == -np.inf
    assert 1 < lower[1] < 25 and np.isfinite([lower[0], upper[2]]).all()


def test_an_end_gives_way_to_what_another_parameters_profile_finds():
    t = np.linspace(0, 10, 20)
    y = decay(t, 0.3, 2, 1) + np.random.default_rng(1).normal(0, 0.1, (12, t.size))
    fits = mp.fit_many(decay, t, y, [0.5, 2, 1], bounds={"tau": (0, None)})
    ends = np.array(fits.interval())
    # As tau grows the curve becomes a line, whose height and floor run away together.
    limit = fits.chisq * (1 + stats.t(17).ppf(0.975) ** 2 / 17)
    is_open = fits.success & (mp.fit_many(line, t, y, [1, 1]).chisq < limit)
    assert is_open[4] and (ends[1, is_open, 0] == np.inf).all()
    assert np.isfinite(ends[1, fits.success & ~is_open, 0]).all()
    assert_same_bits(ends[:, 4], fits[4].interval())


@pytest.fixture(scope="module")
def steep_doses():
    """Curves of which many have at most one point on their rise, their fits, and the intervals."""
    rng = np.random.default_rng(3)
    y = logistic(LOG_DOSE, 0, 80, rng.uniform(-7.5, -6, (40, 1)), 2.5) + rng.normal(0, 5, (40, 10))
    y = y[mp.fit_many(logistic, LOG_DOSE, y, [0, 80, -6.5, 1]).success]
    fits = mp.fit_many(logistic, LOG_DOSE, y, [0, 80, -6.5, 1])
    return y, fits, np.array(fits.interval())


def test_a_mirror_image_of_the_fit_widens_no_interval(steep_doses):
    # With a negative slope, the top and the bottom change places.
    _, fits, (lower, upper) = steep_doses
    assert (upper[:, 0] < lower[:, 1]).all() and (lower[:, 3] > 0).all()
    for row in range(0, len(fits), 8):
        assert_same_bits([lower[row], upper[row]], fits[row].interval())


def test_a_slope_is_open_exactly_if_a_step_fits_well_enough(steep_doses):
    def step_cost(y):
        parts = [(y[:k], y[k:]) for k in range(1, 10)]
        parts += [
            (y[:k], y[k + 1 :]) for k in range(1, 9) if y[:k].mean() < y[k] < y[k + 1 :].mean()
        ]
        return min(low.var() * low.size + high.var() * high.size for low, high in parts)

    curves, fits, ends = steep_doses
    limit = fits.chisq * (1 + stats.t(6).ppf(0.975) ** 2 / 6)
    is_open = np.array([step_cost(y) for y in curves]) < limit
    assert not np.isnan(ends).any() and 0 < is_open.sum() < len(fits)
    np.testing.assert_array_equal(np.isinf(ends[1, :, 3]), is_open)


def test_two_decays_that_the_data_tell_apart_do_not_change_places():
    def two(t, a, fast, b, slow, floor):
        return decay(t, a, fast, 0) + decay(t, b, slow, floor)

    t, truth = np.linspace(0, 25, 50), [100, 1, 60, 4, 1]
    y = np.random.default_rng(0).poisson(two(t, *truth), (40, t.size))
    fits = mp.fit_many(two, t, y, truth, loss="poisson", bounds=(0, np.inf))
    one = mp.fit_many(decay, t, y, [150, 2, 1], loss="poisson", bounds=(0, np.inf))
    lower, upper = fits[fits.success & (one.chisq > fits.chisq + 5)].interval()
    assert len(lower) > 20 and (lower[:, 3] > lower[:, 1] + 0.1).all()
    assert (upper[:, 1] < upper[:, 3] - 0.1).all()


def test_a_plateau_that_may_lie_outside_the_doses_is_open():
    y, box = np.random.default_rng(0).normal(0, 5, (30, 10)), ([-20, 0, -11, 0.3], [20, 120, -3, 5])
    fits = mp.fit_many(logistic, LOG_DOSE, y, [0, 80, -6.5, 1], bounds=box)
    # A constant is the bottom of a rise above all doses, or the top of one below them.
    limit = fits.chisq * (1 + stats.t(6).ppf(0.975) ** 2 / 6)
    is_flat = fits.success & (10 * y.var(axis=1) < limit)
    is_top = fits.success & (((y - y.mean(axis=1, keepdims=True).clip(0)) ** 2).sum(axis=1) < limit)
    lower, upper = fits.interval()
    assert is_top.sum() > 15 and (upper[is_flat, 1] == 120).all()
    assert (lower[is_top, 0] == -20).all() and (upper[is_top, 0] == 20).all()


@pytest.mark.parametrize(
    "model", [lambda x, a, b, c: a * b * x + c, lambda x, a, b, c: (a + b) * x + c]
)
def test_redundant_parameters_are_open_and_spare_the_others(model):
    y = line(X, 1, 2) + 0.1 * np.sin(37 * X**2)
    lower, upper = mp.fit(model, X, y, [1, 2, 3]).interval()
    assert (upper[:2] == np.inf).all() and (lower[:2] < 1e-3).all()
    expected = np.array(mp.fit(line, X, y, [1, 1]).interval())[:, 0]
    np.testing.assert_allclose([lower[2], upper[2]], expected, 1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_factor_of_which_only_the_sign_is_known_ends_at_zero(sign):
    y = decay(T, 5 * sign, 2, 1) + 0.1 * np.sin(37 * T**2)
    fit = mp.fit(lambda t, a, t0, tau, c: decay(t - t0, a, tau, c), T, y, [5 * sign, 0, 2, 1])
    assert [end[0] for end in fit.interval()] == sorted([0, sign * np.inf])


@pytest.mark.parametrize(
    ("origin", "unit", "height"), [(1.7e9, 1, 1), (0, 1e-12, 1e-26), (0, 1e9, 1e20)]
)
def test_units_and_origins_change_nothing(origin, unit, height):
    y, scale, shift = peaks(1)[0], np.array([height, unit, unit, height]), [0, origin, 0, 0]
    expected = mp.fit(peak, X, y, START)
    fit = mp.fit(peak, origin + unit * X, height * y, shift + scale * (2.5, 0.1, 1.2, 0.8))
    gaps = (np.array(fit.interval()) - shift) / scale - expected.interval()
    assert np.abs(gaps / expected.stderr).max() < 0.01


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_a_parameter_on_a_bound_of_zero_takes_its_unit_from_the_other_bound(unit):
    def upper_end(unit):
        y = unit * (line(X, -1, 2) + 0.1 * np.sin(37 * X**2))
        bounds = {"a": (0, 0.01 * unit)}
        fit = mp.fit(line, X, y, [0.005 * unit, unit], bounds=bounds)
        assert fit.at_bound[0]
        return fit.interval(0.2)[1] / unit

    assert 0 < upper_end(1)[0] < 0.01
    np.testing.assert_allclose(upper_end(unit), upper_end(1), 1e-3)


def test_fixed_failed_exact_and_saturated_fits():
    y = np.stack([line(X, 1, 2), X * np.nan, 0 * X])
    lower, upper = mp.fit_many(line, X, y, [1, 1]).interval()
    np.testing.assert_allclose([lower, upper], [[[1, 2], [np.nan] * 2, [0, 0]]] * 2, atol=1e-9)
    lower, upper = mp.fit(line, X, peaks(1)[0], [1, 3], fixed=["b"]).interval()
    assert lower[1] == upper[1] == 3 and lower[0] < upper[0]
    ends = mp.fit(line, [0, 1], [1, 2], [1, 2], bounds={"b": (0, 9)}).interval()
    assert np.array(ends).tolist() == [[-np.inf, 0], [np.inf, 9]]


def test_the_model_is_never_called_outside_its_bounds():
    calls, y = [], decay(T, 5, 2, 0) + 0.3 * np.sin(37 * T**2)
    fit = mp.fit(through_python(decay, calls), T, y, [4, 2, 0.1], bounds=([0, 1.9, 0], [9, 2.1, 1]))
    lower, upper = fit.interval()
    assert (lower[1], upper[1], lower[2]) == (1.9, 2.1, 0)
    assert (np.min(calls, 0) >= [0, 1.9, 0]).all() and (np.max(calls, 0) <= [9, 2.1, 1]).all()


@pytest.mark.parametrize("options", [{}, {"loss": "huber", "f_scale": "auto"}, {"bounds": (-1, 3)}])
def test_a_curve_has_the_same_bits_whatever_the_batch(options):
    y = peaks(40)
    together = np.array(mp.fit_many(peak, X, y, START, workers=2, **options).interval())
    for row in 0, 17:
        for model in peak, through_python(peak):
            assert_same_bits(
                together[:, row], mp.fit(model, X, y[row], START, **options).interval()
            )


def test_a_batch_does_not_call_python_for_each_fit():
    calls = []

    def counted(x, a, b):
        calls.append(1)
        return a + b * x

    fits = mp.fit_many(counted, X, peaks(500), [1, 1])
    calls.clear()
    fits.interval(), fits.residuals, fits.r2, fits.band()
    fits.derive(lambda a, b: counted(2.0, a, b))
    assert len(calls) < 100


def test_equal_bounds_use_up_no_degree_of_freedom():
    y = decay(T, 5, 2, 1) + 0.1 * np.sin(37 * T**2)
    held = mp.fit(decay, T, y, [4, 1, 1], bounds={"floor": (1, 1)})
    fixed = mp.fit(decay, T, y, [4, 1, 1], fixed=["floor"])
    np.testing.assert_allclose(held.interval(), fixed.interval(), 1e-5)
