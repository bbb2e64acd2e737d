from pathlib import Path

import pytest

from pyminpack.conformance import verify

OLD_SCIPY = Path(__file__).parents[2] / ".venv-scipy-1.14/bin/python"


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Verifies a class with this body."""
    monkeypatch.chdir(tmp_path)

    def check(body):
        lines = ["import numpy as np, pyminpack as mp", "class Port:"]
        Path("port.py").write_text("\n    ".join(["\n".join(lines), *body.splitlines()]))
        return verify("port:Port")

    return check


def test_the_constants_are_found_without_a_dpmpar(check):
    report = check("lmdif1 = lambda _, *a, **k: mp.lmdif1(*a, **k, constants='ieee')")
    assert (report.identical, report.constants) == (True, "ieee")


def test_the_constants_are_left_open_where_nothing_tells(check):
    report = check("def enorm(self, x): print('noise'); return mp.kernels.enorm(x)")
    assert (report.identical, report.constants) == (True, None)


def test_two_sets_of_constants_in_one_port_are_not_identical(check):
    report = check(
        "lmdif1 = staticmethod(mp.lmdif1)\n"
        "hybrd1 = lambda _, *a, **k: mp.hybrd1(*a, **k, constants='ieee')"
    )
    assert not report.identical


def test_a_norm_that_overflows_is_wrong(check):
    report = check("def enorm(self, x): return np.sqrt(np.sum(x * x))")
    assert report.suspects == ["enorm"] and report.findings["enorm"].verdict == "wrong"


def test_an_exception_and_a_missing_output_are_findings(check):
    report = check("def enorm(self, x): return 1 / 0\ndef qform(self, a): pass")
    assert report.findings["enorm"].failure.endswith("division by zero (port.py, line 3)")
    assert report.findings["qform"].failure == "gave no q"


def test_a_port_may_lack_outputs(check):
    report = check(
        "def qrsolv(self, *a): return mp.kernels.qrsolv(*a).x\n"
        "def rwupdt(self, *a): return mp.kernels.rwupdt(*a)[:3]\n"
        "def hybrj1(self, *a, **k): return {'x': mp.hybrj1(*a, **k).x}"
    )
    assert report.identical
    assert {name: f.not_compared for name, f in report.findings.items() if f.checked} == {
        "qrsolv": ("sdiag", "r"),
        "rwupdt": ("cos", "sin"),
        "hybrj1": ("fvec", "info", "fjac"),
    }


@pytest.mark.parametrize("form", ["c.xp, c.scores", "{'xp': c.xp, 'err': c.scores}", "c", "c.xp"])
def test_chkder_returns_its_outputs_as_any_kernel_does(check, form):
    report = check(f"def chkder(self, *a): c = mp.chkder(*a); return {form}")
    assert report.identical and bool(report.findings["chkder"].skipped) == (form == "c.xp")


def test_slips_in_an_adapter_are_named(check):
    report = check(
        "def qrsolv(self, *a): return {'X': (r := mp.kernels.qrsolv(*a)).x, 'r': r[2], 'why': ''}\n"
        "def hybrj1(self, *a, **k): return mp.hybrj1(*a, **k).x, 'done'\n"
        "def fdjac2(self, *a): return mp.kernels.fdjac2(*a).T"
    )
    assert "return x alone, or a dictionary" in report.findings["hybrj1"].failure
    assert "qrsolv has no output X. Is x meant?" in report.notes
    assert "transposed: fjac of fdjac2" in report.notes[0]


@pytest.mark.parametrize(
    ("outputs", "notes"),
    [
        ("dict(solution=r.x + 1, info=r.info)", ["solution. Is x"]),
        ("dict(x=r.x, fun=r.fvec, status=r.info)", ["fun. Is fvec", "status. Is info"]),
        ("SimpleNamespace(x=r.x, fvec=r.fvec, ier=r.info)", ["ier. Is info"]),
        ("dict(x=r.x, fvec=r.fvec, info=r.info, status=1, fun=r.fvec)", []),
        ("dict(x=r.x, fvec=r.fvec, cost=r.fnorm, success=True, message='1')", []),
    ],
)
def test_an_output_under_any_other_name_is_noticed_but_extra_ones_are_fine(check, outputs, notes):
    report = check(
        "def lmdif1(self, *a, **k):\n    from types import SimpleNamespace\n"
        f"    r = mp.lmdif1(*a, **k); return {outputs}"
    )
    assert report.identical == (not notes)
    assert sorted(note for note in report.notes if "meant" in note) == [
        f"lmdif1 has no output {note} meant?" for note in notes
    ]


def test_misnamed_scores_of_chkder_are_not_skipped(check):
    report = check("def chkder(self, *a): c = mp.chkder(*a); return {'xp': c.xp, 'ok': c.scores}")
    assert not report.identical and "chkder has no output ok. Is err meant?" in report.notes


@pytest.mark.parametrize(
    "outputs",
    [
        "x=r.x, info=99 if r.info == 6 else r.info",
        "x=r.x, info=7 if r.info == 6 else r.info",
        "x=r.x, nfev=r.nfev + (r.info == 6)",
    ],
)
def test_a_sensitive_case_excuses_no_wrong_code_or_count(check, outputs):
    report = check(f"""def lmder(self, fun, jac, x0, **k):
    if k["maxfev"] < 40 or k["ftol"] or x0.size > 2: raise NotImplementedError
    r = mp.lmder(fun, jac, x0, **k)
    return dict({outputs})""")
    assert not report.correct and report.findings["lmder"].difference.field in ("info", "nfev")


def test_a_port_that_raises_at_once_is_shown_no_calls_and_no_other_suspects(check):
    report = check("def hybrj1(self, fun, jac, x0): pass")
    assert report.suspects == ["hybrj1"] and not report.notes
    assert "call 1" not in str(report)


def test_routines_that_were_not_checked_are_not_suspects(check):
    report = check("def dogleg(self, *a): return 2 * mp.kernels.dogleg(*a)")
    assert report.suspects == ["dogleg"] and "was not checked: enorm" in report.notes[0]


def test_pivots_that_are_off_by_one_are_the_example(check):
    report = check(
        "def qrfac(self, *a): r = mp.kernels.qrfac(*a); "
        "return r[0] * (1 + (r[0].shape == (4, 4))), r[1] + 1"
    )
    assert report.findings["qrfac"].difference.field == "ipvt"


ROTATIONS = """def rwupdt(self, r, w, b, alpha):
    cos, sin, rows = np.ones(w.size), np.zeros(w.size), np.c_[r, b]
    w = np.r_[w, alpha]
    for j in range(b.size):
        if w[j]:
            cos[j], sin[j] = np.array([rows[j, j], w[j]]) / np.hypot(rows[j, j], w[j])
            turn = np.array([[cos[j], sin[j]], [-sin[j], cos[j]]])
            rows[j, j:], w[j:] = turn @ [rows[j, j:], w[j:]]
    return rows[:, :-1], rows[:, -1], w[-1], {}"""


def test_rotations_may_have_other_signs_only_together_with_their_rows(check):
    report = check(ROTATIONS.format("cos, sin"))
    assert report.correct and "failing" not in str(report)
    assert "correct (other bits, but no fault)" in str(report)
    for faulty in ("cos, -sin", "np.abs(cos), sin"):
        assert not check(ROTATIONS.format(faulty)).correct


def test_standard_problems_are_not_counted_as_identical_cases(check):
    report = check("""def enorm(self, x): return mp.kernels.enorm(x)
def solve_equations(self, fun, jac, x0):
    if x0.size > 2: raise NotImplementedError
    return mp.hybrj1(fun, jac, x0)""")
    answer, extent = str(report).splitlines()[:2]
    assert "identical to the original, and correct on the standard problems" in answer
    assert f"of 1 routine and {report.findings['solve_equations'].checked} standard" in extent


def test_a_port_with_a_call_of_its_own_is_sent_to_the_standard_problems(check):
    report = check("def lmdif1(self, f, x, tol): return (r := mp.lmdif1(f, x, tol=tol), f(r.x))[0]")
    assert not report.correct and "solve_least_squares" in report.notes[0]


OTHER_SIGNS = """def qrsolv(self, *a):
    x, sdiag, r = mp.kernels.qrsolv(*a)
    x[-1] *= {}
    return x, -sdiag, np.triu(r) - np.tril(r, -1)"""


def test_other_signs_in_a_factor_are_no_fault_and_hide_none(check):
    report = check(OTHER_SIGNS.format(1))
    assert report.correct and "other signs" in report.notes[0]
    shown = check(OTHER_SIGNS.format("1.5 ")).findings["qrsolv"].difference
    assert (shown.field, shown.b) == ("x", 1.5 * shown.a)


def test_the_example_is_the_largest_gap_and_not_the_first(check):
    report = check("""def qrfac(self, *a):
    a, ipvt, rdiag, acnorm = mp.kernels.qrfac(*a)
    return a * (1 + 4e-16), ipvt, rdiag * (1 + 1e-9), acnorm * (1 + (a.shape == (5, 3)))""")
    shown = report.findings["qrfac"].difference
    assert (shown.field, shown.b) == ("acnorm", 2 * shown.a)


def test_pivots_from_exact_norms_are_correct_but_misreported_ones_are_not(check):
    body = """def qrfac(self, a, pivot):
    if not (pivot and a.shape == (4, 4) and 0 < a[3, 3] < 1e-7 and a[0, 0] == 4):
        raise NotImplementedError
    rival = a[3, 3] > a[2, 2]
    order = np.array([0, 1, 2 + rival, 3 - rival])
    factors, _, rdiag, _ = mp.kernels.qrfac(a[:, order], False)
    return factors, order{}, rdiag"""
    report = check(body.format(""))
    assert report.correct and not report.identical
    assert not check(body.format("[[1, 0, 2, 3]]")).correct


def test_a_port_that_declines_everything_has_nothing_to_check(check):
    with pytest.raises(ValueError, match="nothing to check"):
        check("def enorm(self, x): raise NotImplementedError")


def test_the_installed_scipy_is_driven_without_mishap():
    pytest.importorskip("scipy")
    report = verify("scipy")
    assert not any(finding.failure for finding in report.findings.values())
    assert report.findings["hybrd"].verdict == "identical" and report.constants


@pytest.mark.slow
def test_scipy_1_14_is_checked_in_its_own_environment():
    if not OLD_SCIPY.exists():
        pytest.skip("`make test` installs SciPy 1.14.1")
    report = verify("scipy", python=OLD_SCIPY)
    assert "SciPy 1.14.1" in report.target
    assert (report.identical, report.constants) == (True, "argonne"), str(report)


def test_an_empty_vector_is_improper_input(check):
    report = check("def enorm(self, x): return 0 / len(x) + mp.kernels.enorm(x)")
    assert report.correct and report.findings["enorm"].special_cases == ("special-1",)


def test_the_example_is_in_an_output_that_the_port_got_wrong(check):
    report = check(
        "def qrfac(self, *a): a, ipvt, rdiag, acnorm = mp.kernels.qrfac(*a); "
        "return a, ipvt, acnorm, rdiag"
    )
    shown = report.findings["qrfac"].difference
    assert not report.correct and shown.field in ("rdiag", "acnorm") and shown.a != shown.b


def test_a_difference_in_special_cases_does_not_explain_rounding(check):
    report = check(
        "def enorm(self, x): return 0.0 if np.isnan(x).any() else mp.kernels.enorm(x)\n"
        "def qrfac(self, *a): r = mp.kernels.qrfac(*a); return *r[:3], r[3] * (1 + 2**-52)"
    )
    assert report.correct and report.suspects == ["qrfac", "enorm"]
