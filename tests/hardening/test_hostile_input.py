"""Whatever is passed or returned, a public function gives a result or a clear exception."""

import decimal
import os
import pickle
import random
import re
import traceback
import warnings
from numbers import Number

import numpy as np
import pytest

import pyminpack as mp
from support import public_calls

CALLS = public_calls.calls()
WITH_ARRAYS = [title for title in CALLS if np.ndarray in map(type, CALLS[title].arguments.values())]
SEED = os.environ.get("PYMINPACK_FUZZ_SEED", "0")
# With this many or more, each argument meets every value.
TRIALS = int(os.environ.get("PYMINPACK_FUZZ_TRIALS", "4"))
HUGE = 2**40  # elements, of a view that repeats one number

ANYWHERE = [
    *[None, True, -1, 0, 1, 3, 2**31, 2**63, 10**400, -(10**400), 1j, decimal.Decimal("NaN")],
    *[0.0, -1.5, 5e-324, 1e308, np.nan, np.inf, -np.inf, np.float32(2), np.ma.masked],
    *["", "text", "nul\0", b"bytes", object(), Ellipsis, {}, {"a": None}, {1: 2}, {1.0}, range(2)],
    *[[], (), [[]], [None, None], ["1", "2"], [1.0, [2.0]], [[1.0], [2.0, 3.0]], (1, 2), (2, 1)],
    *[[10**400, 1], (np.nan, np.nan), ([], []), np.array(1.0), np.zeros(0), np.zeros((0, 2))],
    *[np.zeros((2, 0)), np.ones(1), np.ones(7), np.ones((3, 3)), np.ones((2, 1, 2))],
    *[np.zeros(2, "M8[s]"), np.zeros(2, "f8,f8"), np.zeros(2, complex), np.array([1, 1], object)],
    *[np.broadcast_to(1.0, HUGE), np.broadcast_to(np.int8(1), (HUGE, 2))],
    np.broadcast_to(np.array(1.0, object), HUGE),
]


# What errors may call an argument instead: SciPy's functions share some of their code.
ALIASES = {"Dfun": "Jacobian", "f": "fun|func|model|Residuals", "fun": "func|Residuals|jac"}
ALIASES |= {"func": "fun|Jacobian", "xdata": "f|fun|func", "ydata": "fun", "p0": "func|model"}
ALIASES |= {"sigma": "Residuals"}
# As in SciPy, these are only compared, tested for truth or passed on, and Python words the error.
UNCHECKED = {"full_output", "col_deriv", "absolute_sigma", "check_finite", "method", "nan_policy"}
UNCHECKED |= {"loss", "verbose", "kwargs", "options", "jac"}


def disguises(array):
    """The same numbers, held in other ways."""
    unaligned = np.zeros(8 * array.size + 1, np.uint8)[1:].view(float).reshape(array.shape)
    unaligned[...] = array
    strided = np.repeat(array, 2, axis=-1)[..., ::2]
    backwards, frozen = np.flip(np.flip(array).copy()), np.broadcast_to(array, array.shape)
    yield from (unaligned, strided, backwards, frozen, np.asfortranarray(array), array.tolist())
    yield from (array.astype(kind) for kind in (">f8", np.longdouble, object))


def spoiled(array):
    """Arrays that are nearly right."""
    yield from disguises(array)
    yield from (array[:-1], array[..., :-1], array[None], array[..., None], array.T, -array)
    yield from (array.astype(kind) for kind in (bool, np.int8, np.uint64, np.float16, complex))
    yield np.ma.masked_equal(array, array.flat[0])
    yield np.ma.masked_all(array.shape)
    for odd in 0, 2, 1e-320, 1e308, np.nan, np.inf, -np.inf:
        yield np.full(array.shape, odd)
        yield np.where(np.arange(array.size).reshape(array.shape) == 1, odd, array)


def candidates(proper):
    return [*ANYWHERE, *spoiled(proper)] if isinstance(proper, np.ndarray) else ANYWHERE


def draw(values, *seed):
    return random.Random(repr((SEED, seed))).sample(values, min(TRIALS, len(values)))


def snapshot(arguments):
    kept = [value for value in arguments.values() if isinstance(value, list | dict | np.ndarray)]
    return pickle.dumps([value for value in kept if getattr(value, "size", 0) < HUGE])


def is_numbers(value):
    """Whether it is fine in itself, so that another argument may be the one to disagree."""
    if not isinstance(value, np.ndarray | np.generic | list | tuple | range | Number):
        return False
    try:
        return getattr(value, "size", 0) >= HUGE or np.asarray(value, float) is not None
    except (ValueError, TypeError, OverflowError):
        return False


def fault(title, arguments, names):
    """What is wrong with the outcome of this call, if anything. An error must have one of names."""
    before, allowed = snapshot(arguments), (TypeError, ValueError)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            result = CALLS[title].function(**arguments)
            str(result), repr(result), getattr(result, "message", None)
        except MemoryError:
            pass
        except Exception as error:
            places = [
                frame.f_code.co_filename for frame, _ in traceback.walk_tb(error.__traceback__)
            ]
            is_the_users = public_calls.__file__ in places
            is_compat = title.startswith("compat")
            words = "|".join([*names, *(ALIASES.get(name, name) for name in names if is_compat)])
            is_named = re.search(rf"\b({words})\b", str(error))
            is_named = is_named or (is_compat and not UNCHECKED.isdisjoint(names[:1]))
            is_scipys = is_compat and re.match("Optimal|Improper", str(error))
            if not (is_the_users or is_scipys or (isinstance(error, allowed) and is_named)):
                return repr(error)[:150]
    return None if snapshot(arguments) == before else "the caller's data was changed"


def describe(value):
    return f"{value.dtype}{value.shape}" if isinstance(value, np.ndarray) else repr(value)[:30]


def test_every_public_function_is_in_the_table():
    public = {name for name in mp.__all__ if name.islower() and callable(getattr(mp, name))}
    public |= {f"kernels.{name}" for name in mp.kernels.__all__}
    public |= {f"compat.{name}" for name in mp.compat.__all__ if name.islower()}
    assert public <= CALLS.keys()


@pytest.mark.parametrize("title", CALLS)
def test_one_bad_argument(title):
    call, faults = CALLS[title], []
    call.function(**call.arguments)
    for name in call.names:
        for value in draw(candidates(call.arguments.get(name)), title, name):
            with warnings.catch_warnings(action="ignore"):
                blamed = [name, *call.names] if is_numbers(value) else [name]
            if found := fault(title, call.arguments | {name: value}, blamed):
                faults.append(f"{name}={describe(value)}: {found}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("title", WITH_ARRAYS)
def test_several_odd_arrays_at_once(title):
    call, rng = CALLS[title], random.Random(SEED + title)
    arrays = {k: list(spoiled(v)) for k, v in call.arguments.items() if isinstance(v, np.ndarray)}
    for _ in range(min(3 * TRIALS, 50)):
        changed = {name: rng.choice(odd) for name, odd in arrays.items() if rng.random() < 0.7}
        assert not fault(title, call.arguments | changed, call.names), changed


@pytest.mark.parametrize("title", WITH_ARRAYS)
def test_the_layout_of_an_array_changes_nothing(title):
    def numbers(arguments):
        result = CALLS[title].function(**arguments)
        result = getattr(result, "params", getattr(result, "x", getattr(result, "scores", result)))
        return [
            np.asarray(part).tolist()
            for part in (result if isinstance(result, tuple) else [result])
        ]

    proper = CALLS[title].arguments
    for name, array in proper.items():
        for value in disguises(array) if isinstance(array, np.ndarray) else ():
            assert repr(numbers(proper | {name: value})) == repr(numbers(proper)), name


CALLBACKS = [
    (title, name)
    for title, call in CALLS.items()
    for name, value in call.arguments.items()
    if name != "pointer" and callable(value) and title != "compile"
]


def turning_bad(proper, turn, misbehave):
    """``proper``, until call number ``turn``. It cannot be traced."""
    count = 0

    def callback(*arguments):
        nonlocal count
        result = proper(*arguments)
        np.asarray(result)
        count += 1
        return misbehave(result, arguments) if count > turn else result

    return callback


@pytest.mark.parametrize(("title", "name"), CALLBACKS)
def test_a_callback_that_returns_anything(title, name):
    call, faults = CALLS[title], []
    examples = candidates(np.ones(2))
    for turn in 0, 1, 3:
        for k in draw(range(len(examples)), title, name, turn):

            def misbehave(result, _, k=k):
                return ANYWHERE[k] if k < len(ANYWHERE) else candidates(result)[k]

            bad = turning_bad(call.arguments[name], turn, misbehave)
            if found := fault(title, call.arguments | {name: bad}, [name, "jac"]):
                faults.append(f"{describe(examples[k])} at call {turn}: {found}")
    assert not faults, "\n".join(faults)


VANDALISM = {
    "overwrites": lambda array: array.fill(np.nan),
    "shrinks": lambda array: array.resize(0, refcheck=False),
    "grows": lambda array: array.resize(1000, refcheck=False),
    "freezes": lambda array: array.setflags(write=False),
    "replaces": lambda array: array.__setstate__(np.zeros(1, np.int8).__reduce__()[2]),
}


@pytest.mark.parametrize("act", VANDALISM)
@pytest.mark.parametrize(("title", "name"), [c for c in CALLBACKS if "curve_fit" not in c[0]])
def test_a_callback_that_wrecks_its_arrays(title, name, act):
    """Those it was given, and the one it returned last. SciPy's curve_fit lends the caller's x."""
    call, returned = CALLS[title], []

    def wreck(result, arguments):
        for array in *arguments, *returned:
            if type(array) is np.ndarray and array.flags.owndata:
                VANDALISM[act](array)
        returned[:] = [np.array(result)]
        return returned[0]

    def outcome(misbehave):
        with warnings.catch_warnings(action="ignore", category=mp.TracingWarning):
            bad = turning_bad(call.arguments[name], 0, misbehave)
            result = call.function(**call.arguments | {name: bad})
        return repr((result, getattr(result, "params", 0), getattr(result, "x", 0)))

    before = snapshot(call.arguments)
    assert outcome(wreck) == outcome(lambda result, _: result)
    assert snapshot(call.arguments) == before


@pytest.mark.parametrize("kind", [StopIteration, MemoryError, SystemExit])
@pytest.mark.parametrize(("title", "name"), CALLBACKS)
def test_a_callbacks_exception_arrives_unchanged(title, name, kind):
    call, error = CALLS[title], kind()

    def fail(*_):
        raise error

    for turn in 0, int(not title.startswith(("chkder", "hybrj"))):
        bad = turning_bad(call.arguments[name], turn, fail)
        with warnings.catch_warnings(action="ignore"), pytest.raises(kind) as caught:
            call.function(**call.arguments | {name: bad})
        assert caught.value is error


def test_indexing_a_result_with_anything():
    fit, fits = (CALLS[title].function(**CALLS[title].arguments) for title in ("fit", "fit_many"))
    for key in [*ANYWHERE, "a"]:
        for result in fit, fits:
            try:
                found = result[key]
            except (KeyError, IndexError, TypeError) as error:
                assert re.search("parameter|index", str(error)), describe(key)
            else:
                assert isinstance(found, float | np.ndarray | mp.FitResult | mp.FitManyResult)
