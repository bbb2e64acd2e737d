"""patch() sends SciPy's MINPACK methods to us, wherever they are held, and only while it lasts."""

import concurrent.futures
import functools
import inspect
import pickle
import subprocess
import sys
import threading
import types
import warnings
from unittest import mock

import numpy as np
import pytest

from pyminpack import compat
from support.original import assert_same_bits

optimize = pytest.importorskip("scipy.optimize")

NAMES = ("curve_fit", "fsolve", "least_squares", "leastsq", "root")
X = np.linspace(0, 4, 20)
Y = 3 * np.exp(-0.8 * X) + np.random.default_rng(1).normal(0, 0.05, 20)
INF = np.inf


def decay(x, a, k):
    return a * np.exp(-k * x)


def misfit(p):
    return decay(X, *p) - Y


def equation(x):
    return x**3 + x - 3


def is_ours(leastsq):
    """Told by the words of the message, and so without asking the patch."""
    return "settled" in leastsq(misfit, [1, 1], full_output=True)[3]


def bits(module, **constants):
    return module.leastsq(misfit, [1, 1], **constants)[0].tobytes()


def state():
    functions = [inspect.unwrap(getattr(optimize, name)) for name in NAMES]
    return [(f, f.__code__, f.__defaults__, f.__kwdefaults__, dict(vars(f))) for f in functions]


@pytest.fixture(autouse=True)
def scipy_is_left_as_it_was():
    before = state()
    yield
    assert state() == before
    assert not is_ours(optimize.leastsq)


def solution(result):
    return result.x if isinstance(result, dict) else result[0]


@pytest.mark.parametrize("constants", ["argonne", "ieee"])
@pytest.mark.parametrize(
    ("name", "args", "options"),
    [
        ("fsolve", (equation, 1), {}),
        ("leastsq", (), {"func": misfit, "x0": [1, 1]}),
        ("root", (equation, 1), {}),
        ("root", (equation, 1, (), "LM"), {}),
        ("least_squares", (misfit, [1, 1]), {"method": "lm"}),
        ("least_squares", (misfit, [1, 1], "3-point", (-INF, INF), "lm"), {}),
        ("curve_fit", (decay, X, Y), {}),
        ("curve_fit", (decay, X, Y), {"bounds": ([-INF, -INF], INF), "method": "lm"}),
        ("curve_fit", (decay, X, Y), {"bounds": optimize.Bounds()}),
    ],
)
def test_minpacks_methods_reach_us(name, args, options, constants):
    with compat.patch(constants=constants) as patched:
        found = getattr(optimize, name)(*args, **options)
    assert patched.calls == dict.fromkeys(NAMES, 0) | {name: 1}
    expected = getattr(compat, name)(*args, **options, constants=constants)
    assert_same_bits(solution(found), solution(expected))


@pytest.mark.parametrize(
    ("name", "args", "options"),
    [
        ("root", (equation, 1), {"method": "broyden1"}),
        ("root", (equation, 1, (), "df-sane"), {}),
        ("least_squares", (misfit, [1, 1]), {}),
        ("least_squares", (misfit, [1, 1], "2-point", (0, 2), "dogbox"), {"loss": "arctan"}),
        ("least_squares", (lambda p: Y, []), {"method": "lm"}),
        ("curve_fit", (decay, X, Y), {"bounds": (0, 2)}),
        ("curve_fit", (decay, X, Y, [1, 1], None, False, True, optimize.Bounds([0, 0], 2)), {}),
        ("curve_fit", (decay, X, Y), {"method": "trf"}),
    ],
)
def test_other_methods_stay_scipys(name, args, options):
    if not np.size(args[1]):
        pytest.importorskip("scipy", minversion="1.17")
    expected = getattr(optimize, name)(*args, **options)
    with compat.patch() as patched:
        found = getattr(optimize, name)(*args, **options)
    assert not any(patched.calls.values())
    assert_same_bits(solution(found), solution(expected))


def test_it_does_not_matter_when_or_how_the_function_was_imported():
    def importer():
        module = types.ModuleType("importer")
        exec("from scipy.optimize import leastsq as solver", vars(module))
        return module

    before, bound = importer(), functools.partial(optimize.leastsq, ftol=1e-9)
    with compat.patch():
        during = importer()
        assert all(map(is_ours, (before.solver, bound, during.solver)))
    after = importer()
    assert not any(map(is_ours, (before.solver, bound, during.solver, after.solver)))
    with compat.patch():
        assert all(map(is_ours, (before.solver, bound, during.solver, after.solver)))


def test_the_functions_keep_their_signatures_and_can_be_pickled():
    def looks():
        functions = [getattr(optimize, name) for name in NAMES]
        return [(inspect.signature(f), f.__doc__, pickle.dumps(f)) for f in functions]

    before = looks()
    with compat.patch():
        assert looks() == before


def test_patches_nest_and_an_exception_ends_only_the_inner_one():
    argonne, ieee = bits(compat), bits(compat, constants="ieee")
    assert argonne != ieee
    with compat.patch() as outer:
        with pytest.raises(ZeroDivisionError), compat.patch(constants="ieee") as inner:
            assert bits(optimize) == ieee
            optimize.fsolve(lambda x: 1 / 0, 1)
        assert bits(optimize) == argonne
    assert (outer.calls["leastsq"], inner.calls["leastsq"]) == (2, 1)


def test_patches_end_in_any_order_and_can_be_used_again():
    first, second = compat.patch(), compat.patch()
    first.undo()
    first.undo()
    assert is_ours(optimize.leastsq)
    second.undo()
    assert not is_ours(optimize.leastsq)
    with first:
        assert is_ours(optimize.leastsq)
        assert ("in force" in repr(first), "undone" in repr(second)) == (True, True)


def test_a_patch_can_end_in_the_middle_of_a_solve():
    patched = compat.patch()
    found = optimize.fsolve(lambda x: patched.undo() or equation(x), 1)
    assert_same_bits(found, compat.fsolve(equation, 1))


def test_other_threads_are_patched_too():
    with compat.patch(), concurrent.futures.ThreadPoolExecutor(1) as pool:
        assert pool.submit(is_ours, optimize.leastsq).result()


def test_threads_that_patch_at_once_each_get_their_own_constants():
    together = threading.Barrier(4, timeout=60)

    def work(constants):
        seen = set()
        for turn in range(20):
            with compat.patch(constants=constants):
                if turn == 0:
                    together.wait()
                seen.add(bits(optimize))
        return seen

    wishes = ["argonne", "ieee"] * 2
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, wishes)) == [{bits(compat, constants=c)} for c in wishes]


def test_one_call_patches_the_whole_process():
    script = """
import gc, sys
import pyminpack.compat
assert "scipy" not in sys.modules
pyminpack.compat.patch()
gc.collect()
from scipy.optimize import leastsq
assert "settled" in leastsq(lambda x: x**2 - [1, 2], 1, full_output=True)[3]
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)


def test_a_name_that_another_has_rebound_is_left_alone_and_still_leads_to_us():
    with mock.patch.object(optimize, "leastsq", wraps=optimize.leastsq) as spy, compat.patch():
        assert optimize.leastsq is spy
        assert is_ours(spy)


def test_what_cannot_be_patched_says_why_and_changes_nothing(monkeypatch):
    with pytest.raises(ValueError, match="constants"):
        compat.patch(constants="other")
    with monkeypatch.context() as changes, pytest.raises(RuntimeError, match="root has been"):
        changes.setattr(optimize._root, "root", compat.root)
        changes.setattr(optimize, "root", compat.root)
        compat.patch()
    with monkeypatch.context() as changes, pytest.raises(ImportError, match="needs SciPy"):
        changes.setitem(sys.modules, "scipy.optimize", None)
        compat.patch()


def test_our_warnings_point_at_the_caller():
    with compat.patch(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimize.fsolve(equation, 9, maxfev=2)
        optimize.leastsq(equation, 9, maxfev=2)
        optimize.curve_fit(decay, X[:2], Y[:2])
    assert [warning.filename for warning in caught] == [__file__] * 3


@pytest.mark.parametrize("x0", [[1.0, 1.0], [1, 1], np.float32([1, 1]), []], ids=repr)
def test_leastsq_makes_as_many_calls_as_scipys(x0):
    def calls_beyond_nfev():
        calls = []
        found = optimize.leastsq(
            lambda p, log: log.append(p) or misfit([*p, 1, 1][:2]), x0, calls, full_output=True
        )
        return len(calls) - found[2]["nfev"]

    with compat.patch():
        assert calls_beyond_nfev() == 2
    assert calls_beyond_nfev() == 2


def test_lmfit_counts_and_maps_as_it_does_with_scipy():
    lmfit = pytest.importorskip("lmfit")
    pytest.importorskip("scipy", minversion="1.15")

    def work():
        fitter = lmfit.Minimizer(
            lambda p: misfit([p["a"].value, p["k"].value]), lmfit.create_params(a=1, k=1)
        )
        result = fitter.leastsq()
        found = [result.nfev, result.params["a"].value, result.params["k"].value]
        # With both parameters on the grid, none is left to fit.
        return found, lmfit.conf_interval2d(fitter, result, "a", "k", 3, 3)[2]

    expected, expected_map = work()
    with compat.patch(constants="ieee") as patched:
        found, found_map = work()
    assert patched.calls["leastsq"] == 10
    assert found == expected
    # The grid is laid out by the standard errors, whose last bits differ.
    np.testing.assert_allclose(found_map, expected_map, atol=1e-5)
