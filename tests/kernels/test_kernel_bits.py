"""Every kernel gives the original's bits on seeded input of every shape and magnitude."""

import numpy as np
import pytest

from pyminpack import chkder, kernels
from support import builds, original, samples
from support.builds import each_set_of_constants
from support.samples import magnitude, matrix, pick, size, vector

USE_MAX = (kernels.qrfac, kernels.lmpar, kernels.dogleg)


def triangle(rng, n):
    """Upper triangular, perhaps singular, with rubbish below that must not be read."""
    r = matrix(rng, n, n)
    if rng.random() < 0.2:
        k = rng.integers(n)
        r[k, k] = 0
    return r


def scales(rng, n):
    return rng.uniform(0.5, 2, n) * magnitude(rng, pick(rng, None, n))


def for_enorm(rng):
    return [vector(rng, pick(rng, size(rng), size(rng), int(rng.integers(1, 600))))]


def for_qrfac(rng):
    return [matrix(rng, size(rng, 0.5), size(rng)), bool(rng.integers(2))]


def for_qform(rng):
    a = matrix(rng, size(rng), size(rng))
    return [pick(rng, a, kernels.qrfac(a, False).a, kernels.qrfac(a, False).a)]


def for_qrsolv(rng):
    n = size(rng)
    return [triangle(rng, n), rng.permutation(n), vector(rng, n), vector(rng, n)]


def for_lmpar(rng):
    n = size(rng)
    delta, par = rng.random() * magnitude(rng), pick(rng, 0.0, rng.random() * magnitude(rng))
    return [triangle(rng, n), rng.permutation(n), scales(rng, n), vector(rng, n), delta, par]


def for_dogleg(rng):
    n = size(rng)
    packed = triangle(rng, n)[np.triu_indices(n)]
    return [packed, scales(rng, n), vector(rng, n), 4 * rng.random() * magnitude(rng)]


def for_r1updt(rng):
    n = size(rng)
    m = n + pick(rng, 0, 0, 1, 6)
    return [matrix(rng, n, m)[np.triu_indices(n, m=m)], vector(rng, m), vector(rng, n)]


def for_r1mpyq(rng):
    n = size(rng)
    return [matrix(rng, size(rng), n), vector(rng, n), vector(rng, n)]


def for_rwupdt(rng):
    n = size(rng)
    return [triangle(rng, n), vector(rng, n), vector(rng, n), float(vector(rng, 1)[0])]


ARGUMENTS = {
    name.removeprefix("for_"): make for name, make in globals().items() if name.startswith("for_")
}


def assert_kernel_as_original(kernel, arguments, constants, seed):
    ours = kernel(*arguments, constants=constants)
    for library in builds.with_constants(constants):
        builds.met_nan()
        theirs = kernel(*arguments, constants=constants, library=library)
        if builds.met_nan() and kernel in USE_MAX and not builds.follows_on_nan(library):
            continue
        pairs = zip(ours, theirs, strict=True) if isinstance(ours, tuple) else [(ours, theirs)]
        for number, (mine, other) in enumerate(pairs):
            original.assert_same_bits(mine, other, f"seed {seed}, {library}, output {number}")


@each_set_of_constants
@pytest.mark.parametrize("name", ARGUMENTS)
def test_finite_input(name, constants):
    for seed, rng in samples.generators(400):
        assert_kernel_as_original(getattr(kernels, name), ARGUMENTS[name](rng), constants, seed)


@each_set_of_constants
@pytest.mark.parametrize("name", ARGUMENTS)
def test_nan_and_infinity(name, constants):
    for seed, rng in samples.generators(200):
        arguments = ARGUMENTS[name](rng)
        k = pick(rng, *(k for k, a in enumerate(arguments) if np.asarray(a).dtype == float))
        arguments[k] = samples.spoiled(rng, arguments[k])
        if name == "r1mpyq" and np.isnan(arguments[1][-2:-1]).any():
            continue  # the original would rotate by a cosine and sine that it never set
        assert_kernel_as_original(getattr(kernels, name), arguments, constants, seed)


@each_set_of_constants
def test_enorm_at_its_thresholds(constants):
    for n in range(1, 20):
        for edge in (3.834e-20, 1.304e19 / n):
            around = [np.nextafter(edge, 0), edge, np.nextafter(edge, np.inf), edge / 3, 0, 5e-324]
            for seed, rng in samples.generators(10):
                assert_kernel_as_original(kernels.enorm, [rng.choice(around, n)], constants, seed)


@each_set_of_constants
def test_machine_constants(constants):
    for i in (1, 2, 3):
        assert_kernel_as_original(kernels.dpmpar, [i], constants, i)


@each_set_of_constants
@pytest.mark.parametrize("name", ["fdjac1", "fdjac2"])
def test_differences(name, constants):
    def differences(fun, x, *settings, **backend):
        points = []

        def watched(point):
            points.append(point)
            return fun(point)

        with np.errstate(all="ignore"):
            return getattr(kernels, name)(watched, x, fun(x), *settings, **backend), points

    for seed, rng in samples.generators(150):
        fun, _, x = samples.problem(rng, square=name == "fdjac1")
        bands = [pick(rng, None, 0, 0, 1, 2, 5) for _ in range(2 * (name == "fdjac1"))]
        epsfcn = pick(rng, 0.0, -1.0, 1e-20, 1e-7, 0.1)
        assert_kernel_as_original(differences, [fun, x, *bands, epsfcn], constants, seed)


@each_set_of_constants
def test_chkder(constants):
    def checked(*problem, **backend):
        with np.errstate(all="ignore"):
            check = chkder(*problem, **backend)
        return check.xp, check.scores

    for seed, rng in samples.generators(300):
        assert_kernel_as_original(checked, samples.problem(rng, square=False), constants, seed)
