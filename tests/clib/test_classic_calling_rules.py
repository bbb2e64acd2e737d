"""Leading dimensions, work arrays and improper input, beside the original.

Each routine is called with the parameters that minpack.h names. Every array has exactly the
documented length, between guards, and starts full of a marker.
"""

import ctypes
import functools
import re
from importlib.resources import files

import numpy as np
import pytest

from pyminpack._cli.config import library_path
from support.original import assert_same_bits, libminpack

HEADER = (files("pyminpack") / "include" / "minpack.h").read_text()
PARAMETERS = {
    name: re.findall(r"(\w+) \*(\w+)", parameters)
    for name, parameters in re.findall(r"^(?:typedef )?\w+ (\w+?)_?\(([^)]*)\);", HEADER, re.M)
}
FULL = ["hybrd", "hybrj", "lmdif", "lmder", "lmstr"]
SIMPLE = [name + "1" for name in FULL]
MARKER, GUARD = -777, 16
load = functools.cache(ctypes.CDLL)


def values(x, m):
    t = np.arange(1, m + 1)[:, np.newaxis] / m
    return (t ** np.arange(x.size) * (x + x**3)).sum(axis=1) - 1 / t[:, 0]


def slopes(x, m):
    return (np.arange(1, m + 1)[:, np.newaxis] / m) ** np.arange(x.size) * (1 + 3 * x**2)


def callback(form, calls, stop_at):
    names = [name for _, name in PARAMETERS[form]]
    types = [ctypes.POINTER(getattr(ctypes, f"c_{kind}")) for kind, _ in PARAMETERS[form]]

    @ctypes.CFUNCTYPE(None, *types)
    def fcn(*pointers):
        given = dict(zip(names, pointers, strict=True))
        flag, n = given["iflag"][0], given["n"][0]
        m = given.get("m", given["n"])[0]
        x = np.array(given["x"][: max(n, 0)])
        calls.append((flag, x.tobytes()))
        if len(calls) == stop_at:
            given["iflag"][0] = -7
        elif flag > 1 and "row" in given:
            np.ctypeslib.as_array(given["row"], (n,))[:] = slopes(x, m)[flag - 2]
        elif flag > 1 and "fjac" in given:
            np.ctypeslib.as_array(given["fjac"], (n, given["ldfjac"][0]))[:, :m] = slopes(x, m).T
        elif flag:
            np.ctypeslib.as_array(given["fvec"], (m,))[:] = values(x, m)

    return fcn


def call(library, routine, arguments, stop_at=None):
    """What the routine left in each argument, and the calls that it made."""
    calls, stores, pointers = [], {}, []
    for kind, name in PARAMETERS[routine]:
        if name == "fcn":
            pointers.append(callback(kind, calls, stop_at))
            continue
        guard = np.full(GUARD, MARKER)
        store = np.concatenate([guard, np.ravel(arguments[name]), guard])
        stores[name] = store.astype(np.intc if kind == "int" else float)
        pointers.append(ctypes.c_void_p(stores[name][GUARD:].ctypes.data))
    getattr(load(library), routine + "_")(*pointers)
    for name, store in stores.items():
        assert {*store[:GUARD], *store[-GUARD:]} == {MARKER}, f"written outside {name}"
    return {name: store[GUARD:-GUARD] for name, store in stores.items()}, calls


def compare(routine, arguments, scratch=("wa", "wa1", "wa2", "wa3", "wa4"), stop_at=None):
    ours, our_calls = call(library_path(), routine, arguments, stop_at)
    theirs, their_calls = call(libminpack(), routine, arguments, stop_at)
    assert our_calls == their_calls
    for name in ours.keys() - scratch:
        assert_same_bits(ours[name], theirs[name], name)
    return ours, theirs, our_calls


def blank(*shape):
    return np.full(shape, MARKER)


def driver_arguments(routine, n=3, spare_rows=0):
    m = n if routine.startswith("hybr") else 2 * n + 3
    ld = (n if routine.startswith("lmstr") else m) + spare_rows
    lwa = {
        "hybrd1": n * (3 * n + 13) // 2,
        "hybrj1": n * (n + 13) // 2,
        "lmdif1": m * n + 5 * n + m,
    }
    lwa, lr = lwa.get(routine, 5 * n + m), n * (n + 1) // 2
    lengths = dict.fromkeys(["diag", "qtf", "ipvt", "iwa", "wa1", "wa2", "wa3"], n)
    lengths |= {"fvec": m, "wa4": m, "fjac": ld * n, "r": lr, "wa": lwa}
    return (
        {name: blank(length) for name, length in lengths.items()}
        | dict.fromkeys(["info", "nfev", "njev"], MARKER)
        | dict.fromkeys(["tol", "ftol", "xtol", "gtol"], 1e-9)
        | {"m": m, "n": n, "ldfjac": ld, "lr": lr, "lwa": lwa, "ml": n - 1, "mu": n - 1}
        | {"x": np.linspace(1, 2, n), "maxfev": 300, "epsfcn": 0, "mode": 1, "factor": 100}
        | {"nprint": 2}
    )


@pytest.mark.parametrize("spare_rows", [0, 1, 5])
@pytest.mark.parametrize("n", [1, 3, 9, 37])
@pytest.mark.parametrize("routine", FULL + SIMPLE)
def test_drivers_keep_to_their_storage_and_leave_spare_rows_alone(routine, n, spare_rows):
    arguments = driver_arguments(routine, n, spare_rows) | {"maxfev": 20 + 2 * n}
    if n > 9:
        arguments["tol"] = 0.1
    ours, _, calls = compare(routine, arguments)
    assert ours["info"] > 0
    assert calls


@pytest.mark.parametrize("routine", SIMPLE)
def test_simple_drivers_leave_their_factors_where_the_original_does(routine):
    # Callers dig R out of lmdif1's work array for a covariance, and Q and R out of hybrd1's.
    arguments = driver_arguments(routine)
    ours, theirs, _ = compare(routine, arguments)
    scratch = np.s_[2 * arguments["n"] : 5 * arguments["n"] + arguments["m"]]
    assert_same_bits(np.delete(ours["wa"], scratch), np.delete(theirs["wa"], scratch))


@pytest.mark.parametrize("stop_at", range(1, 16))
@pytest.mark.parametrize("routine", FULL + SIMPLE)
def test_a_negative_flag_stops_as_in_the_original(routine, stop_at):
    ours, _, calls = compare(routine, driver_arguments(routine, spare_rows=2), stop_at=stop_at)
    assert ours["info"] == -7 or len(calls) <= stop_at


def improper_inputs():
    for routine in FULL + SIMPLE:
        proper = driver_arguments(routine)
        changes = [(name, proper[name] - 1) for name in ("ldfjac", "lr", "lwa")]
        changes += [(name, -1) for name in ("n", "tol", "ftol", "xtol", "gtol", "ml", "mu")]
        changes += [("n", 0), ("m", proper["n"] - 1), ("maxfev", 0), ("factor", 0), ("mode", 2)]
        takes = [name for _, name in PARAMETERS[routine]]
        yield from ((routine, name, value) for name, value in changes if name in takes)


@pytest.mark.parametrize(("routine", "name", "value"), list(improper_inputs()))
def test_improper_input_gives_info_0_and_touches_nothing(routine, name, value):
    # Mode 2 is improper because diag holds the marker, which is negative.
    ours, _, calls = compare(routine, driver_arguments(routine) | {name: value}, scratch=())
    assert ours["info"] == 0
    assert all(flag == 0 for flag, _ in calls)


def kernel_arguments(routine, m, n, spare_rows):
    rng = np.random.default_rng(m * n)

    def matrix(rows, columns):
        return np.hstack([rng.normal(size=(columns, rows)), blank(columns, spare_rows)])

    def vectors(length, *names):
        return {name: rng.uniform(0.1, 1.5, length) for name in names}

    packed, trapezium = n * (n + 1) // 2, n * (2 * m - n + 1) // 2
    common = vectors(n, "x", "xp", "diag", "qtb", "sdiag", "rdiag", "acnorm", "v", "wa1", "wa2")
    common |= vectors(n, "wa", "w", "b", "cosines", "sines") | vectors(m, "fvec", "fvecp", "err")
    common |= dict.fromkeys(["lda", "ldq", "ldfjac"], m + spare_rows)
    common |= {"m": m, "n": n, "a": matrix(m, n), "fjac": matrix(m, n), "q": matrix(m, m)}
    common |= {"r": matrix(n, n), "ldr": n + spare_rows, "ipvt": rng.permutation(n) + 1}
    common |= {"pivot": 1, "lipvt": n, "delta": 0.1, "par": 0, "alpha": 2, "mode": 2}
    common |= {"iflag": 2, "epsfcn": 0, "ml": 1, "mu": 0, "sing": MARKER}
    return common | {
        "qform": vectors(m, "wa"),
        "fdjac2": vectors(m, "wa"),
        "fdjac1": {"fjac": matrix(n, n), "ldfjac": n + spare_rows},
        "dogleg": vectors(packed, "r") | {"lr": packed},
        "r1updt": vectors(trapezium, "s") | vectors(m, "u", "w") | {"ls": trapezium},
    }.get(routine, {})


KERNELS = "chkder qrfac qform qrsolv lmpar dogleg r1updt r1mpyq rwupdt fdjac1 fdjac2"


@pytest.mark.parametrize("spare_rows", [0, 3])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (7, 3), (12, 12), (90, 41)])
@pytest.mark.parametrize("routine", KERNELS.split())
def test_kernels_keep_to_their_storage_and_leave_spare_rows_alone(routine, m, n, spare_rows):
    compare(routine, kernel_arguments(routine, m, n, spare_rows))


@pytest.mark.parametrize(("m", "n"), [(7, 3), (3, 7), (90, 41)])
def test_qrfac_without_pivoting_needs_no_room_for_pivots(m, n):
    compare("qrfac", kernel_arguments("qrfac", m, n, 2) | {"pivot": 0, "ipvt": MARKER, "lipvt": 1})


def test_the_constants_and_the_norm_are_the_originals():
    def answers(library):
        dpmpar, enorm = load(library).dpmpar_, load(library).enorm_
        dpmpar.restype = enorm.restype = ctypes.c_double
        x = (ctypes.c_double * 3)(3e200, 1, 4e200)
        counts = [ctypes.byref(ctypes.c_int(i)) for i in range(4)]
        return [dpmpar(i) for i in counts[1:]] + [enorm(n, x) for n in counts]

    assert_same_bits(answers(library_path()), answers(libminpack()))
