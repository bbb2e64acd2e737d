"""Points that MINPACK takes for minima and are not, and true minima that look like none."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sqrt

import pyminpack as mp
from pyminpack import Status
from support.curves import assert_is_original, line, original_fit, through_python

each_jacobian = pytest.mark.parametrize("jac", [None, "exact"])
EPOCH = 1.7e9
T = np.linspace(0, 10, 50)
NOISE = np.random.default_rng(0).normal(0, 0.05, T.size)


def bell(x, a, c, w):
    return a * exp(-0.5 * ((x - c) / w) ** 2)


def decay(x, a, tau, c):
    return a * exp(-x / tau) + c


def rise(x, a, k):
    return a * (1 - exp(-k * x))


def step(x, edge, low, high):
    return np.where(x < edge, low, high)


def spreading(t, w, d):
    return sqrt(w**2 + sqrt(2 * d * t) ** 2)


STAMPS = EPOCH + np.arange(-30.0, 31)
STAMPED = STAMPS, bell(STAMPS, 4, EPOCH + 1, 5), (3, EPOCH, 7)


@each_jacobian
def test_a_peak_on_unix_time(jac):
    fit = mp.fit(bell, *STAMPED, jac=jac)
    assert fit.status is Status.CONVERGED and fit.refined and "refined" in str(fit)
    np.testing.assert_allclose(fit.params - [0, EPOCH, 0], [4, 1, 5], atol=1e-6)


def test_without_refinement_the_bits_are_minpacks_and_the_status_is_honest():
    fit = mp.fit(bell, *STAMPED, refine=False)
    assert_is_original(fit, original_fit(bell, *STAMPED))
    assert fit.status is Status.NO_PROGRESS and "refine=True" in fit.message


def test_maxfev_limits_the_whole():
    whole, first = mp.fit(bell, *STAMPED), mp.fit(bell, *STAMPED, refine=False)
    for maxfev in range(first.nfev + 1, whole.nfev + 10, 3):
        fit = mp.fit(bell, *STAMPED, maxfev=maxfev)
        assert fit.nfev <= maxfev
        assert fit.status is Status.MAX_EVALUATIONS or (fit.success and fit.chisq < 1e-9)
    assert fit.success


@pytest.mark.parametrize("options", [{}, {"retry": True}])
@pytest.mark.parametrize(
    "problem", [(bell, *STAMPED), (decay, T, decay(T, 5e3, 2, 500), (1, 1, 1))]
)
def test_a_stop_ends_the_fit_wherever_it_comes(problem, options):
    model, *rest = problem
    calls = []
    mp.fit(through_python(model, calls), *rest, **options)
    for last in np.linspace(8, len(calls) - 3, 12, dtype=int):
        seen = []

        def stopping(x, *p, last=last, seen=seen):
            if len(seen) == last:
                raise mp.Stop(-7)
            return model(x, *p)

        fit = mp.fit(through_python(stopping, seen), *rest, **options)
        assert (fit.status, fit.info) == (Status.STOPPED, -7)


@each_jacobian
def test_a_line_on_unix_time(jac):
    fit = mp.fit(line, EPOCH + T, 10 + 2 * T + NOISE, (1, 1), jac=jac)
    plain = mp.fit(line, T, 10 + 2 * T + NOISE, (1, 1))
    assert fit.status is Status.CONVERGED
    assert fit["b"] == pytest.approx(plain["b"], rel=1e-5)
    assert fit.stderr[1] == pytest.approx(plain.stderr[1], rel=1e-3)


@each_jacobian
def test_a_frequency_and_a_phase_on_unix_time(jac):
    def wave(t, a, w, phase):
        return a * cos(w * t + phase)

    y = wave(30 * T, 1, 0.05, 0.3) + NOISE
    plain = mp.fit(wave, 30 * T, y, (1, 0.051, 0.2))
    fit = mp.fit(wave, EPOCH + 30 * T, y, (1, 0.051, 0.2 - 0.051 * EPOCH), jac=jac)
    assert fit.status is Status.CONVERGED
    assert abs(fit["w"] - plain["w"]) < plain.stderr[1] / 10
    np.testing.assert_allclose(fit.stderr[:2], plain.stderr[:2], rtol=0.01)


@each_jacobian
def test_a_peak_with_wide_wings_on_a_short_span_of_unix_time(jac):
    def fringes(x, a, c, w, b):
        return a * np.sinc((x - c) / w) ** 2 + b

    y = fringes(T / 5, 2, 0.6, 0.34, 0.25) + NOISE
    plain = mp.fit(fringes, T / 5, y, (2, 0.62, 0.33, 0.2))
    fit = mp.fit(fringes, EPOCH + T / 5, y, (2, EPOCH + 0.62, 0.33, 0.2), jac=jac)
    np.testing.assert_allclose(fit.stderr, plain.stderr, rtol=0.01)


@each_jacobian
@pytest.mark.parametrize(
    ("model", "x", "truth", "start", "options"),
    [
        (bell, T, (3e-26, 5.3, 1.2), (1, 5, 1), {}),
        (line, T, (3, 1), (1e-12, 1), {}),
        (spreading, T, (1, 0.05), (1, 1), {"bounds": (0, np.inf)}),
        (spreading, T, (1, 0.05), (1, 0), {"bounds": (0, np.inf)}),
    ],
)
def test_the_truth_is_reached(model, x, truth, start, options, jac):
    fit = mp.fit(model, x, model(x, *truth), start, jac=jac, **options)
    assert fit.status is Status.CONVERGED
    np.testing.assert_allclose(fit.params, truth, rtol=1e-7)


@each_jacobian
@pytest.mark.parametrize(
    ("model", "x", "truth", "start"),
    [
        (lambda x, a, k: a * exp(k * x), np.arange(0.0, 101, 10), (2, 0.05), (1, 1)),
        (
            lambda x, a, k, c: a * exp(-k * x) + c,
            np.arange(50.0, 501, 50),
            (80, 0.01, 5),
            (1, 1, 1),
        ),
        (decay, T, (5000, 2, 500), (1, 1, 1)),
        (rise, T, (214, 0.55), (1, 1)),
        (step, T, (6.3, 1, 3), (2, 0, 1)),
        (step, T, (6.3, 1, 3), (20, 0, 1)),
        (bell, T + 5e3, (1, 5005, 1), (1, 1, 1)),
    ],
)
def test_a_bad_start_gives_the_truth_or_a_failure(model, x, truth, start, jac):
    y = model(x, *truth)
    fit = mp.fit(model, x, y, start, jac=jac)
    assert fit.success == np.allclose(fit.predict(), y, 1e-6, 1e-9)
    assert fit.success or ("start" in fit.message.lower() and not fit.undetermined.any())


@each_jacobian
def test_a_plateau_names_its_parameters_and_a_remedy_that_works(jac):
    lost = mp.fit(
        lambda x, a, c, w, b: bell(x, a, c, w) + b, T, bell(T, 1, 5, 1), (1, 500, 1, 0), jac=jac
    )
    assert lost.success or "to a, c, w." in lost.message
    at_zero = mp.fit(rise, T, rise(T, 2, 1), (0, 0), jac=jac)
    assert at_zero.status is Status.NO_PROGRESS
    assert "to a, k. Start away from zero" in at_zero.message
    assert mp.fit(rise, T, rise(T, 2, 1), (0.1, 0.1), jac=jac).success


@each_jacobian
def test_a_run_off_is_no_redundancy_and_is_retried(jac):
    def saturation(x, top, half):
        return top * x / (half + x)

    problem = saturation, T, T + 0.01 * T**2 + NOISE, (10, 10)
    once, again = mp.fit(*problem, jac=jac), mp.fit(*problem, jac=jac, retry=True)
    assert not once.success or once["half"] < 0
    assert once.success or again.nfev > once.nfev


@each_jacobian
@pytest.mark.parametrize(
    ("model", "start", "y", "marked"),
    [
        (lambda x, a, b, c: a * b * x + c, (1, 1, 1), 1 + 0.1 * T**2, [1, 1, 0]),
        (lambda x, a, b, c: a * exp(-(b + c) * x), (1, 0.3, 0.1), 3 * exp(-T / 2), [0, 1, 1]),
        (lambda x, a, t0, k: a * exp(-k * (x - t0)), (1, 1, 0.3), 3 * exp(-T / 2), [1, 1, 0]),
        (lambda x, a, r, c: a * exp(-x / (r * c)), (1, 1e6, 1e-6), 3 * exp(-T / 2), [0, 1, 1]),
        (lambda x, a, b, c: a * x / (b + c * x), (1, 1, 1), 3 * T / (2 + T), [1, 1, 1]),
        (lambda x, a, b, p: a * cos(x + p) + b * np.sin(x), (1, 1, 0.2), cos(T + 0.4), [1, 1, 1]),
        (lambda x, a, b, c: a + b * x + c * (x > 100), (1, 1, 1), 1 + T**2, [0, 0, 1]),
        (step, (6.3, 0, 1), step(T, 6.3, 1, 3), [1, 0, 0]),
    ],
)
def test_true_redundancy_is_a_success(model, start, y, marked, jac):
    fit = mp.fit(model, T, y + NOISE, start, jac=jac)
    assert (fit.status, fit.refined) == (Status.RANK_DEFICIENT, False)
    assert fit.undetermined.tolist() == marked


@each_jacobian
def test_a_minimum_at_a_turning_point_is_a_success(jac):
    def fringe(t, a, s, f, b):
        return a * exp(-((s * t) ** 2)) * cos(2 * pi * f * t) + b

    t = np.linspace(0, 5, 100)
    y = fringe(t, 1, 0, 1, 0.5) + np.random.default_rng(1).normal(0, 0.05, (300, 100))
    fits = mp.fit_many(fringe, t, y, (1, 0.2, 1, 0.5), jac=jac)
    assert fits.success.all()
    others = [0, 2, 3]
    np.testing.assert_allclose(fits.stderr.mean(0)[others], fits.params.std(0)[others], rtol=0.35)


@each_jacobian
def test_a_minimum_at_a_kink_is_a_success(jac):
    y = abs(T - 4.4) + np.random.default_rng(2).normal(0, 0.5, (300, T.size))
    fits = mp.fit_many(lambda x, a, c, b: a * abs(x - c) + b, T, y, (1, 5, 0), jac=jac)
    assert fits.success.all()
    assert (abs(fits["c"][:, None] - T).min(axis=1) < 1e-5).any()


def test_the_edge_of_a_models_domain_is_no_minimum():
    fit = mp.fit(lambda x, a: a * x + 0 * sqrt(2 - a), T, 5 * T + NOISE, [1])
    assert not fit.success


def test_an_exception_far_from_minpacks_path_means_that_the_model_is_not_defined():
    refused = []

    def strict(x, a, b, c):
        if not 1e-3 < c < 1e3:
            refused.append(c)
            raise ValueError("c is out of range")
        return a + b * x + 0 * c

    fit = mp.fit(through_python(strict), T, 3 + 2 * T + NOISE, (1, 1, 1))
    assert refused and fit.status is Status.RANK_DEFICIENT


@each_jacobian
def test_a_height_driven_to_its_bound_is_a_plateau_if_the_curve_misses_the_data(jac):
    options = {"bounds": {"a": (0, None)}, "jac": jac}
    missed = mp.fit(decay, T, 1 - exp(-T / 2) + NOISE, (1, 2, 0), **options)
    assert missed.status is Status.NO_PROGRESS and "tau" in missed.message
    unused = mp.fit(lambda x, a, b, c: b - a * x + 0 * c, T, T**2, (1, 1, 1), **options)
    assert unused.status is Status.RANK_DEFICIENT


def test_single_precision_is_refined():
    def single(x, a, b):
        return np.float32(a) + np.float32(b) * x.astype(np.float32)

    fit, plain = (mp.fit(model, T, 3 + 2 * T + NOISE, (1, 1)) for model in (single, line))
    assert fit.success and fit.refined
    assert (abs(fit.params - plain.params) < plain.stderr / 10).all()
    np.testing.assert_allclose(fit.stderr, plain.stderr, rtol=0.02)


@pytest.mark.parametrize("column", [np.nan, 0.0, -1.0])
def test_a_column_that_is_missing_or_wrong_is_differenced(column):
    def jacobian(x, a, b):
        return np.column_stack([np.ones_like(x), column * x])

    fit = mp.fit(line, T, 3 + 2 * T + NOISE, (1, 1), jac=jacobian)
    plain = mp.fit(line, T, 3 + 2 * T + NOISE, (1, 1))
    assert fit.success
    assert (abs(fit.params - plain.params) < plain.stderr / 10).all()
    np.testing.assert_allclose(fit.cov, plain.cov, rtol=1e-3)


def test_watsons_problem():
    problem = mp.problems.least_squares("Watson", 6)
    fit = mp.fit(lambda _, *p: problem.fun(np.array(p, float)), None, np.zeros(31), problem.x0)
    assert fit.success and sqrt(fit.chisq) == pytest.approx(0.04782959)


@each_jacobian
@pytest.mark.parametrize("bounds", [None, (0, np.inf)])
def test_two_decays_that_merge_on_one_are_a_success(jac, bounds):
    def two_decays(x, a, s, b, t):
        return a * exp(-x / s) + b * exp(-x / t)

    y = 3 * exp(-T / 2) + np.random.default_rng(1).normal(0, 0.03, (30, T.size))
    fits = mp.fit_many(two_decays, T, y, [2, 1, 1, 4], jac=jac, bounds=bounds)
    merged = abs(fits.params[:, 1] - fits.params[:, 3]) < 1e-3
    assert merged.sum() >= 8
    assert np.all(fits.success[merged])


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(("model", "p0"), [(bell, [1, 5, 1]), (decay, [100, 3, 0])])
def test_a_fit_to_zeros_is_left_as_minpack_found_it(model, p0, refine):
    fit = mp.fit(model, T, 0 * T, p0, refine=refine)
    assert fit.success and not fit.refined
    assert fit.chisq < 1e-25


def test_the_rounding_error_of_terms_that_dwarf_the_data_is_not_taken_for_noise():
    def ringing(x, a, f, phase, tau, b):
        return a * cos(2 * pi * f * x + phase) * exp(-x / tau) + b

    x = 7e-13 * np.arange(1, 201) / 200
    for frequency in np.linspace(4e12, 1.6e13, 6):
        y = ringing(x, 2e-19, frequency, -2, 1e-12, 8e-20)
        fit = mp.fit(ringing, x, y, np.ones(5))
        assert not fit.success or fit.chisq < 1e6 * (y @ y)


def test_a_peak_that_narrows_without_end_on_noise_is_a_failure():
    x = np.linspace(0, 10, 60)
    y = np.random.default_rng(1).normal(size=(120, x.size))
    fits = mp.fit_many(lambda x, a, c, w, b: bell(x, a, c, w) + b, x, y, [1, 5, 1, 0])
    width = abs(fits.params[:, 2])
    between_two_points = (width > 0.03) & (width < 0.05)
    assert between_two_points.sum() >= 10
    assert fits.success[between_two_points].mean() < 0.2


@each_jacobian
@pytest.mark.parametrize(("origin", "width"), [(EPOCH, 1e-3), (2460000.5, 1e-6), (4.29e14, 80)])
@pytest.mark.parametrize("lowest", [-0.3, 0.1])
def test_a_time_stamp_near_its_bound_is_not_taken_to_be_on_it(origin, width, lowest, jac):
    t = origin + width * np.linspace(-4, 4, T.size)
    y, low = bell(t, 1, origin, width) + NOISE / 2, origin + lowest * width
    far, near = (
        mp.fit(bell, t - zero, y, (0.9, low - zero + 0.2 * width, 1.1 * width), jac=jac,
               bounds={"c": (low - zero, None)})
        for zero in (0, origin)
    )  # fmt: skip
    assert far.success and far.chisq == pytest.approx(near.chisq, rel=2e-3)
    assert far.at_bound.tolist() == near.at_bound.tolist() == [False, lowest > 0, False]


def floored_bell(x, a, c, w, floor):
    return bell(x, a, c, w) + floor


def test_a_tiny_value_is_not_on_a_bound_of_zero_because_its_start_was_large():
    y = 1e-25 * (floored_bell(T, 2, 5, 1, 1) + NOISE)
    free, bounded = (
        mp.fit(floored_bell, T, y, (1, 5.5, 1.1, 1), jac="exact", bounds=bounds)
        for bounds in (None, (0, np.inf))
    )
    assert bounded.success and not bounded.at_bound.any()
    np.testing.assert_allclose(bounded.stderr, free.stderr, rtol=1e-3)


@each_jacobian
@pytest.mark.parametrize(("floor", "height"), [(EPOCH, 1e-3), (1e12, 1)])
def test_a_signal_on_a_huge_offset_is_not_taken_for_rounding_error(floor, height, jac):
    y = floor + height * (bell(T, 1, 5, 1) + NOISE)
    far, near = (
        mp.fit(floored_bell, T, y - zero, (0.8 * height, 5.2, 1.2, floor - zero), jac=jac)
        for zero in (0, floor)
    )
    assert far.chisq == pytest.approx(near.chisq, rel=0.01)
    if jac == "exact":  # differences are too coarse here to give errors
        assert far.status is Status.CONVERGED
        np.testing.assert_allclose(far.stderr, near.stderr, rtol=0.05)


def test_a_flat_curve_that_misses_the_data_is_not_the_datas_fault():
    def line_shape(f, a, f0, w, floor):
        return a / (1 + ((f - f0) / w) ** 2) + floor

    f = 4.29e14 + 80 * np.linspace(-6, 6, T.size)
    y = line_shape(f, 0.5, 4.29e14 + 32, 80, 0.02) + NOISE / 5
    assert mp.fit(line_shape, f, y, (1, 1, 1, 1), jac="exact").status is Status.NO_PROGRESS


def test_a_term_that_starts_switched_off_by_its_bound_is_a_plateau():
    def growth(x, base, size, factor):
        return base + size * factor**x

    x = np.linspace(30, 95, T.size)
    y = growth(x, 5e-3, 3e-5, 1.1) + 0.06 * NOISE
    fit = mp.fit(growth, x, y, (1, 0, 1), bounds=(0, np.inf))
    assert fit.status is Status.NO_PROGRESS and "factor" in fit.message


def test_the_first_look_at_a_point_may_step_outside_the_models_domain():
    def checked(x, a, tau):
        if tau <= 0:
            raise ValueError("tau must be positive")
        return decay(x, a, tau, 0)

    fits = mp.fit_many(checked, T + 0.1, [decay(T, 2, 2, 0)] * 2, [[1, 1], [1, 1e-5]])
    assert fits.status.tolist() == [Status.CONVERGED, Status.NO_PROGRESS]


def test_evaluations_that_gain_nothing_do_not_use_up_maxfev():
    def sawtooth(x, a, period):
        return a * (x % period / period - 0.5)

    x = np.linspace(0.1, 10, 48)
    y = sawtooth(x, 1, 3.1) + np.random.default_rng(1).normal(0, 0.006, x.size)
    fit, unlimited = (
        mp.fit(sawtooth, x, y, (1.05, 3.255), jac="exact", maxfev=most) for most in (None, 10**5)
    )
    assert fit.success and fit.chisq == unlimited.chisq


@each_jacobian
@pytest.mark.parametrize("unit", [1e9, 1e12, 1e25])
@pytest.mark.parametrize("bounds", [None, {"c": (0, None)}])
def test_an_offset_that_starts_at_zero_moves_in_any_unit_of_y(unit, bounds, jac):
    y = decay(T, 1, 10, 0.02) + np.random.default_rng(0).normal(0, 0.02, (20, T.size))
    plain, large = (
        mp.fit_many(decay, T, k * y, (k, 10, 0), jac=jac, bounds=bounds) for k in (1, unit)
    )
    assert (large.status == Status.CONVERGED).all()
    np.testing.assert_allclose(large.chisq / unit**2, plain.chisq, rtol=2e-4)
    free = ~(plain.at_bound | large.at_bound).any(axis=1)
    np.testing.assert_allclose(large.stderr[free] / [unit, 1, unit], plain.stderr[free], rtol=0.05)


@pytest.mark.parametrize("unit", [1e-9, 1e-15])
def test_a_step_that_jumps_over_a_peak_does_not_hold_its_centre_on_a_bound(unit):
    x = T - 5
    y = bell(x, 2, 0.05, 1) + np.random.default_rng(1).normal(0, 0.06, (40, x.size))
    plain, small = (
        mp.fit_many(bell, k * x, y, (2.1, 0, 1.05 * k), bounds={"c": (0, None)}) for k in (1, unit)
    )
    assert small.success.all()
    np.testing.assert_allclose(small.chisq, plain.chisq, rtol=2e-4)
