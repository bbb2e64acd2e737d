import ctypes.util
import json
import re
import subprocess
from pathlib import Path

import pytest
from mutation.faults import named

from pyminpack._cli.config import library_path
from pyminpack.conformance import verify
from support import original


def verdicts(report):
    return {name: finding.verdict for name, finding in report.findings.items()}


def planted(builder, name):
    return builder.planted(named(builder.routines, name))


def before_returning(builder, name, statement):
    lines = builder.routines[name]
    new = {k: line.replace("RETURN", f"{statement}; RETURN") for k, line in lines.items()}
    return builder.library(**{name: new})


@pytest.mark.parametrize("library", [original.libminpack, library_path])
def test_the_original_and_our_c_library_are_identical(command, library):
    status, output, _ = command("verify", library(), "--json")
    report = json.loads(output)
    assert (status, report["identical"], report["constants"]) == (0, True, "argonne")
    assert report["suspects"] == []
    assert [each["verdict"] for each in report["routines"].values()] == ["identical"] * 23


def test_an_optimised_build_with_ieee_constants_is_identical(build):
    report = verify(build("-O2", constants="ieee").library())
    assert (report.identical, report.constants) == (True, "ieee"), str(report)


@pytest.mark.parametrize("constants", ["argonne", "ieee"])
def test_no_case_depends_on_what_the_compiler_is_free_to_choose(build, constants):
    """Here a max or min stops at a NaN and breaks ties the other way; unset values are absurd."""

    def strict(routines):
        for routine in routines.values():
            for number, line in routine.items():
                routine[number] = re.sub(r"DM(AX|IN)1", r"DSTRICT\1", line)
            routine[1] += "; IMPLICIT DOUBLE PRECISION (D)"
        for name in ("AX", "IN"):
            routines[name] = {
                1: f"      REAL*8 FUNCTION DSTRICT{name}(A,B); REAL*8 A,B",
                2: "      IF (A/=A .OR. B/=B) STOP 9",
                3: f"      DSTRICT{name} = MERGE(B,M{name}(A,B),A==B); END",
            }
        return routines

    flags = ("-finit-real=inf", "-finit-integer=-99999", "-finit-logical=true")
    report = verify(build(*flags, constants=constants, edit=strict).library())
    assert report.identical, str(report)


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        ("qrfac:153:off-by-one:1", "wrong"),  # a norm over one element too many
        ("enorm:55:nan:1", "wrong"),  # a comparison that flips on NaN
        ("r1mpyq:84:dropped:1", "wrong"),  # half of a rotation skipped
        ("lmpar:220:off-by-one:2", "wrong"),  # nine attempts for ten
        ("hybrd:172:constant:5", "wrong"),  # a threshold one per cent low
        ("qform:81:reordered:1", "rounding"),  # a sum taken backwards
    ],
)
def test_a_planted_fault_is_blamed_on_its_routine(builder, fault, verdict):
    routine = fault.partition(":")[0]
    report = verify(planted(builder, fault))
    assert not report.identical
    assert report.suspects[0] == routine, str(report)
    assert report.findings[routine].verdict == verdict
    assert f"Smallest failing case of {routine}" in str(report)
    assert not report.fused
    json.dumps(report.to_dict(), allow_nan=False)


def test_fused_multiply_add_is_recognised_and_does_not_hide_a_fault(build):
    if " fma " not in Path("/proc/cpuinfo").read_text():
        pytest.skip("this processor has no x86 fused multiply-add")
    fused = build("-O2", "-mfma", "-ffp-contract=fast")
    report = verify(fused.library())
    assert (report.identical, report.constants, report.fused) == (False, "argonne", True)
    assert "wrong" not in verdicts(report).values(), str(report)
    assert "-ffp-contract=off" in str(report)
    assert verify(planted(fused, "lmpar:250:dropped:1")).suspects[0] == "lmpar"


@pytest.mark.parametrize(
    ("statement", "failure"),
    [("CALL ABORT", "crashed"), ("STOP", "ended the process"), ("CALL SLEEP(99)", "no answer")],
)
def test_a_crash_an_exit_or_a_hang_is_a_finding(builder, statement, failure):
    report = verify(before_returning(builder, "rwupdt", statement), timeout=2)
    assert report.suspects == ["rwupdt"]
    assert failure in report.findings["rwupdt"].failure
    assert verdicts(report)["lmder"] == "identical"


def test_a_write_outside_an_array_is_a_finding(builder):
    report = verify(before_returning(builder, "lmder1", "IPVT(N+1) = 0"))
    assert report.suspects == ["lmder1"]
    assert report.findings["lmder1"].failure == "wrote outside the array ipvt"


def test_missing_routines_are_absent_unless_another_needs_them(builder):
    report = verify(builder.library(lmstr=None, lmstr1=None, chkder=None))
    absent = [name for name, verdict in verdicts(report).items() if verdict == "absent"]
    assert report.identical and absent == ["chkder", "lmstr", "lmstr1"]
    assert verify(builder.library(qform=None)).suspects == ["qform"]


def test_a_library_that_dies_on_loading_is_a_finding(command, tmp_path):
    source = "#include <stdlib.h>\n__attribute__((constructor)) void start(void) { abort(); }"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "lib.so"]
    subprocess.run(compiler, input=source, text=True, check=True)
    status, output, _ = command("verify", tmp_path / "lib.so")
    assert status == 1 and "On loading, it crashed" in output


def test_cminpack_is_driven_through_its_c_interface():
    library = ctypes.util.find_library("cminpack") or original.unavailable("needs cminpack")
    report = verify(library)
    assert "cminpack's C interface" in report.target and report.constants == "ieee"
    assert "absent" not in verdicts(report).values()
    assert not any(finding.failure for finding in report.findings.values())
    assert {verdicts(report)[name] for name in ("qform", "qrsolv", "fdjac2")} == {"identical"}
    assert "enorm" in report.suspects and "--interface fortran" in str(report)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "required"),
        (["libm.so.6"], "nothing to check"),
        (["no/such/library.so"], "cannot be loaded"),
        ([__file__], "cannot be loaded"),
        (["no_such_module:port"], "No module named"),
        (["os:path"], "nothing to check"),
        (["scipy", "--python", "/no/such/python"], "python cannot be run"),
        (["scipy", "--python", "/bin/true"], "python cannot be run"),
        (["scipy", "--interface", "fortran"], "interface applies only"),
        (["scipy", "--timeout", "0"], "timeout"),
        (["scipy", "--results", "."], "not allowed"),
    ],
)
def test_a_wrong_call_exits_with_2(command, arguments, complaint):
    status, output, errors = command("verify", *arguments)
    assert (status, output) == (2, "") and complaint in errors
