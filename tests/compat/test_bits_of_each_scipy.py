"""The NIST and MGH runs give the solution bits of SciPy 1.14.1, or of the installed later one."""

import ctypes
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from compat import replay

from pyminpack import compat, problems
from pyminpack._backend import backend
from support import nist
from support.original import unavailable

ROOT = Path(__file__).parents[2]
ARGONNE = Path("/usr/share/doc/minpack-dev/examples/file05.gz")
MGH = {str(run): run for run in problems.equation_runs() + problems.least_squares_runs()}
RUNS = [*MGH, *(f"{name}-{start}" for name in nist.NAMES for start in (1, 2))]


class Table(dict):
    """A function's results by its argument, both as bytes."""

    def __init__(self, function):
        self.function = function

    def __missing__(self, point):
        self[point] = self.function(np.frombuffer(point)).tobytes()
        return self[point]


class Run:
    def __init__(self, name):
        if name in MGH:
            run = MGH[name]
            x0, y, model, slopes = run.x0, np.zeros(run.m), run.fun, run.jac
            self.entries = ["fsolve", "hybr"] if name[0] == "E" else ["leastsq", "lm", "curve_fit"]
        else:
            data = nist.load(name[:-2])
            x0, y, slopes = data.starts[int(name[-1]) - 1], data.y, data.jacobian
            self.entries = ["leastsq", "lm", "curve_fit", "weighted"]

            def model(p):
                return data.model(data.x, *p)

        self.data, self.tables = (x0.tobytes(), y.tobytes()), (Table(model), Table(slopes))

    def outcomes(self, optimize, **extra):
        functions = (table.__getitem__ for table in self.tables)
        return replay.outcomes(optimize, self.entries, *self.data, *functions, **extra)


@pytest.fixture(scope="module")
def old_scipy():
    python = ROOT / ".venv-scipy-1.14" / "bin" / "python"
    if not python.exists():
        unavailable("SciPy 1.14.1 is not in .venv-scipy-1.14, where `make test` puts it")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([python, "-I", replay.__file__], **pipes) as server:
        assert pickle.load(server.stdout) == "1.14.1"

        def outcomes(run):
            pickle.dump((run.entries, *run.data, *map(dict, run.tables)), server.stdin)
            server.stdin.flush()
            return pickle.load(server.stdout)

        yield outcomes


@pytest.fixture(scope="module")
def later_scipy():
    pytest.importorskip("scipy", minversion="1.16")
    return pytest.importorskip("scipy.optimize")


@pytest.fixture(scope="module")
def overreading(tmp_path_factory):
    """A run's outcomes with the fault of overreading_norm.c, given what follows the matrix."""
    if not ARGONNE.exists():
        unavailable("the source in Debian's minpack-dev is not installed")
    folder = tmp_path_factory.mktemp("overreading")
    source, library = folder / "minpack.f", folder / "overreading.so"
    subprocess.run([sys.executable, ROOT / "reference" / "gather.py", ARGONNE, source], check=True)
    before, after = source.read_text().split("ENORM(M-J,A(JP1,K))")
    # The statement is in qrfac, whose undeclared names are single precision unless it says so.
    head, _, tail = before.rpartition("DOUBLE PRECISION DPMPAR,ENORM")
    source.write_text(
        f"{head}DOUBLE PRECISION DPMPAR,ENORM,OVERRD{tail}OVERRD(M-J,A(JP1,K),N-K){after}"
    )
    options = ["-w", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-Wl,-Bsymbolic"]
    fault = Path(__file__).with_name("overreading_norm.c")
    subprocess.run(["gfortran", *options, source, fault, "-o", library], check=True)

    def outcomes(run, beyond):
        ctypes.c_double.in_dll(ctypes.CDLL(library), "beyond_the_matrix").value = beyond
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(compat._problem, "backend", lambda *_: backend(library, "ieee"))
            return run.outcomes(compat)

    return outcomes


def test_there_are_54_nist_and_108_mgh_runs():
    assert (len(RUNS) - len(MGH), len(MGH)) == (54, 108)


@pytest.mark.parametrize("name", RUNS)
def test_the_default_gives_the_bits_of_scipy_1_14(name, old_scipy):
    run = Run(name)
    assert run.outcomes(compat) == old_scipy(run)


def test_the_comparison_with_scipy_1_14_notices_the_other_constants(old_scipy):
    run = Run("L8-n3-m15-x1")
    assert run.outcomes(compat, constants="ieee") != old_scipy(run)


@pytest.mark.parametrize("name", RUNS)
def test_ieee_gives_the_bits_of_the_later_scipy_except_where_that_overreads(
    name, later_scipy, request
):
    run = Run(name)
    if "lm" in run.entries:
        run.entries.append("least_squares")
    ours, theirs = run.outcomes(compat, constants="ieee"), run.outcomes(later_scipy)
    if departures := {call for call in ours if ours[call] != theirs[call]}:
        # What follows SciPy's matrix varies from call to call, so the test is that the fault is
        # enough to change this very call, with zero, a very large value or NaN there.
        outcomes = request.getfixturevalue("overreading")
        faulty = [outcomes(run, beyond) for beyond in (0, 1e300, np.nan)]
        exposed = {call for call in ours for other in faulty if other[call] != ours[call]}
        assert departures <= exposed
