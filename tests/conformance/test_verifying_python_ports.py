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
    assert "ZeroDivisionError" in report.findings["enorm"].failure
    assert report.findings["qform"].failure == "gave no q"


def test_a_port_that_declines_everything_has_nothing_to_check(check):
    with pytest.raises(ValueError, match="nothing to check"):
        check("def enorm(self, x): raise NotImplementedError")


def test_the_installed_scipy_is_driven_without_mishap():
    pytest.importorskip("scipy")
    report = verify("scipy")
    assert not any(finding.failure for finding in report.findings.values())
    assert report.findings["hybrd"].verdict == "identical" and report.constants


def test_scipy_1_14_is_checked_in_its_own_environment():
    if not OLD_SCIPY.exists():
        pytest.skip("`make test` installs SciPy 1.14.1")
    report = verify("scipy", python=OLD_SCIPY)
    assert "SciPy 1.14.1" in report.target
    assert (report.identical, report.constants) == (True, "argonne"), str(report)
