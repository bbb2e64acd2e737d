import json
import math
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from mutation.faults import named

from pyminpack.conformance import verify
from support import original

EIGEN = Path("/usr/include/eigen3")


def test_reordered_sums_are_correct(command, reordered):
    status, output, _ = command("verify", reordered.library(), "--allow-rounding", "--json")
    report = json.loads(output)
    assert (status, report["correct"], report["identical"]) == (0, True, False)
    lmder = report["routines"]["lmder"]
    assert lmder["rounding"] + lmder["special"] == lmder["differing"] > 100


def test_rounding_is_allowed_only_when_asked_for(command, reordered):
    library = reordered.library("enorm")
    status, output, _ = command("verify", library)
    assert status == 1 and "correct but for rounding" in output.splitlines()[0]
    faulty = reordered.planted(named(reordered.routines, "qrfac:153:off-by-one:1"), "qrfac")
    status, output, _ = command("verify", faulty, "--allow-rounding")
    assert status == 1 and ": wrong" in output.splitlines()[0]


def test_the_direction_of_rounding_is_put_back(reordered):
    assert verify(reordered.library("lmpar")).correct
    tiny = math.ldexp(1, -60)
    assert (1 + tiny, 1 - tiny) == (1, 1)


@pytest.mark.slow
def test_fused_multiply_add_is_correct_and_recognised_and_does_not_hide_a_fault(fused):
    report = verify(fused.library())
    assert (report.identical, report.correct) == (False, True), str(report)
    assert report.fused and report.constants == "argonne" and "-ffp-contract=off" in str(report)
    faulty = verify(fused.planted(named(fused.routines, "lmpar:250:dropped:1")))
    assert faulty.suspects[0] == "lmpar" and not faulty.correct


@pytest.mark.slow
def test_a_compiler_that_rearranges_freely_is_correct(build):
    report = verify(build("-O2", "-ffast-math").library())
    assert (report.identical, report.correct) == (False, True), str(report)


@pytest.mark.parametrize(
    ("routine", "old", "new", "others"),
    [
        ("lmder", r"DELTA = PNORM/P5", "DELTA = PNORM", "enorm lmpar"),
        ("lmder", r"INFO = 6", "CONTINUE", ""),
        ("hybrj", r"1\.0D-3,", "1.01D-3,", "enorm dogleg"),
        ("hybrj", r"DELTA \.LE\. XTOL", "DELTA .LT. XTOL", "enorm"),
        ("dogleg", r"ALPHA\*X\(J\)", "ALPHA*X(J)*(1 + 1D-8)", "enorm hybrj1"),
        ("fdjac2", r"IFLAG \.LT\. 0", "IFLAG .LT. -1", "lmdif1"),
    ],
)
def test_a_fault_amid_rounding_is_wrong_and_blamed(reordered, routine, old, new, others):
    lines = {k: re.sub(old, new, line) for k, line in reordered.routines[routine].items()}
    assert lines != reordered.routines[routine]
    report = verify(reordered.library("dpmpar", routine, *others.split(), **{routine: lines}))
    assert not report.correct and report.suspects[0] == routine, str(report)


def test_a_tie_in_the_last_test_may_change_the_code_at_the_same_points(builder):
    old, new = "TEMP2**2/P5", "2*PAR*(PNORM/FNORM)**2"
    lines = {k: line.replace(old, new) for k, line in builder.routines["lmder"].items()}
    report = verify(builder.library("dpmpar", "lmder", lmder=lines))
    assert report.correct and not report.identical, str(report)


@pytest.mark.slow
def test_the_findings_on_eigen(tmp_path, monkeypatch):
    if not EIGEN.is_dir():
        original.unavailable("needs libeigen3-dev")
    folder = shutil.copytree(Path(__file__).parents[2] / "examples/eigen", tmp_path / "eigen")
    monkeypatch.chdir(folder)
    flags = ["-O1", "-DNDEBUG", "-shared", "-fPIC", f"-I{EIGEN}"]
    subprocess.run(["c++", *flags, "eigen_port.cpp", "-o", "libeigen_port.so"], check=True)
    report = verify("eigen_port:Eigen")
    assert not any(finding.failure for finding in report.findings.values())
    assert report.suspects[:5] == ["qrsolv", "rwupdt", "hybrd", "hybrj", "lmstr"]
    assert report.findings["qrsolv"].difference.field == "x"
    for routine in ("dogleg", "lmpar", "lmder"):
        assert report.findings[routine].verdict == "rounding", str(report)
