"""The models of lmfit and astropy, as they are installed, and a measured reconvolution."""

import inspect
import math

import numpy as np
import pytest

import pyminpack as mp
from support.curves import assert_is_original, original_fit
from support.real_data import tcspc_atto550
from support.tracing import assert_curve_is_exact, bits

X = np.linspace(0.11, 3.9, 40)
GRID = np.cos(np.arange(40.0)) + 2, X
VALUES = np.array([1.9, 1.3, 0.8, 1.15, 0.6, 0.45, 0.35, 0.25])
# Two make quantities with units. Voigt1D answers from a cache if its argument is nearly the same.
NOT_TRACED = {"BlackBody": "astropy.units", "NFW": "astropy.units", "Voigt1D": "cache"}


def assert_native_with_lmdifs_bits(model, x, truth):
    y = model(x, *truth) + 0.003 * np.sin(7 * np.arange(40))
    start = np.array(truth) * (1 + 0.04 * np.cos(np.arange(len(truth))))
    fit = mp.fit(model, x, y, start, refine=False)
    with np.errstate(all="ignore"):
        reference = mp.lmdif(lambda p: model(x, *p) - y, start)
        original = original_fit(model, x, y, start)
    assert fit.engine == "native", fit.fallback
    assert_is_original(fit, original)
    assert bits(fit.params) == bits(reference.x) and fit.nfev == reference.nfev
    assert_curve_is_exact(model, x, truth, exact=True, points=6, unseen=0.3)


def test_every_line_shape_of_lmfit():
    lineshapes = pytest.importorskip("lmfit.lineshapes")
    for name in lineshapes.functions:
        function = getattr(lineshapes, name)
        count = len(inspect.signature(function).parameters.keys() - {"x", "y", "form"})
        if name == "gaussian2d":
            model, x = (lambda x, *p, function=function: function(*x, *p)), GRID
        else:
            model, x = (lambda x, *p, function=function: function(x, *p)), X
        assert_native_with_lmdifs_bits(model, x, VALUES[:count])
    assert len(lineshapes.functions) >= 28


def astropy_models():
    modeling = pytest.importorskip("astropy.modeling")
    for module in modeling.functional_models, modeling.powerlaws, modeling.physical_models:
        for name in module.__all__:
            yield name, getattr(module, name)


def test_the_evaluate_methods_of_astropy():
    traced = 0
    for name, kind in astropy_models():
        evaluate, truth = kind().evaluate, VALUES[: len(kind.param_names)]
        if name.startswith("Arc"):
            truth = truth * [3, 1, 1]
        if kind.n_inputs == 2:
            model, x = (lambda x, *p, evaluate=evaluate: evaluate(*x, *p)), GRID
        else:
            model, x = evaluate, X
        if name in NOT_TRACED:
            fit = mp.fit(model, x, model(x, *truth), truth, maxfev=1)
            assert fit.engine == "python" and NOT_TRACED[name] in fit.fallback
        else:
            assert_native_with_lmdifs_bits(model, x, truth)
            traced += 1
    assert traced >= 44


def test_the_reconvolution_of_a_measured_fluorescence_decay():
    t, counts, response = tcspc_atto550()

    def model(t, shift, tau1, tau2, a1, a2, background):
        whole = math.floor(shift)
        part = shift - whole
        moved = (1 - part) * np.roll(response, whole) + part * np.roll(response, whole + 1)
        decay = a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2)
        if np.__version__ >= "2":
            return np.fft.irfft(np.fft.rfft(moved) * np.fft.rfft(decay)) + background
        return np.convolve(moved, decay)[: len(t)] + background

    start = [0, 1, 5, 0.05, 0.05, 1]
    fit = mp.fit(model, t, counts, start, refine=False)
    assert fit.engine == "native"
    assert bits(fit.params) == bits(mp.lmdif(lambda p: model(t, *p) - counts, start).x)
    assert_is_original(fit, original_fit(model, t, counts, start))
    for found in fit, mp.fit(model, t, counts, start, jac="exact"):
        # As published, to the digits given.
        assert found.params[1:3] == pytest.approx([1.01, 3.89], abs=0.01)
