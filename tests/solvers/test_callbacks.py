"""Whatever a callback returns, keeps or raises, in every driver and library."""

import gc
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest

import pyminpack as mp
from support import drivers, original
from support.drivers import assert_same_result
from support.original import assert_same_bits

each_driver = pytest.mark.parametrize("driver", drivers.ALL)
full_drivers = pytest.mark.parametrize("driver", drivers.FULL)
with_jacobian = pytest.mark.parametrize("driver", drivers.WITH_JACOBIAN)

HELIX = mp.problems.equations("Helical valley")
PROBLEM = (HELIX.fun, HELIX.jac, HELIX.x0)


def swapped(a):
    return a.astype(a.dtype.newbyteorder())


def unaligned(a):
    return np.frombuffer(b"\0" + a.tobytes(), offset=1).reshape(a.shape)


FORMS = {
    "list": np.ndarray.tolist,
    "tuple": lambda a: tuple(a.tolist()),
    "list of NumPy's own": list,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "by columns": np.asfortranarray,
    "byte-swapped": swapped,
    "unaligned and read-only": unaligned,
    "long double": lambda a: a.astype(np.longdouble),
    "objects": lambda a: np.frompyfunc(Decimal, 1, 1)(a),
    "masked, with nothing hidden": np.ma.array,
}


@each_driver
def test_one_array_may_be_returned_every_time(solve, driver):
    def fun(x):
        return x**2 - np.log(1 + x)

    def jac(x):
        return 2 * x - 1 / (1 + x)

    def reusing(function):
        shared, last = np.zeros(1), np.zeros(1)

        def callback(x):
            assert_same_bits(shared, last, "the solver wrote to our array")
            shared[:] = last[:] = function(x)
            return shared

        return callback

    result = solve(driver, reusing(fun), reusing(jac), [1.0])
    assert result.x[0] == pytest.approx(0.74688174)
    assert_same_result(result, solve(driver, fun, jac, [1.0]))


@each_driver
def test_arguments_may_be_kept_and_overwritten(solve, driver):
    kept = []

    def meddling(function):
        def callback(*arrays):
            value = function(arrays[0])
            for array in arrays:
                array[:] = len(kept)
                kept.append(array)
            return value

        return callback

    options = {"monitor": meddling(len)} if driver in drivers.FULL else {}
    result = solve(driver, meddling(HELIX.fun), meddling(HELIX.jac), HELIX.x0, **options)
    assert_same_result(result, solve(driver, *PROBLEM))
    del result
    gc.collect()
    assert [list(array) for array in kept] == [[k] * 3 for k in range(len(kept))]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "meddle",
    [
        lambda x: x.resize(1, refcheck=False),
        lambda x: x.resize((3, 1), refcheck=False),
        lambda x: x.setflags(write=False),
        lambda x: setattr(x, "dtype", np.int64),
        lambda x: x.fill(np.nan),
    ],
)
def test_an_argument_that_was_remade_is_not_passed_again(meddle):
    def fun(x):
        assert (x.shape, x.dtype, x.flags.writeable) == ((3,), float, True)
        values = HELIX.fun(x)
        meddle(x)
        return values

    assert_same_result(mp.hybrd(fun, HELIX.x0), mp.hybrd(HELIX.fun, HELIX.x0))


def test_a_view_or_a_buffer_of_the_argument_stays_unchanged():
    kept = []

    def fun(x):
        kept.append(((x[:], memoryview(x))[len(kept) % 2], x.tolist()))
        return HELIX.fun(x)

    mp.hybrd(fun, HELIX.x0)
    assert all(view.tolist() == values for view, values in kept)


@each_driver
def test_the_argument_itself_may_be_returned(solve, driver):
    assert solve(driver, lambda x: x, lambda x: np.eye(2), [1.0, 2.0]).fnorm == 0


@each_driver
@pytest.mark.parametrize("later", [2, 4])
@pytest.mark.parametrize("form", [np.array, list])
def test_a_change_of_length_is_refused(solve, driver, later, form):
    lengths = iter([3, 3])

    def fun(x):
        return form(np.resize(HELIX.fun(x), next(lengths, later)))

    with pytest.raises(ValueError, match=f"fun returned {later} values; expected 3"):
        solve(driver, fun, HELIX.jac, HELIX.x0)


@each_driver
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_container_gives_the_same_bits(driver, form):
    fun, jac = lambda x: form(HELIX.fun(x)), lambda x: form(HELIX.jac(x))
    if driver.startswith("lmstr"):
        result = getattr(mp, driver)(fun, lambda x, i: form(HELIX.jac_row(x, i)), form(HELIX.x0))
    else:
        result = drivers.run(driver, fun, jac, form(HELIX.x0))
    assert_same_result(result, drivers.run(driver, *PROBLEM))


@each_driver
@pytest.mark.parametrize("kind", [int, float, np.int8, np.float32, lambda v: np.array([v], "i4")])
def test_scalars_and_narrow_types_are_widened(solve, driver, kind):
    def solved(kind):
        return solve(driver, lambda x: kind(np.clip(round(x[0]) - 3, -9, 9)), lambda x: kind(1), 7)

    assert_same_result(solved(kind), solved(lambda value: np.array([float(value)])))


@pytest.mark.parametrize("whole", [1, 2**53 + 1, 2**63 + 1, 10**30])
def test_python_integers_among_floats_are_rounded_as_floats(whole):
    def solved(k):
        return mp.lmder(lambda x: [x[0] - 1, k], lambda x: [[1.0], [k]], [3.0], maxfev=3)

    assert_same_result(solved(whole), solved(float(whole)))


@each_driver
@pytest.mark.parametrize("good_calls", [0, 2])
@pytest.mark.parametrize(
    "bad",
    [np.array([1j, 0, 0]), [1.0, 0j, 2.0], None, [1.0, None, 2.0], "123", ["1", "2", "3"], {}],
)
def test_residuals_that_are_not_real_are_refused(solve, driver, bad, good_calls):
    values = iter([np.ones(3)] * good_calls)
    with pytest.raises(TypeError, match="fun must hold real numbers"):
        solve(driver, lambda x: next(values, bad), HELIX.jac, HELIX.x0)


@with_jacobian
@pytest.mark.parametrize("entry", [1j, None, "1"])
def test_a_jacobian_that_is_not_real_is_refused(solve, driver, entry):
    with pytest.raises(TypeError, match=r"jac(_row)? must hold real numbers"):
        solve(driver, HELIX.fun, lambda x: [[entry] * 3] * 3, HELIX.x0)


@with_jacobian
def test_a_jacobian_of_the_wrong_shape_is_refused(solve, driver):
    m, wrong = (3, (1, 9)) if driver in drivers.HYBRID else (5, (3, 5))
    message = rf"jac returned shape \({wrong[0]}, {wrong[1]}\); expected \({m}, 3\)"
    if driver.startswith("lmstr"):
        message = "jac_row returned 5 values; expected 3"
    with pytest.raises(ValueError, match=message):
        solve(driver, lambda x: np.ones(m), lambda x: np.ones(wrong), np.ones(3))


@each_driver
def test_the_wrong_number_of_residuals_points_to_another_solver(solve, driver):
    for m in (0, 1):
        with pytest.raises(ValueError, match=f"{m} values for the 2 unknowns.*hybrd or lmdif"):
            solve(driver, lambda x, m=m: np.ones(m), len, [1.0, 2.0])
    if driver in drivers.HYBRID:
        with pytest.raises(ValueError, match=r"4 values for the 1 unknowns.*use lmdif"):
            solve(driver, lambda x: np.ones(4), len, [1.0])


@each_driver
def test_the_counts_are_the_calls_made(library, driver):
    problem = lambda y: y**2 - 3, lambda y: 2 * y, [100.0]
    result, kinds, *_ = drivers.recorded(driver, *problem, library=library)
    assert result.success
    assert (result.nfev, result.njev) == (kinds.count("fun"), kinds.count("jac"))


@each_driver
def test_args_reach_fun_and_jac(solve, driver):
    args = tuple(range(1, 11))
    result = solve(driver, lambda x, *a: x - sum(a), lambda x, *a: len(a) / 10, [1.0], args=args)
    assert result.x[0] == pytest.approx(55)


@full_drivers
def test_the_monitor_sees_accepted_points_with_their_residuals(solve, driver):
    def watched(nprint):
        seen = []
        result = solve(driver, *PROBLEM, monitor=lambda *pair: seen.append(pair), nprint=nprint)
        return result, seen

    result, seen = watched(1)
    assert_same_bits(seen[0][0], HELIX.x0)
    assert_same_bits(seen[-1], (result.x, result.fvec))
    assert_same_bits([fvec for _, fvec in seen], [HELIX.fun(x) for x, _ in seen])
    assert 0 == len(watched(0)[1]) < len(watched(3)[1]) < len(seen)


@each_driver
def test_stop_leaves_the_last_accepted_point(library, driver):
    options = {"library": library} | ({"nprint": 1} if driver in drivers.FULL else {})
    calls = drivers.recorded(driver, *PROBLEM, **options).kinds
    norms = []
    for number in range(1, len(calls) - ("nprint" in options)):
        result, kinds, *_ = drivers.recorded(driver, *PROBLEM, stop_at=number, **options)
        assert (result.info, result.status, result.success) == (-7, mp.Status.STOPPED, False)
        assert_same_bits(result.fvec, HELIX.fun(result.x), f"stopped in call {number}")
        # As in the original, these two count the whole of a Jacobian that was cut short.
        uncalled = HELIX.n - 1 if driver in ("hybrd", "lmdif") else 0
        assert 0 <= result.nfev - kinds.count("fun") <= uncalled, number
        norms.append(result.fnorm)
    assert norms == sorted(norms, reverse=True)


@each_driver
def test_stop_in_the_very_first_call(library, driver):
    result = drivers.recorded(driver, *PROBLEM, stop_at=0, library=library).result
    assert (result.info, result.nfev, result.fvec.size) == (-7, 1, 0)
    assert_same_bits(result.x, HELIX.x0)


@each_driver
@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration, KeyboardInterrupt, SystemExit])
def test_any_other_exception_arrives_unchanged_and_ends_all_calls(library, driver, kind):
    options = {"library": library} | ({"nprint": 1} if driver in drivers.FULL else {})
    for failing in range(8):
        error, numbers = kind("mine"), []

        def fail(number, _, value, failing=failing, error=error, numbers=numbers):
            numbers.append(number)
            if number == failing:
                raise error
            return value

        with pytest.raises(kind) as caught:
            drivers.recorded(driver, *PROBLEM, spoil=fail, **options)
        assert caught.value is error
        assert numbers[-1] == failing


@each_driver
def test_a_solve_inside_a_callback(solve, driver):
    alone, inner = solve(driver, *PROBLEM), []

    def fun(x):
        other = drivers.ALL[len(inner) % 10]
        inner.append(drivers.run(other, lambda y: y**2 - 3, lambda y: 2 * y, 9, constants="ieee"))
        assert_same_result(solve(driver, *PROBLEM), alone)
        return HELIX.fun(x)

    assert_same_result(solve(driver, fun, HELIX.jac, HELIX.x0), alone)
    assert all(result.success for result in inner)


def test_the_reference_core_keeps_each_nested_solves_constants():
    def fun(x):
        mp.lmdif(HELIX.fun, HELIX.x0, library=original.reference(), constants="ieee")
        return HELIX.fun(x)

    nested = mp.lmdif(fun, HELIX.x0, library=original.reference())
    assert_same_result(nested, mp.lmdif(HELIX.fun, HELIX.x0))


def test_endless_nesting_is_a_recursion_error():
    def fun(x):
        return mp.hybrd(fun, x).x

    with pytest.raises(RecursionError):
        fun([1.0])


@each_driver
def test_eight_threads_give_the_serial_bits(library, driver):
    def solved(k):
        # The largest are big enough for the GIL to be released between callbacks.
        problem = mp.problems.equations("Broyden banded", 4 + 9 * k)

        def fun(x):
            time.sleep(0)  # invites another thread in
            return problem.fun(x) + k / 8

        return drivers.run(driver, fun, problem.jac, problem.x0, library=library)

    with ThreadPoolExecutor(8) as pool:
        for k, threaded in enumerate(list(pool.map(solved, range(8)))):
            assert_same_result(threaded, solved(k))


@each_driver
def test_nothing_is_held_after_a_solve(driver):
    passed = []

    def tracked(function):
        def callback(x):
            value = function(x)
            passed.extend([weakref.ref(x), weakref.ref(value)])
            return value

        return callback

    result = drivers.run(driver, tracked(HELIX.fun), tracked(HELIX.jac), HELIX.x0)
    passed.extend(weakref.ref(getattr(result, name)) for name in ("x", "fvec", "fjac", "r", "qtf"))
    del result
    assert not any(reference() is not None for reference in passed)
