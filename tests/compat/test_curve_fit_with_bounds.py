"""curve_fit(bounds=...) answers as SciPy's trf does, by another method."""

import numpy as np
import pytest

import pyminpack as mp
from pyminpack.compat import OptimizeWarning, curve_fit
from support.original import assert_same_bits

X = np.linspace(0, 4, 30)
Y = 3 * np.exp(-0.8 * X) + 0.2 + np.random.default_rng(5).normal(0, 0.05, 30)
Y[7] += 0.6
CAPPED = ([0, 0, -1], [2.5, 5, 1])
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def decay_jac(x, a, k, c):
    return np.array([np.exp(-k * x), -a * x * np.exp(-k * x), np.ones_like(x)]).T


@pytest.mark.parametrize("bounds", [CAPPED, (0, np.inf), (-np.inf, [9, 0.7, 9])])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.1 + X, "absolute_sigma": True},
        {"sigma": np.eye(30) + 0.1},
        {"sigma": 0.1 + X, "jac": decay_jac},
        {"jac": "3-point"},
        {"jac": "cs", "verbose": 0},
        {"diff_step": [1e-7] * 3, "x_scale": [1, 2, 1]},
        {"ydata": np.where(X == 0, np.nan, Y), "nan_policy": "omit"},
        *({"loss": loss, "f_scale": 0.2} for loss in ("soft_l1", "huber", "cauchy")),
    ],
    ids=lambda options: "-".join(options),
)
def test_parameters_and_covariance_are_scipys(bounds, options):
    optimize = pytest.importorskip("scipy.optimize")
    pytest.importorskip("scipy", minversion="1.16")
    call = {"ydata": Y, "p0": [2, 0.5, 0.1], "bounds": bounds, "full_output": True} | options
    ours, theirs = (f(decay, X, **call, **TIGHT) for f in (curve_fit, optimize.curve_fit))
    # Two methods stop at different points of a flat minimum, about sqrt(ftol) apart.
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-5)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3)
    np.testing.assert_allclose(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-4)
    assert ours[2].keys() == theirs[2].keys()
    assert ours[4] in (1, 2, 3, 4)


def test_bounds_that_are_never_touched_change_no_bit():
    free, boxed = (curve_fit(decay, X, Y, [2, 1, 0], bounds=(-b, b))[0] for b in (np.inf, 99))
    assert_same_bits(boxed, free)


@pytest.mark.parametrize("jac", [None, "2-point", "3-point"])
def test_the_model_is_never_called_outside_the_bounds(jac):
    lower, upper = np.array([0, 0, 0.1]), np.array([2.5, 5, 0.1 + 1e-9])
    seen = []

    def watched(x, a, k, c):
        seen.append([float(a), float(k), float(c)])
        return decay(x, a, k, c)

    params, cov = curve_fit(watched, X, Y, bounds=(lower, upper), jac=jac)
    assert params[0] == 2.5
    assert np.isfinite(cov).all()
    assert ((lower <= seen) & (seen <= upper)).all()


def test_the_default_start_is_inside_the_bounds():
    seen = []

    def watched(x, a, b, c, d):
        seen.append([float(a), float(b), float(c), float(d)])
        return a + b * x + c * x**2 + d * x**3

    curve_fit(watched, X, Y, bounds=([2, 3, -np.inf, -np.inf], [6, np.inf, -5, np.inf]))
    assert seen[0] == [4, 4, -6, 1]


def test_a_start_on_a_tiny_bound_leaves_it():
    params, _ = curve_fit(decay, X, Y, [2, 1, 1e-12], bounds=(1e-12, 9))
    np.testing.assert_allclose(params, curve_fit(decay, X, Y)[0], rtol=1e-4)


def test_fewer_points_than_parameters_are_fitted():
    with pytest.warns(OptimizeWarning):
        params, cov = curve_fit(decay, X[:2], Y[:2], bounds=(0, 9))
    np.testing.assert_allclose(decay(X[:2], *params), Y[:2])
    assert np.isinf(cov).all()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"p0": [9, 1, 0]}, ValueError, "outside of provided bounds"),
        ({"max_nfev": 1}, RuntimeError, "Optimal parameters not found"),
        ({"max_nfev": 2}, RuntimeError, "Raise max_nfev"),
        ({"maxfev": 1}, RuntimeError, "Optimal parameters not found"),
        ({"loss": "arctan"}, ValueError, "loss"),
        ({"jac": "exact"}, ValueError, "jac"),
        ({"epsfcn": 1e-7}, TypeError, "epsfcn"),
        ({"sigma": np.nan}, ValueError, "not finite"),
    ],
)
def test_what_cannot_be_done_says_why(options, error, words):
    with pytest.raises(error, match=words):
        curve_fit(decay, X, Y, bounds=CAPPED, **options)


def errors(found):
    return np.sqrt(np.diagonal(found[1]))


def low_pass(w, r, c):
    return r / np.sqrt(1 + (w * r * c) ** 2)


def bell(x, a, c, w):
    return a * np.exp(-0.5 * ((x - c) / w) ** 2)


def untraceable(model):
    return lambda x, *p: model(x, *(np.float64(float.fromhex(v.hex())) for v in p))


@pytest.mark.parametrize("engine", [lambda model: model, untraceable], ids=["native", "python"])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e15])
def test_the_errors_are_those_without_bounds_in_any_units(unit, engine):
    w = np.logspace(0, 4, 40)
    y = (low_pass(w, 2e8, 5e-11) + np.random.default_rng(1).normal(0, 1e6, 40)) * unit
    call = engine(low_pass), w, y, [1e8 * unit, 1e-10 / unit]
    boxed, free = curve_fit(*call, bounds=(0, np.inf)), curve_fit(*call)
    # MINPACK's covariance comes from the Jacobian of the step before the last.
    np.testing.assert_allclose(boxed[1], free[1], rtol=1e-3)


@pytest.mark.parametrize("engine", [lambda model: model, untraceable], ids=["native", "python"])
@pytest.mark.parametrize("bounds", [(0, np.inf), (0, [3.5, np.inf, 9])], ids=["inside", "on one"])
def test_neither_the_answer_nor_its_errors_depend_on_the_origin_of_x(bounds, engine):
    x = np.arange(70.0, 131)
    y = bell(x, 4, 101, 5) + np.random.default_rng(2).normal(0, 0.05, 61)
    near, far = (
        curve_fit(engine(bell), x + t, y, [3, 100 + t, 7], bounds=bounds) for t in (0, 1.7e9)
    )
    assert (np.abs(far[0] - [0, 1.7e9, 0] - near[0]) < 0.1 * errors(near)).all()
    np.testing.assert_allclose(errors(far), errors(near), rtol=1e-2)


@pytest.mark.parametrize("engine", [lambda model: model, untraceable], ids=["native", "python"])
@pytest.mark.parametrize("phase", [0.1, 0.3, -0.2])
def test_a_parameter_whose_answer_is_zero_reaches_rounding_level(phase, engine):
    def sine(x, a, w, phase):
        return a * np.sin(w * x + phase)

    found = curve_fit(engine(sine), X, sine(X, 2, 3, 0), [1.5, 3.1, phase], bounds=(-5, 5))
    np.testing.assert_allclose(found[0], [2, 3, 0], rtol=0, atol=1e-14)


def test_a_box_narrower_than_the_error_does_not_hide_the_error():
    free = curve_fit(decay, X, Y, [2, 1, 0])
    c = free[0][2]
    boxed = curve_fit(decay, X, Y, [2, 1, c], bounds=([0, 0, c], [9, 9, c + 1e-6]))
    np.testing.assert_allclose(boxed[1], free[1], rtol=1e-2)


def test_parameters_that_the_data_do_not_determine_have_infinite_errors():
    with pytest.warns(OptimizeWarning, match=r"could not be estimated .* \[0, 1, 3\]"):
        found = curve_fit(lambda x, a, b, c, unused: a * b * x + c, X, Y, [1] * 4, bounds=(-9, 9))
    line = curve_fit(lambda x, a, c: a * x + c, X, Y)
    np.testing.assert_allclose(errors(found), [np.inf, np.inf, errors(line)[1], np.inf], rtol=0.05)


def test_a_start_on_a_plateau_is_left_for_the_minimum():
    x = np.arange(50.0, 501, 50)
    found = curve_fit(decay, x, decay(x, 80, 0.01, 5), bounds=(0, np.inf))
    np.testing.assert_allclose(found[0], [80, 0.01, 5])


def test_data_without_the_signal_give_a_warning_and_no_exception():
    y = np.append(1.3, 1 + 0.1 * (-1) ** np.arange(1, 30))
    with pytest.warns(OptimizeWarning, match=r"could not be estimated .* \[1\]"):
        found = curve_fit(decay, X, y, bounds=(0, np.inf))
    np.testing.assert_allclose(decay(X, *found[0]), [1.3, *[y[1:].mean()] * 29], atol=1e-3)
    assert np.isinf(errors(found)).tolist() == [False, True, False]


def test_a_robust_loss_with_too_narrow_a_scale_names_the_remedy():
    call = decay, X, 1000 * Y, [2000, 1, 0]
    with pytest.warns(OptimizeWarning, match='f_scale="auto"'):
        curve_fit(*call, bounds=(-1e4, 1e4), loss="soft_l1")
    found = curve_fit(*call, bounds=(-1e4, 1e4), loss="soft_l1", f_scale="auto")
    clean = curve_fit(decay, np.delete(X, 7), np.delete(1000 * Y, 7), [2000, 1, 0])
    np.testing.assert_allclose(errors(found), errors(clean), rtol=1)


def test_a_model_that_computes_in_float32_is_fitted():
    found = curve_fit(lambda x, *p: np.float32(decay(x, *p)), X, Y, [2, 1, 0], bounds=(-9, 9))
    expected = curve_fit(decay, X, Y, [2, 1, 0])
    assert (np.abs(found[0] - expected[0]) < 0.1 * errors(expected)).all()
    np.testing.assert_allclose(errors(found), errors(expected), rtol=1e-2)


def capped(x=X, y=Y, p0=(2, 1, 0), bounds=CAPPED, model=decay, **options):
    params, cov, details, *_ = curve_fit(
        model, x, y, p0, bounds=bounds, full_output=True, **options
    )
    return np.concatenate([params, cov.ravel(), details["fvec"]])


def test_the_parameters_are_those_of_fit_and_the_model_runs_natively():
    calls = []

    def counted(x, a, k, c):
        calls.append(1)
        return decay(x, a, k, c)

    params, _, details, *_ = curve_fit(counted, X, Y, [2, 5, 0], bounds=CAPPED, full_output=True)
    assert len(calls) < details["nfev"] / 2
    assert_same_bits(params, mp.fit(decay, X, Y, [2, 5, 0], bounds=CAPPED).params)


@pytest.mark.parametrize("name", ["x", "y", "sigma"])
def test_masked_points_are_left_out(name):
    whole, hidden = {"x": X, "y": Y, "sigma": 0.1 + X}, np.arange(30) == 7
    masked = whole | {name: np.ma.masked_array(whole[name], hidden)}
    assert_same_bits(capped(**masked), capped(**{k: v[~hidden] for k, v in whole.items()}))


def test_labels_are_honoured():
    pd = pytest.importorskip("pandas")
    p0, upper = pd.Series({"c": 0, "a": 2, "k": 1}), pd.Series({"k": 5, "c": 1, "a": 2.5})
    assert_same_bits(capped(pd.Series(X), pd.Series(Y), p0, (CAPPED[0], upper)), capped())
    table = pd.DataFrame({"t": X})
    assert_same_bits(capped(table, model=lambda d, *p: decay(d["t"], *p))[:3], capped()[:3])


def test_units_are_honoured_or_refused():
    u = pytest.importorskip("astropy.units")
    found = capped(y=Y * u.V, sigma=np.full(30, 125) * u.mV, absolute_sigma=True)
    assert_same_bits(found, capped(sigma=np.full(30, 0.125), absolute_sigma=True))
    with pytest.raises(ValueError, match="sigma has the unit s"):
        capped(y=Y * u.V, sigma=np.ones(30) * u.s)


def test_a_mask_is_not_dropped_to_make_up_the_number_of_points():
    with pytest.raises(ValueError, match="ydata has 2 points left"):
        capped(y=np.ma.masked_array(Y, np.arange(30) > 1))


def misdescribed(x, *p):
    return decay(x, *p)


misdescribed.__wrapped__ = lambda x, a: None


@pytest.mark.parametrize(
    "call",
    [
        {"y": 0, "model": lambda x, *p: decay(x, *p) - Y},
        {"y": [0], "model": lambda x, *p: decay(x, *p) - Y, "jac": decay_jac},
        {"x": (X, X), "model": lambda x, *p: decay(x.T[:, 1], *p)},
        {"x": {"t": X}, "model": lambda x, *p: decay(x["t"], *p)},
        {
            "x": np.append(X, np.nan),
            "model": lambda x, *p: decay(x[:-1], *p),
            "check_finite": False,
        },
        {"y": [str(value) for value in Y]},
        {"sigma": np.resize([1, -1], 30)},
        {"sigma": -1},
        {"p0": [[2, 1, 0]]},
        {"model": misdescribed},
    ],
    ids=lambda call: "-".join(call),
)
def test_scipys_looser_ways_with_arguments_are_kept(call):
    np.testing.assert_allclose(capped(**call)[:12], capped()[:12], rtol=1e-4)
