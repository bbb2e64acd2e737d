"""With no start, a fit reaches the best minimum."""

import numpy as np
import pytest
from scipy.special import voigt_profile

import pyminpack as mp
from benchmarks import families
from support import nist, real_data


def _missed(name, count):
    fits = [(c, mp.fit(c.model, c.x, c.y)) for c in families.curves(name, count, seed=14)]
    return [curve.units for curve, fit in fits if not (fit.success and curve.is_right(fit.params))]


@pytest.mark.parametrize("name", families.FAMILIES)
def test_everyday_curves_in_any_units(name):
    assert _missed(name, 3) == []


@pytest.mark.slow
def test_98_of_100_everyday_curves():
    missed = sum(len(_missed(name, 40)) for name in families.FAMILIES)
    assert missed <= 0.02 * 40 * len(families.FAMILIES)


@pytest.mark.parametrize("name", nist.NAMES)
def test_nist(name):
    data = nist.load(name)
    fit = mp.fit(data.model, data.x, data.y)
    assert fit.success
    # Lanczos1's residuals are rounding error.
    assert fit.chisq == pytest.approx(data.rss, rel=1e-6, abs=1e-24)


def test_voigt_doublet():
    energy, counts = real_data.xps_au4f()

    def doublet(x, area, c, sigma, gamma, d, r, b0, b1):
        lines = voigt_profile(x - c, sigma, gamma) + r * voigt_profile(x - c + d, sigma, gamma)
        return area * lines + b0 + b1 * (x - 90)

    fit = mp.fit(doublet, energy, counts, sigma=np.sqrt(counts))
    assert fit.success and fit.chisq == pytest.approx(6804.89, rel=1e-6)
    expected = 83186.1, 92.3568, 0.210981, 0.178006, 3.67225, 0.701587, 6168.42, -635.614
    np.testing.assert_allclose(fit.params, expected, rtol=1e-4)


@pytest.mark.parametrize("organ", ["brain", "prostate"])
def test_t1_voxels(organ):
    voxels = real_data.mri_t1_vfa(organ)

    def spoiled(x, s0, r1):
        angle, left = np.deg2rad(x[0]), np.exp(-x[1] * r1)
        return s0 * np.sin(angle) * (1 - left) / (1 - left * np.cos(angle))

    fits = mp.fit_many(spoiled, (voxels.degrees, voxels.tr), voxels.signal, x_per_fit=True)
    assert fits.success.all()
    np.testing.assert_allclose(fits["r1"], voxels.r1, rtol=1e-4)


@pytest.mark.parametrize("step", [9, pytest.param(1, marks=pytest.mark.slow)])
def test_diffusion_tensors(step):
    b, directions, signal = real_data.mri_dti()

    def tensor(x, c, xx, yy, zz, xy, xz, yz):
        b, (u, v, w) = x
        across = xy * u * v + xz * u * w + yz * v * w
        return np.exp(c - b * (xx * u * u + yy * v * v + zz * w * w + 2 * across))

    x, y = (b, directions.T), signal.reshape(1000, -1)[::step]
    fits, started = mp.fit_many(tensor, x, y), mp.fit_many(tensor, x, y, [5, 0, 0, 0, 0, 0, 0])
    assert fits.success.all() and (fits.chisq <= 1.00001 * started.chisq).all()
    if step == 1:
        assert np.median(fits.params[:, 1:4].mean(axis=1)) == pytest.approx(8.04795e-4, rel=1e-5)


def _bell(x, a, c, w):
    return a * np.exp(-0.5 * ((x - c) / w) ** 2)


def _tilted_spot(xy, a, x0, y0, long, short, angle):
    dx, dy = xy[0] - x0, xy[1] - y0
    u, v = dx * np.cos(angle) + dy * np.sin(angle), dy * np.cos(angle) - dx * np.sin(angle)
    return a * np.exp(-((u / long) ** 2) - (v / short) ** 2)


def _solid(v, energy, modulus, slope, v0):
    squeeze = (v0 / v) ** (2 / 3)
    shape = (squeeze - 1) ** 3 * slope + (squeeze - 1) ** 2 * (6 - 4 * squeeze)
    return energy + 9 * v0 * modulus / 16 * shape


def _correlation(t, number, stay, dark, blink):
    return 1 + (1 + dark * np.exp(-t / blink)) / number / (1 + t / stay) / np.sqrt(
        1 + t / stay / 25
    )


_OTHER_FORMS = {
    "a scale among constants": (
        _solid,
        np.linspace(14e-30, 20e-30, 30),
        (-8e-19, 1.4e11, 4.5, 16.5e-30),
    ),
    "a divisor on a known level": (_correlation, np.geomspace(1e-7, 1, 100), (3, 4e-4, 0.3, 3e-6)),
    "constants of nature": (
        lambda t, a, energy: a * np.exp(-energy / (1.380649e-23 * t)),
        np.linspace(300, 400, 25),
        (1e10, 1e-19),
    ),
    "logarithms as parameters": (
        lambda t, height, life, b: np.exp(height) * np.exp(-t / 10**life) + b,
        np.linspace(0, 1e-6, 60),
        (11, -6.8, 500),
    ),
    "nine decades of x": (
        lambda x, low, top, half, h: low + (top - low) / (1 + (x / half) ** h),
        np.geomspace(1e-12, 1e-3, 10),
        (5, 100, 3e-9, 1.2),
    ),
    "no linear parameter": (
        lambda x, a, c, w, b: np.hypot(_bell(x, a, c, w), b),
        np.linspace(0, 50, 100),
        (3e4, 31, 2, 4000),
    ),
    "only linear parameters": (
        lambda x, a, b, c: a + b * x + c * x**2,
        np.linspace(1990, 2020, 31),
        (4e6, -4e3, 1),
    ),
    "a needle": (
        lambda x, a, c, w, b: _bell(x, a, c, w) + b,
        np.linspace(1000, 2000, 1000),
        (2, 1712, 1.5, 1),
    ),
    "170 cycles": (
        lambda t, a, f, phase: a * np.sin(2 * np.pi * f * t + phase),
        np.linspace(0, 1e-3, 500),
        (2, 1.7e5, 1),
    ),
    "three peaks": (
        lambda x, *p: _bell(x, *p[:3]) + _bell(x, *p[3:6]) + _bell(x, *p[6:]),
        np.linspace(400, 700, 150),
        (3, 450, 12, 1, 520, 6, 2, 560, 18),
    ),
    "a jump": (lambda x, c, a, b: np.where(x < c, a, b), np.linspace(100, 200, 60), (171, 1, 2)),
    "x centred in the model": (
        lambda x, a, k: a * np.tanh(k * (x - x.mean())),
        1.7e9 + np.linspace(0, 3e4, 40),
        (2, 3e-4),
    ),
    "an image": (_tilted_spot, np.indices((12, 12), float), (90, 4.2, 7.1, 3, 1.2, 0.6)),
    "an impedance": (
        lambda w, series, r, c: series + r / (1 + 1j * w * r * c),
        np.geomspace(1, 1e7, 40),
        (20, 900, 1e-7),
    ),
    "a resonator": (
        lambda f, a, f0, q, depth: a * (1 - depth / (1 + 2j * q * (f - f0) / f0)),
        np.linspace(4.999e9, 5.001e9, 81),
        (0.7, 5.0003e9, 3e4, 0.6),
    ),
}


@pytest.mark.parametrize("name", _OTHER_FORMS)
def test_other_forms_of_model(name):
    model, x, truth = _OTHER_FORMS[name]
    clean = model(x, *truth)
    y = clean + 0.01 * np.ptp(abs(clean)) * np.random.default_rng(0).normal(size=clean.shape)
    fit = mp.fit(model, x, y, [None] * len(truth))
    assert fit.chisq <= 1.0001 * mp.fit(model, x, y, truth).chisq


def _mixed(x, a, c, w, share):
    return (1 - share) * _bell(x, a, c, w) + share * (a / (1 + ((x - c) / w) ** 2))


_EASY_TO_MISREAD = {
    "a share beside the heights": (
        lambda x, *p: _mixed(x, *p[:3], p[6]) + _mixed(x, *p[3:]),
        [(200, 43.5, 0.08, 80, 44.1, 0.08, 0.2), (400, 43.8, 0.15, 200, 44.4, 0.15, 0.8)],
    ),
    "a shift in units of the width": (
        lambda x, a, c, w, q: a * (q * w + x - c) ** 2 / (w**2 + (x - c) ** 2),
        [(0.1, 43, 0.02, -0.5), (2, 45, 0.15, 0.5)],
    ),
}


@pytest.mark.parametrize("name", _EASY_TO_MISREAD)
def test_several_starts_find_the_usual_shapes_of_lines(name):
    model, ranges = _EASY_TO_MISREAD[name]
    rng, x = np.random.default_rng(0), np.linspace(42, 46, 120)
    truths = rng.uniform(*ranges, (60, len(ranges[0])))
    y = model(x, *truths.T[..., None])
    y += 0.01 * np.ptp(y, axis=1, keepdims=True) * rng.normal(size=y.shape)
    fits = mp.fit_many(model, x, y, [None] * truths.shape[1])
    assert (fits.chisq <= 1.0001 * mp.fit_many(model, x, y, truths).chisq).all()
    assert (fits.hits > 2).sum() >= 40


def test_of_equal_minima_the_usual_one_is_chosen():
    """Widths are positive, as most heights are, and a frequency is not one of its aliases."""
    rng, t = np.random.default_rng(1), np.linspace(0, 10, 60)

    def packet(t, a, w, f, phase):
        return a * np.exp(-((t / w) ** 2)) * np.cos(2 * np.pi * f * t + phase)

    truths = rng.uniform((1, 4, 0.3, -3), (2, 8, 2.5, 3), (30, 4))
    y = packet(t, *truths.T[..., None]) + rng.normal(0, 0.02, (30, 60))
    fits = mp.fit_many(packet, t, y)
    np.testing.assert_allclose(fits.params[:, 1:3], truths[:, 1:3], rtol=0.1)
    assert (fits["a"] > 0).mean() >= 0.8


def _wave(t, a, f, phase, level):
    return a * np.sin(2 * np.pi * f * t + phase) + level


def _waves(count, origin=0.0):
    """Ten points a second, so that frequencies up to 5 are resolved."""
    rng, t = np.random.default_rng(0), origin + np.arange(60) / 10
    f, phase = rng.uniform((0.3, 0), (4.5, 6), (count, 2)).T
    return t, _wave(t, 2, f[:, None], phase[:, None], 1) + rng.normal(0, 0.2, (count, 60)), f


@pytest.mark.parametrize(("origin", "dtype"), [(0, float), (0.537, float), (0, np.float32)])
@pytest.mark.parametrize("bounds", [(0, 10), (0.01, 1000)])
def test_wide_bounds_do_not_give_an_alias(bounds, origin, dtype):
    t, y, f = _waves(30, origin)
    fits = mp.fit_many(_wave, t.astype(dtype), y, bounds={"f": bounds})
    np.testing.assert_allclose(fits["f"], f, atol=0.05)


def test_bounds_or_a_start_can_ask_for_an_alias():
    t, y, f = _waves(5)
    fits = mp.fit_many(_wave, t, y, bounds={"f": (10, 15)})
    np.testing.assert_allclose(fits["f"], 10 + f, atol=0.05)
    assert mp.fit(_wave, t, y[0], {"f": 20 + f[0]})["f"] == pytest.approx(20 + f[0], abs=0.05)


def test_a_model_that_cannot_be_traced_does_not_give_an_alias():
    def model(t, a, f, phase, level):
        return _wave(t, a, np.frombuffer(np.float64(f).tobytes())[0], phase, level)

    t, y, f = _waves(5)
    np.testing.assert_allclose([abs(mp.fit(model, t, curve)["f"]) for curve in y], f, atol=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_given_value_chooses_its_sign(sign):
    t, y, _ = _waves(40)
    np.testing.assert_allclose(mp.fit_many(_wave, t, y, {"a": 2 * sign})["a"], 2 * sign, atol=0.2)


def test_a_given_value_leaves_the_others_positive():
    t, y, _ = _waves(60)
    assert (mp.fit_many(_wave, t, y, {"level": 1})["a"] > 0).mean() >= 0.8


def test_the_search_goes_on_while_the_residuals_show_a_pattern():
    def etalon(wavelength, height, finesse, gap):
        return height / (1 + finesse * np.sin(2 * np.pi * gap / wavelength) ** 2)

    rng, x = np.random.default_rng(0), np.linspace(1500e-9, 1600e-9, 400)
    truths = rng.uniform((0.7, 5, 6e-5), (1, 15, 9e-5), (6, 3))
    y = etalon(x, *truths.T[..., None]) + rng.normal(0, 0.005, (6, 400))
    best = mp.fit_many(etalon, x, y, truths).chisq
    assert (mp.fit_many(etalon, x, y).chisq <= 1.001 * best).all()
