"""The C side: the capsule that the batch engine drives, and the verifier."""

import ctypes
import gc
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
    """Those of a program that has nearly every instruction."""

    def model(x, a, b):
        y = np.where(x > a, np.exp(x * b), abs(x) ** a) / a**2
        return np.outer(y, [a, b]) @ np.array([y.sum(), np.clip(b, 0, 1)]) + y[::-1]

    with np.errstate(all="ignore"):
        graph, values, guard, _ = record(model, Curve(X.shape, True), X, START)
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


def test_loops_of_other_types_are_refused():
    for loop in find_loop(np.add, "OO->O"), (np.add, 999), find_loop(np.modf, "d->dd"), np.add:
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
            assert len(results[0]) == 8 * mutant[0]
            ran += 1
    print(f"{refused} refused, {ran} ran")
    assert refused > 200 and ran > 200
