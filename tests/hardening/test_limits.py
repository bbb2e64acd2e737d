"""The limits in docs/limits.md, and what happens when memory or the stack runs out."""

import subprocess
import sys

import numpy as np
import pytest

import pyminpack as mp
from support import sanitizers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and RLIMIT_AS")
capped = sanitizers.skip("the address space cannot be capped")

PREAMBLE = """
import re, resource, sys
import numpy as np
import pyminpack as mp
mp.fit, mp.fit_many, mp.solve_many, mp.compat, mp.kernels, mp.problems

def cap(more):
    used = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1])
    resource.setrlimit(resource.RLIMIT_AS, (used + more, resource.RLIM_INFINITY))

def ones(*shape, kind=float):
    return np.broadcast_to(kind(1), shape)

calls = 0
def counted(value):
    def callback(*arguments):
        global calls
        calls += 1
        return value
    return callback

def total(x, *p):
    return p[0] * x
"""


def python(script, *arguments):
    command = [sys.executable, "-c", PREAMBLE + script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


# Each call, and how its error begins. With 256 MiB to spare, none can have made a large copy.
BEYOND = {
    "mp.lmdif(abs, ones(2**31))": "ValueError x0 must have from 1 to 2147483647",
    "mp.lmdif(abs, ones(2**31, kind=np.int8))": "ValueError x0 must have from 1 to 2147483647",
    "mp.lmdif(counted(ones(2**31)), 1)": "ValueError fun returned 2147483648 values",
    "mp.lmder(abs, counted(ones(2**31, 9, kind=np.int8)), 1)": "ValueError jac returned shape",
    "mp.hybrd(abs, ones(46341))": "ValueError fun's 46341 values for the 46341 unknowns",
    "mp.hybrd1(abs, ones(26753))": "ValueError fun's 26753 values for the 26753 unknowns",
    "mp.hybrj1(abs, abs, ones(46335))": "ValueError fun's 46335 values for the 46335 unknowns",
    "mp.lmdif1(counted(ones(2**20)), ones(2**11))": "ValueError fun's 1048576 values",
    "mp.kernels.enorm(ones(2**30))": "ValueError x has 1073741824 values",
    "mp.kernels.qrfac(ones(2**15, 2**15))": "ValueError a must be a matrix of 1 to 1073741823",
    "mp.kernels.qform(ones(2**15, 1))": "ValueError a has 32768 rows",
    "mp.kernels.fdjac2(abs, ones(2**15), ones(2**15))": "ValueError fvec and x make a Jacobian",
    "mp.fit(total, 1, ones(2**31), 1)": "ValueError y has 2147483648 points",
    "mp.fit_many(total, 1, ones(2, 2**31), 1)": "ValueError y has 2147483648 points",
    "mp.fit(total, 1, ones(10001), ones(10001))": "ValueError y has 10001 points and p0 has 10001",
    "mp.solve_many(abs, ones(2, 10001))": "ValueError x0 must have from 1 to 10000 unknowns",
    "mp.problems.equations(9, 2**31)": "ValueError m and n must be at most 2147483647",
}
TOO_LARGE = [
    "mp.hybrd(counted(ones(46340)), ones(46340))",
    "mp.hybrd1(counted(ones(26752)), ones(26752))",
    "mp.hybrj1(counted(ones(46334)), abs, ones(46334))",
    "mp.lmdif(counted(ones(2**20)), ones(2**12))",
    "mp.lmdif(counted(ones(5000)), ones(5000))",  # the Jacobian fits, but not R beside it
    "mp.lmstr(counted(ones(10**5)), abs, ones(10**5))",
    "mp.chkder(counted(ones(2**20)), abs, ones(2**9))",
    "mp.kernels.qrfac(ones(2**15, 2**14))",
    "mp.compat.leastsq(counted(ones(2**20)), ones(2**12))",
    "mp.fit(total, 1, ones(2**30), 1)",
    "mp.fit(counted(1.0), 1, ones(2**20), ones(100), jac=abs)",
    "mp.fit_many(total, 1, ones(2**40, 5), 1)",
    "mp.fit_many(total, 1, ones(2**55, 2), ones(2))",
    "mp.solve_many(abs, ones(2**40, 2))",
    "mp.solve_many(abs, ones(2**60, 2, kind=np.int8))",
    "mp.solve_many(abs, ones(2, 10000), jac=abs)",
]
ATTEMPTS = """
cap(2**28)
for call in sys.argv[1:]:
    calls = 0
    try:
        eval(call)
    except MemoryError:
        print("MemoryError" if calls <= 1 else f"MemoryError, but after {calls} evaluations")
    except ValueError as error:
        print("ValueError", error)
    else:
        print("no error")
"""


@capped
def test_sizes_beyond_a_limit_are_refused_before_memory_is_taken():
    for (call, start), outcome in zip(BEYOND.items(), python(ATTEMPTS, *BEYOND), strict=True):
        assert outcome.startswith(start), call


@capped
def test_a_problem_too_large_for_memory_fails_before_it_iterates():
    outcomes = dict(zip(TOO_LARGE, python(ATTEMPTS, *TOO_LARGE), strict=True))
    assert outcomes == dict.fromkeys(TOO_LARGE, "MemoryError")


@capped
def test_memory_may_run_out_at_any_point_of_a_fit():
    script = """
import ctypes
ctypes.CDLL(None).mallopt(-3, 1 << 16)  # M_MMAP_THRESHOLD, so that what is freed is given back
x = np.linspace(0, 1, 20_000)
y, model = 2 * x + np.cos(40 * x), mp.compile(lambda x, a, b, c: a * x + b + c * x * x)
def attempt():
    fit = mp.fit(model, x, y, [1, 1, 1], bounds=(0, 9), loss="huber", sigma=x + 1, maxfev=9)
    fits = mp.fit_many(model, x, [y, y], [1, 1, 1], workers=1, maxfev=9)
    return fit.params.tobytes() + fits.params.tobytes()
expected = attempt()
attempt()
for spare in range(0, 10**8, 150_000):
    cap(spare)
    try:
        found = attempt()
    except MemoryError:
        continue
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
    print(spare > 0, found == expected)
    break
"""
    assert python(script) == ["True True"]


@sanitizers.skip("stack frames are several times as large")
@pytest.mark.parametrize("limit", [1000, 50_000])
def test_endless_nesting_is_a_recursion_error(limit):
    script = f"""
sys.setrecursionlimit({limit})
nests = [
    lambda *_: mp.hybrd(lambda x: x if x[0] == 1 else nest(), 1),
    lambda *_: mp.lmder(abs, nest, 1),
    lambda *_: mp.kernels.fdjac2(nest, 1, 1),
    lambda *_: mp.fit(total, 1, [1, 2], 1, jac=nest),
    lambda *_: mp.solve_many(abs, [[1]], jac=nest),
]
for nest in nests:
    try:
        nest()
    except RecursionError:
        print("RecursionError")
"""
    assert python(script) == ["RecursionError"] * 5


def test_a_model_too_long_to_trace_runs_through_python(monkeypatch):
    def model(x, a):
        return sum(a * x / k for k in range(1, 40))

    monkeypatch.setattr("pyminpack._tracing.graph.MAX_OPERATIONS", 50)
    x = np.arange(3.0)
    with pytest.warns(mp.TracingWarning, match="more than 50 operations"):
        fits = mp.fit_many(model, x, [model(x, 2.0)], 1)
    assert fits.engine == "python" and fits.params[0, 0] == pytest.approx(2)
    with pytest.raises(ValueError, match="more than 50 operations"):
        mp.fit(model, x, x, 1, jac="exact")
