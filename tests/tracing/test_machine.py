"""The C side: the capsule that the batch engine drives, and the verifier."""

import ctypes
import gc
import math
import os
import random
import time
from array import array
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pyminpack._tracing import compile
from pyminpack._tracing.assembler import translate
from pyminpack._tracing.derivatives import differentiate
from pyminpack._tracing.forms import Curve
from pyminpack._tracing.machine import find_loop, native
from pyminpack._tracing.recording import record
from support.tracing import bits

START = np.array([1.2, 0.7])
X = np.linspace(0.1, 2, 11)
Doubles = ctypes.POINTER(ctypes.c_double)
Int = ctypes.c_int64
Evaluate = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, Int, Int, Doubles, ctypes.POINTER(Doubles)
)
capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Model(ctypes.Structure):
    _fields_ = (
        ("evaluate", Evaluate),
        ("context", ctypes.c_void_p),
        *((name, Int) for name in ("m", "n", "count")),
        *((name, ctypes.c_int) for name in ("has_jacobian", "needs_gil")),
    )


def ask(capsule, problem, request, p):
    """The values or None, from a call made without the GIL."""
    model = Model.from_address(capsule_pointer(capsule, b"pyminpack.model"))
    out = (Doubles * model.n)()
    code = model.evaluate(model.context, problem, request, p.ctypes.data_as(Doubles), out)
    return None if code < 0 else out[0][: model.m]


def decay(x, a, b):
    return a * np.exp(-np.sqrt(x) * b)


def test_each_thread_drives_its_own_capsule():
    xs = np.random.default_rng(0).uniform(0, 3, (50, 11))
    traced = compile(decay)._curve(X, START, X.shape, per_fit=True)

    def work(seed):
        capsule, rng = traced.bind((xs.copy(),), 50), np.random.default_rng(seed)
        gc.collect()
        for problem in rng.integers(50, size=200).tolist():
            p = rng.random(2)
            assert bits(ask(capsule, problem, 0, p)) == bits(decay(xs[problem], *p))
            p[1] += 1
            assert bits(ask(capsule, problem, 2, p)) == bits(decay(xs[problem], *p))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))


def test_a_shared_x_ignores_the_problem():
    model = compile(decay)
    for x in X, X + 1, X + 2:
        capsule = model._curve(x, START, X.shape).bind((), -1)
        assert bits(ask(capsule, 12345, 0, START)) == bits(decay(x, *START))


def test_requests_and_inputs_out_of_range_are_refused():
    traced = compile(decay)._curve(X, START, X.shape, per_fit=True)
    capsule = traced.bind((np.ones((2, 11)),), 2)
    for problem, request in (2, 0), (-1, 0), (0, 3), (0, -1), (0, -2):
        assert ask(capsule, problem, request, START) is None
    for inputs in (), (np.ones((3, 11)),), (np.ones((2, 22))[:, ::2],), ([1.0] * 22,):
        with pytest.raises(ValueError, match="input"):
            traced.bind(inputs, 2)


def test_floating_point_flags_do_not_reach_numpy():
    capsule = compile(lambda x, a, b: np.log(a * x) / b)._curve(X, START, X.shape).bind((), -1)
    with np.errstate(all="raise"):
        assert np.isnan(ask(capsule, 0, 0, np.array([-1.0, 0.0]))).all()
        assert (X + 1)[0] == np.float64(0.1) + 1


def arguments():
    """Those of a program that has every instruction and routine, and guards."""

    def model(x, a, b):
        y = np.where(x > a, np.exp(x * b), abs(x) ** a) / a**2 * math.log(b)
        y += np.interp(x - a, X, np.cumsum(y)) + y[x > b].sum() + abs(np.sum(y / (a + 1j)))
        y += np.convolve(np.tile(y, 2), np.tile(y, 3))[:11]
        if np.__version__ >= "2":
            y += np.fft.irfft(np.fft.rfft(y), 11) + np.fft.fft(y).real
        return np.outer(y, [a, b]) @ np.array([y.sum(), np.clip(b, 0, 1)]) + y[::-1]

    with np.errstate(all="ignore"):
        graph, values, guard, *_ = record(model, Curve(X.shape, True), X, START)
    return list(translate(graph, values, differentiate(graph, values), guard))


def load(*code, loop=None):
    """With one parameter, one value and 16 doubles of memory."""
    words, outputs = array("i", [*code, *[native.END] * 3]).tobytes(), bytes(8)
    return native.Program(1, 1, False, 16, b"", words, (loop or find_loop(np.add),), b"", outputs)


@pytest.mark.parametrize(
    ("sound", "unsound"),
    [
        ((native.POW, 15, 0, 0), (native.POW, 16, 0, 0)),
        ((native.POW, 0, 0, 0), (native.POW, 0, -1, 0)),
        ((native.POW, 0, 0, 0), (99, 0, 0, 0)),
        ((native.GATHER, 2, 14, 0, 1), (native.GATHER, 2, 15, 0, 1)),
        ((native.GATHER, 1, 0, 0), (native.GATHER, 9, 0, 0)),
        (
            (native.CHAIN, 1, 7, native.STORE, 12, 0, 0),
            (native.CHAIN, 1, 7, native.STORE, 13, 0, 0),
        ),
        ((native.CHAIN, 1, 7, native.LOAD, 0, 0, 0), (native.CHAIN, 1, 7, 99, 0, 0, 0)),
        ((native.CHAIN, 1, 5, 0, 0), (native.CHAIN, 1, 5, native.LOAD, 0)),
        ((native.CALL, 0, 8, 0, 1, 15, 0, 8, 1), (native.CALL, 0, 8, 0, 1, 15, 1, 8, 1)),
        ((native.POWER, 0, 1, 0, 1, 1, 0, 8, 1), (native.POWER, 1, 1, 0, 1, 1, 0, 8, 1)),
        ((native.REDUCE, 0, 8, 0, 1, 8), (native.REDUCE, 0, 9, 0, 1, 8)),
        ((), (native.MATMUL, 0, 1, 1, 1, 0, 1, 1, 1, 2, 1, 1)),
        ((), (native.END,)),
    ],
)
def test_the_verifier_draws_the_line_in_the_right_place(sound, unsound):
    load(*sound).run((), ((0, np.ones(1)),))
    with pytest.raises(ValueError, match="refused"):
        load(*unsound)


def routine(name, length, na, nb, setting=0, result=0):
    return native.ROUTINE, getattr(native, name), 0, setting, result, length, 8, na, 12, nb


def transform(name, types):
    return find_loop(getattr(pytest.importorskip("numpy.fft._pocketfft_umath"), name), types)


@pytest.mark.parametrize(
    ("loop", "sound", "unsound"),
    [
        (None, routine("CUMSUM", 4, 4, 1), routine("CUMSUM", 5, 4, 1)),
        (None, routine("CUMSUM", 4, 4, 1, result=12), routine("CUMSUM", 4, 4, 1, result=13)),
        (None, routine("LOOKUP", 4, 8, 4), routine("LOOKUP", 4, 9, 4)),
        (None, routine("LOOKUP", 4, 1, 4), routine("LOOKUP", 4, 0, 4)),
        (None, routine("SEARCH", 3, 8, 3), routine("SEARCH", 4, 8, 3)),
        (None, routine("COMPRESS", 4, 4, 4), routine("COMPRESS", 4, 4, 3)),
        (None, routine("SUM", 1, 8, 1), routine("SUM", 2, 8, 1)),
        (None, routine("SUM", 1, 8, 1), routine("CORRELATE", 1, 4, 4)),
        (None, routine("SUM", 1, 8, 1), routine("TRANSFORM", 4, 4, 1)),
        (None, routine("SUM", 1, 8, 1), (native.ROUTINE, 99, *routine("SUM", 1, 8, 1)[2:])),
        ((np.matmul,), routine("CORRELATE", 5, 4, 4, 2), routine("CORRELATE", 5, 4, 4, 3)),
        ((np.matmul,), routine("CORRELATE", 1, 4, 4), routine("CORRELATE", 1, 4, 4, -1)),
        ((np.matmul,), routine("CORRELATE", 1, 4, 4), routine("SUM", 1, 4, 1)),
        (("fft", "Dd->D"), routine("TRANSFORM", 4, 4, 1), routine("TRANSFORM", 3, 3, 1)),
        (("fft", "Dd->D"), routine("TRANSFORM", 4, 4, 1), (native.CALL, 0, 1, 0, 1, 0, 1, 8, 1)),
        (("irfft", "Dd->d"), routine("TRANSFORM", 3, 4, 1), routine("TRANSFORM", 4, 4, 1)),
        (("rfft_n_odd", "dd->D"), routine("TRANSFORM", 4, 3, 1), routine("TRANSFORM", 4, 2, 1)),
    ],
)
def test_the_same_for_routines(loop, sound, unsound):
    loop = loop and (transform if len(loop) == 2 else find_loop)(*loop)
    load(*sound, loop=loop).run((), ((0, np.ones(1)),))
    with pytest.raises(ValueError, match="refused"):
        load(*unsound, loop=loop)


@pytest.mark.parametrize(("position", "found"), [(np.nan, 5), (-1e300, 5), (1.9, 6), (np.inf, 7)])
def test_no_position_leads_a_lookup_outside_its_table(position, found):
    code = array("i", [native.END, native.ROUTINE, native.LOOKUP, 0, 0, 8, 1, 2, 3, 0, 1, 0, 0])
    image, outputs = np.array([0.0, 0, 5, 6, 7]).tobytes(), array("i", [8, 8]).tobytes()
    program = native.Program(1, 1, False, 16, image, code.tobytes(), (), b"", outputs)
    assert np.frombuffer(program.run((), ((0, np.array([position])),))[0]) == found


def test_a_guard_must_lie_in_the_memory():
    def with_guard(place):
        outputs = array("i", [0, 0, place, 0]).tobytes()
        return native.Program(1, 1, False, 16, b"", bytes(12), (), b"", outputs)

    requests = (0, np.zeros(1)), (0, np.ones(1))
    assert with_guard(0).run((), requests) == [bytes(8), None]
    with pytest.raises(ValueError, match="outside the memory"):
        with_guard(16)


def test_loops_of_other_types_are_refused():
    for loop in (np.add, np.add.types.index("OO->O")), (np.add, 999), (np.modf, 0), np.add:
        with pytest.raises(ValueError, match="refused"):
            load(loop=loop)


def mutate(original, rng):
    mutant = list(original)
    for _ in range(rng.choice([1, 1, 2, 5])):
        which = rng.choice([5] * 12 + [0, 1, 2, 3, 6, 7, 8])
        odd = [-1, 0, 1, 2, 2**31 - 1, -(2**31), original[3] - rng.randrange(16), rng.randrange(50)]
        if which < 4:
            mutant[which] = rng.choice(odd)
        elif which == 6:
            mutant[6] = tuple(rng.choices(original[6], k=len(original[6])))
        elif words := array("i", mutant[which]):
            i = rng.randrange(len(words))
            new = rng.choice([*odd, words[i] ^ 1, words[i] ^ (1 << rng.randrange(12))])
            change = rng.choices([[new], [], [new, words[i]], None], [16, 1, 1, 1])[0]
            words[i : i + 1 if change is not None else len(words)] = array("i", change or [])
            mutant[which] = words.tobytes()
    return mutant


def test_mutated_programs_are_refused_or_run():
    original, rng = arguments(), random.Random(os.environ.get("PYMINPACK_FUZZ_SEED", 0))
    requests = tuple((request, START) for request in (0, 1, 2, -1))
    end = time.monotonic() + float(os.environ.get("PYMINPACK_FUZZ_SECONDS", "1"))
    refused = ran = 0
    while refused + ran < 2000 or time.monotonic() < end:
        mutant = mutate(original, rng)
        try:
            results = native.Program(*mutant).run((X,), requests)
        except ValueError:
            refused += 1
        else:
            assert results[0] is None or len(results[0]) == 8 * mutant[0]
            ran += 1
    print(f"{refused} refused, {ran} ran")
    assert refused > 200 and ran > 200
