"""Batches on the code for each instruction set that the processor has."""

import sys
from pathlib import Path

import pytest

from pyminpack import _core
from support.programs import environment, run

TESTS = Path(__file__).parents[1]
SETS = ["baseline", "avx2", "avx512"]

# The choice is made when the extension is loaded, so each takes a process of its own.
DIGESTS = """
import hashlib, numpy as np, pyminpack as mp
from support.curves import START, X, peak, peaks

def guarded(x, a, mu, s, c):
    return a / np.sqrt(max(1e-9, s) ** 2 + (x - mu) ** 2) + abs(c)

def crossing(v, a):
    return [v[0] ** 2 + v[1] ** 2 - a, np.exp(v[0]) + v[1] - 1]

y = peaks(101)
gappy = np.where(np.random.default_rng(1).random(y.shape) < 0.05, np.nan, y)
long_x = np.linspace(-5, 5, 20_001)
results = [
    mp.fit_many(peak, X, y, START),
    mp.fit_many(peak, X, y, START, jac="exact", sigma=1 + y**2),
    mp.fit_many(peak, X, y, START, bounds={"mu": (-0.5, 0.5)}),
    mp.fit_many(peak, X, gappy, START, nan_policy="omit", loss="soft_l1", f_scale=0.2),
    mp.fit_many(peak, X + 1e6, y, np.add(START, (0, 1e6, 0, 0))),
    mp.fit_many(guarded, X, y, START, jac="exact"),
    mp.fit_many(peak, X, y[:9]),
    mp.fit(peak, long_x, peak(long_x, 3, 0.2, 1, 1) + np.sin(99 * long_x), START),
]
assert {result.engine for result in results} == {"native"}
roots = mp.solve_many(crossing, np.tile([1.0, -1.0], (101, 1)), args=(np.linspace(2, 9, 101),))
print(mp._core.batch_isa)
for arrays in [(r.params, r.cov, r.nfev) for r in results] + [(roots.x, roots.nfev)]:
    print(hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest())
"""


def digests(isa):
    variables = environment(PYMINPACK_ISA=isa, PYTHONPATH=str(TESTS))
    chosen, *found = run(sys.executable, "-c", DIGESTS, env=variables).split()
    assert chosen == isa
    return found


@pytest.mark.parametrize("isa", SETS[1:])
def test_wider_code_gives_the_baselines_bits(isa):
    if SETS.index(isa) > SETS.index(_core.batch_isa):
        pytest.skip(f"this run cannot use {isa}")
    assert digests(isa) == digests("baseline")
