import ctypes.util
import json
import re
import subprocess

import pytest
from mutation.faults import named

from pyminpack._cli.config import library_path
from pyminpack.conformance import verify
from support import original


def verdicts(report):
    return {name: finding.verdict for name, finding in report.findings.items()}


def before_returning(builder, name, statement, *exported):
    lines = builder.routines[name]
    new = {k: line.replace("RETURN", f"{statement}; RETURN") for k, line in lines.items()}
    return builder.library(name, *exported, **{name: new})


@pytest.mark.parametrize("library", [original.libminpack, library_path])
def test_the_original_and_our_c_library_are_identical(command, library):
    status, output, _ = command("verify", library(), "--json")
    report = json.loads(output)
    assert (status, report["identical"], report["constants"]) == (0, True, "argonne")
    assert report["suspects"] == []
    assert [each["verdict"] for each in report["routines"].values()] == ["identical"] * 23
    assert report["correct"] and report["checked"] > 3000 and report["skipped"] == 0


@pytest.mark.slow
def test_an_optimised_build_with_ieee_constants_is_identical(build):
    report = verify(build("-O2", constants="ieee").library())
    assert (report.identical, report.constants) == (True, "ieee"), str(report)


@pytest.mark.slow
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
    ("fault", "caller", "verdict"),
    [
        ("qrfac:153:off-by-one:1", "lmder1", "wrong"),  # a norm over one element too many
        ("enorm:55:nan:1", "qrfac", "rounding"),  # a comparison that flips on NaN
        ("r1mpyq:84:dropped:1", "hybrj1", "wrong"),  # half of a rotation skipped
        ("lmpar:220:off-by-one:2", "lmder1", "wrong"),  # nine attempts for ten
        ("hybrd:172:constant:5", "hybrd1", "wrong"),  # a threshold one per cent low
        ("qform:81:reordered:1", "hybrj1", "rounding"),  # a sum taken backwards
    ],
)
def test_a_planted_fault_is_blamed_on_its_routine(builder, fault, caller, verdict):
    routine = fault.partition(":")[0]
    report = verify(builder.planted(named(builder.routines, fault), "dpmpar", routine, caller))
    assert not report.identical
    assert report.suspects[0] == routine, str(report)
    assert report.findings[routine].verdict == verdict
    heading = "failing case of" if verdict == "wrong" else "case in which"
    assert f"Smallest {heading} {routine}" in str(report)
    assert not report.fused
    json.dumps(report.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("statement", "failure"),
    [("CALL ABORT", "crashed"), ("STOP", "ended the process"), ("CALL SLEEP(99)", "no answer")],
)
def test_a_crash_an_exit_or_a_hang_is_a_finding(builder, statement, failure):
    report = verify(before_returning(builder, "rwupdt", statement, "lmder1", "lmstr1"), timeout=2)
    assert report.suspects[0] == "rwupdt" and not report.correct
    assert failure in report.findings["rwupdt"].failure
    assert verdicts(report)["lmder1"] == "identical"


def test_a_crash_on_improper_input_is_listed_apart_and_the_rest_is_run(builder):
    report = verify(before_returning(builder, "hybrd1", "IF (N .LE. 0) CALL ABORT"))
    finding = report.findings["hybrd1"]
    assert report.correct and not report.identical
    assert (finding.special_cases, finding.skipped) == (("improper_n-1", "improper_n-2"), 0)
    assert "do not count: hybrd1 (2 improper)" in str(report).replace("\n", " ")


def test_an_output_that_is_never_written_is_not_compared(builder):
    lines = {k: v for k, v in builder.routines["r1updt"].items() if "SING = " not in v}
    report = verify(builder.library("r1updt", r1updt=lines))
    assert report.identical and report.findings["r1updt"].not_compared == ("sing",)
    assert "not compared: sing of r1updt" in str(report)


def test_procedures_of_a_fortran_module_are_found_and_its_data_is_not_called(builder, tmp_path):
    (tmp_path / "port.f90").write_text("""
        module some_port
            double precision :: dpmpar(3) = 1
        contains
            double precision function enorm(n, x)
                double precision :: x(n)
                enorm = sum(abs(x))
            end function
        end module""")
    subprocess.run(["gfortran", "-shared", "-fPIC", "port.f90"], cwd=tmp_path, check=True)
    found = verdicts(verify(tmp_path / "a.out"))
    assert (found["enorm"], found["dpmpar"]) == ("wrong", "absent")


def test_a_write_outside_an_array_is_a_finding(builder):
    report = verify(before_returning(builder, "lmder1", "IPVT(N+1) = 0"))
    assert report.suspects[0] == "lmder1"
    assert report.findings["lmder1"].failure == "wrote outside the array ipvt"


def test_missing_routines_are_absent_unless_another_needs_them(builder):
    report = verify(builder.library("enorm", "hybrj1", lmstr=None, lmstr1=None, chkder=None))
    present = [name for name, verdict in verdicts(report).items() if verdict != "absent"]
    assert report.identical and present == ["enorm", "hybrj1"]
    assert verify(builder.library("hybrj1", qform=None)).suspects == ["qform"]


def test_a_library_that_dies_on_loading_is_a_finding(command, tmp_path):
    source = "#include <stdlib.h>\n__attribute__((constructor)) void start(void) { abort(); }"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "lib.so"]
    subprocess.run(compiler, input=source, text=True, check=True)
    status, output, _ = command("verify", tmp_path / "lib.so")
    assert status == 1 and "On loading, it crashed" in output


@pytest.mark.slow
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
        (["libm.so.6"], "nothing to check. For each of the 23 routines it looked for"),
        (["no/such/library.so"], "cannot be loaded"),
        ([__file__], "cannot be loaded"),
        (["no_such_module:port"], "No module named"),
        (["os:path"], "nothing to check. It looked for functions named dpmpar"),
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
