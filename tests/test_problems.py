"""pyminpack.problems is the collection that Moré, Garbow and Hillstrom describe."""

import dataclasses
import pickle

import numpy as np
import pytest

import pyminpack as mp
from pyminpack import problems
from support import nist, real_data
from support.data import data_path

RUNS = problems.equation_runs() + problems.least_squares_runs()


def published_rows(letter, width):
    lines = data_path("mgh", "problems.md").read_text(encoding="utf-8").splitlines()
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]
    return [row for row in rows if len(row) == width and row[0][0] == letter]


def test_the_standard_runs_are_all_there_and_distinct():
    assert len(problems.equation_runs()) == 55
    assert len(problems.least_squares_runs()) == 53
    assert len(set(map(str, RUNS))) == len(set(RUNS)) == 108


def test_equations_start_at_the_published_norms():
    rows = [row for row in published_rows("E", 6) if row[2].isdigit()]
    for problem, row in zip(problems.equation_runs(), rows, strict=True):
        assert [problem.label, str(problem.n), f"{problem.factor:g}"] == row[:3]
        assert np.linalg.norm(problem.fun(problem.x0)) == pytest.approx(float(row[3]), rel=6e-7)


def test_least_squares_start_and_end_at_the_published_norms():
    for p, row in zip(problems.least_squares_runs(), published_rows("L", 8), strict=True):
        assert [p.label, str(p.n), str(p.m), f"{p.factor:g}"] == row[:4]
        assert np.linalg.norm(p.fun(p.x0)) == pytest.approx(float(row[4]), rel=6e-7)
        if not row[5].endswith(", 5)"):  # where a run is cut short depends on rounding
            reached = mp.lmder1(p.fun, p.jac, p.x0).fnorm
            assert reached == pytest.approx(float(row[5].split()[0]), rel=1e-6, abs=1e-11), p


def test_chkder_cases_get_the_published_scores():
    rows = [row for row in published_rows("E", 6) if not row[2].isdigit()]
    for case, row in zip(problems.chkder_cases(), rows, strict=True):
        assert [case.problem.label, str(case.problem.n)] == row[:2]
        assert (case.x[0] > case.problem.x0[0]) == (row[2] == "+")
        assert (case.fault is None) == (row[3] == "none")
        scores = mp.chkder(case.fun, case.jac, case.x).scores
        # The score of a right gradient measures rounding error; that of a wrong one does not.
        slack = 0.05 if case.fault is None else 1e-5
        assert scores.min() == pytest.approx(float(row[4]), abs=slack), case
        assert scores.max() == pytest.approx(float(row[5]), abs=slack), case


@pytest.mark.parametrize("problem", [p for p in RUNS if p.factor == 1], ids=str)
def test_jacobians_agree_with_central_differences(problem):
    x = problem.x0 * 1.1 + np.random.default_rng(1).uniform(0.001, 0.01, problem.n)
    steps = np.diag(1e-6 * np.maximum(abs(x), 0.1))
    differences = [(problem.fun(x + h) - problem.fun(x - h)) / (2 * h.max()) for h in steps]
    jac = problem.jac(x)
    assert jac.shape == (problem.m, problem.n)
    assert jac.dtype == np.float64
    np.testing.assert_allclose(jac.T, differences, rtol=1e-6, atol=1e-7 * abs(jac).max())
    assert np.array_equal([problem.jac_row(x, i) for i in range(problem.m)], jac)


@pytest.mark.parametrize("value", [0.0, 1e300, -1e300, np.inf, np.nan])
def test_wild_points_neither_warn_nor_raise(value):
    for problem in RUNS:
        x = np.full(problem.n, value)
        assert problem.fun(x).shape == (problem.m,)
        assert problem.jac(x).shape == (problem.m, problem.n)


def test_a_problem_is_found_by_number_label_or_name():
    assert problems.equations(4) == problems.equations("E4") == problems.equations("wood")
    assert problems.least_squares("Chebyquad", 12).m == 12


def test_a_problem_cannot_be_changed_and_can_be_pickled():
    problem = problems.least_squares("Bard")
    problem.x0[0] = problem.jac_row(problem.x0, 0)[0] = 7
    assert problem.x0[0] == -problem.jac_row(problem.x0, 0)[0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.n = 4
    assert np.array_equal(
        pickle.loads(pickle.dumps(problem.fun))([1, 2, 3]), problem.fun([1, 2, 3])
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: problems.equations(15), "problem must be .*'Wood'"),
        (lambda: problems.equations("L1"), "problem must be"),
        (lambda: problems.equations(1, 3), "n must be 2"),
        (lambda: problems.equations(6, 1), "n must be at least 2"),
        (lambda: problems.equations(1, factor=np.nan), "factor"),
        (lambda: problems.least_squares(11, 32), "n must be at most 31"),
        (lambda: problems.least_squares(8, m=16), "m must be 15"),
        (lambda: problems.least_squares(1, 5, 4), "m must be at least 5"),
        (lambda: problems.equations(1).fun([1, 2, 3]), "x has 3 values; expected 2"),
        (lambda: problems.equations(1).jac_row([1, 2], 2), "i must be less"),
    ],
)
def test_improper_requests_name_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name", nist.NAMES)
def test_nist_models_give_the_certified_sum_of_squares(name):
    data = nist.load(name)
    # Lanczos1 fits to 1e-25, beyond the eleven digits of its certified parameters.
    assert np.sum(data.residual(data.params) ** 2) == pytest.approx(data.rss, rel=1e-8, abs=1e-20)


def test_measured_data_sets_load_whole():
    assert real_data.xps_au4f().counts.shape == (294,)
    assert real_data.tcspc_atto550().response.shape == (4096,)
    assert real_data.mri_t1_vfa("brain").signal.shape == (76, 3)
    assert real_data.mri_t1_vfa("prostate").signal.shape == (50, 5)
    assert np.count_nonzero(real_data.mri_dti().signal == 0) == 4
