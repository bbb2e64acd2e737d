"""NIST's certified results, and measurements from four laboratories."""

import numpy as np
import pytest
from scipy.special import voigt_profile

import pyminpack as mp
from support import nist, real_data
from support.curves import assert_is_original, original_fit


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", nist.NAMES)
def test_nist(name, start):
    data = nist.load(name)
    problem = data.model, data.x, data.y, data.starts[start]
    original, plain = original_fit(*problem), mp.fit(*problem)
    assert_is_original(mp.fit(*problem, refine=False), original)
    if np.allclose(original.x, data.params, 1e-3, 0):
        assert_is_original(plain, original)
    assert plain.chisq <= original.fnorm * original.fnorm
    assert plain.success == np.allclose(plain.params, data.params, 1e-3, 0)
    fit = mp.fit(
        *problem, jac="exact", ftol=1e-15, xtol=1e-15, gtol=1e-15, maxfev=10000, retry=True
    )
    assert (fit.status, fit.engine) == (mp.Status.CONVERGED, "native")
    np.testing.assert_allclose(fit.params, data.params, rtol=1e-6)
    if name != "Lanczos1":  # whose residuals are rounding error
        np.testing.assert_allclose(fit.stderr, data.stderr, rtol=1e-4)


@pytest.mark.parametrize("jac", [None, "exact"])
def test_diffusion_tensors(jac):
    b, directions, signal = real_data.mri_dti()

    def tensor(x, c, xx, yy, zz, xy, xz, yz):
        b, (u, v, w) = x
        across = xy * u * v + xz * u * w + yz * v * w
        return np.exp(c - b * (xx * u * u + yy * v * v + zz * w * w + 2 * across))

    u, v, w = directions.T
    design = [b * 0 + 1, *(-b * g for g in (u * u, v * v, w * w, 2 * u * v, 2 * u * w, 2 * v * w))]
    starts = np.log(np.maximum(signal, 1)) @ np.linalg.pinv(design)
    fits = mp.fit_many(tensor, (b, directions.T), signal, starts, jac=jac)
    assert fits.engine == "native" and fits.success.all() and (fits.info == 1).all()
    assert np.median(fits.params[..., 1:4].mean(axis=-1)) == pytest.approx(8.04795e-4, rel=1e-6)


@pytest.mark.parametrize(("organ", "agreement"), [("brain", 3.2e-5), ("prostate", 3e-6)])
def test_t1_voxels(organ, agreement):
    voxels = real_data.mri_t1_vfa(organ)

    def spoiled(x, s0, r1):
        angle, left = np.deg2rad(x[0]), np.exp(-x[1] * r1)
        return s0 * np.sin(angle) * (1 - left) / (1 - left * np.cos(angle))

    start = {"s0": 15 * voxels.signal.max(axis=1), "r1": 1}
    fits = mp.fit_many(spoiled, (voxels.degrees, voxels.tr), voxels.signal, start, x_per_fit=True)
    assert fits.engine == "native" and fits.success.all()
    np.testing.assert_allclose(fits["r1"], voxels.r1, rtol=agreement)


def test_voigt_doublet():
    energy, counts = real_data.xps_au4f()

    def doublet(x, area, c, sigma, gamma, d, r, b0, b1):
        lines = voigt_profile(x - c, sigma, gamma) + r * voigt_profile(x - c + d, sigma, gamma)
        return area * lines + b0 + b1 * (x - 90)

    start = 40000, 92.2, 0.1, 0.2, 3.67, 0.75, 5000, 0
    fit = mp.fit(doublet, energy, counts, start, sigma=np.sqrt(counts))
    assert (fit.engine, fit.success) == ("native", True)
    expected = 83186.1, 92.3568, 0.210981, 0.178006, 3.67225, 0.701587, 6168.42, -635.614
    np.testing.assert_allclose(fit.params, expected, rtol=1e-5)
    assert fit.chisq == pytest.approx(6804.89, rel=1e-6)


def test_convolved_decay():
    t, counts, response = real_data.tcspc_atto550()

    def decay(t, shift, tau1, tau2, a1, a2, b):
        whole = int(np.floor(shift))
        part = shift - whole
        delayed = (1 - part) * np.roll(response, whole) + part * np.roll(response, whole + 1)
        light = a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2)
        return np.fft.irfft(np.fft.rfft(delayed) * np.fft.rfft(light)) + b

    fit = mp.fit(decay, t, counts, (0, 1, 5, 0.05, 0.05, 1))
    assert fit.success
    np.testing.assert_allclose([fit["tau1"], fit["tau2"]], [1.00584, 3.88725], rtol=1e-4)
    assert fit.chisq == pytest.approx(2004688.2, rel=1e-6)
