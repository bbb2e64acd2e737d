"""A port with only a high-level call is judged on its answers and counts."""

import shutil

import numpy as np
import pytest

import pyminpack as mp
from pyminpack.conformance import Trace, read_traces, verify, verify_results, write_traces


@pytest.fixture
def answer(vectors, tmp_path):
    """Answers the first few least-squares problems by lmder with these options."""

    def answer(count=12, **options):
        results = []
        for case in read_traces(vectors / "problems.txt")[:count]:
            number, n, m = (int(case.inputs[name][0]) for name in ("problem", "n", "m"))
            problem = mp.problems.least_squares(number, n, m)
            solved = mp.lmder(problem.fun, problem.jac, case.inputs["x"], **options)
            outputs = {name: np.ravel(getattr(solved, name)) for name in ("x", "nfev", "njev")}
            results.append(Trace(case.routine, outputs=outputs, name=case.name))
        write_traces(tmp_path / "problems.out", results)
        return verify_results(tmp_path)

    return answer


def test_the_originals_answers_are_correct_but_never_identical(answer):
    report = answer(constants="ieee")
    finding = report.findings["solve_least_squares"]
    assert report.correct and not report.identical
    assert (finding.checked, finding.skipped) == (12, 41)
    assert finding.evaluations[0] == finding.evaluations[1] > 0


@pytest.mark.parametrize(
    ("options", "field"), [({"maxfev": 3}, "fnorm"), ({"factor": 1e-9}, "nfev")]
)
def test_a_poor_answer_or_a_slow_one_is_wrong(answer, options, field):
    report = answer(**options, ftol=1e-15, xtol=1e-15)
    assert not report.correct and report.suspects == ["solve_least_squares"]
    assert report.findings["solve_least_squares"].difference.field == field


def test_answers_to_unknown_problems_or_without_x_are_not_passed(vectors, tmp_path):
    shutil.copy(vectors / "problems.txt", tmp_path / "problems.out")
    with pytest.raises(ValueError, match="nothing to check"):
        verify_results(tmp_path)
    short = Trace("solve_equations", outputs={"x": np.ones(1)}, name="E1-n2-m2-x1")
    write_traces(tmp_path / "problems.out", [short])
    assert verify_results(tmp_path).findings["solve_equations"].failure == "gave no x of 2 numbers"
    short.name = "E99"
    write_traces(tmp_path / "problems.out", [short])
    with pytest.raises(ValueError, match="E99"):
        verify_results(tmp_path)


PORT = """
import pyminpack as mp
class Port:
    def solve_equations(self, fun, jac, x0):
        if x0.size > {most}:
            raise NotImplementedError
        return mp.hybrd(fun, x0, constants="ieee", xtol=1e-12)
    def solve_least_squares(self, fun, jac, x0):
        if x0.size > {most}:
            raise NotImplementedError
        return mp.lmder(fun, jac, x0 * (1 + 1e-15), ftol=1e-12, xtol=1e-12).x
"""


def test_one_miss_among_all_the_problems_is_shown_but_is_bad_luck(answer, tmp_path):
    answer(count=30)
    results = read_traces(tmp_path / "problems.out")
    results[0].outputs["x"] += 1
    write_traces(tmp_path / "problems.out", results)
    report = verify_results(tmp_path)
    assert report.correct and "30 problems: 1 short of the original" in str(report)
    assert f"Worst problem of solve_least_squares: {results[0].name}" in str(report)


@pytest.mark.parametrize("most", [2, pytest.param(99, marks=pytest.mark.slow)])
def test_an_adapter_is_given_live_functions(tmp_path, monkeypatch, most):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "port.py").write_text(PORT.format(most=most))
    report = verify("port:Port")
    assert "correct on the standard problems" in str(report).splitlines()[0], str(report)
    for call in ("solve_equations", "solve_least_squares"):
        ours, theirs = report.findings[call].evaluations
        assert 0.5 * ours < theirs < 2 * ours
