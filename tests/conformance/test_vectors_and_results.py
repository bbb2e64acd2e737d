import hashlib
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from pyminpack import conformance
from pyminpack.conformance import Trace, read_traces, verify_results, write_traces
from pyminpack.conformance._suite import cases as suite
from support import original

EXAMPLE = Path(__file__).parents[2] / "examples/port/replay.c"
# These change whenever the suite does, and must not change with the machine or with NumPy.
DIGESTS = {"argonne": "81e5d101788885b1", "ieee": "488ee5b66259bc3f"}


@pytest.fixture
def answered(vectors, tmp_path):
    """A folder in which a flawless port has answered for qrfac and lmdif1."""
    for routine in ("qrfac", "lmdif1"):
        for suffix in (".vec", ".out"):
            shutil.copy(vectors / f"{routine}.vec", tmp_path / f"{routine}{suffix}")
    return tmp_path


def rewrite(path, change):
    cases = read_traces(path)
    change(cases)
    write_traces(path, cases)


@pytest.mark.parametrize("constants", ["argonne", pytest.param("ieee", marks=pytest.mark.slow)])
def test_the_suite_is_small_and_the_same_everywhere(command, tmp_path, constants):
    assert command("vectors", tmp_path / "new", "--constants", constants)[0] == 0
    files = sorted((tmp_path / "new").glob("*.vec"))
    content = b"".join(path.read_bytes() for path in files)
    assert len(files) == 23 and len(content) < 20e6
    assert hashlib.sha256(content).hexdigest()[:16] == DIGESTS[constants]


def test_the_worked_example_passes_on_the_original(command, vectors, tmp_path):
    folder = shutil.copytree(vectors, tmp_path / "vectors")
    program = tmp_path / "replay"
    assert (folder / "replay.c").read_text() == EXAMPLE.read_text()
    subprocess.run(
        ["cc", "-Wall", "-Werror", EXAMPLE, "-o", program, original.libminpack()], check=True
    )
    subprocess.run([program, folder], check=True)
    status, output, _ = command("verify", "--results", folder, "--json")
    report = json.loads(output)
    assert (status, report["constants"], report["notes"]) == (0, "argonne", [])
    checked = [name for name, each in report["routines"].items() if each["checked"]]
    assert checked == ["enorm", "hybrd", "lmder"]


def test_stored_format_1_vectors_and_results_are_still_judged():
    report = verify_results(Path(__file__).parent / "data/format-1")
    assert report.identical
    assert [report.findings[name].checked for name in ("enorm", "fdjac2")] == [2, 2]


def test_one_changed_number_is_found(answered):
    assert verify_results(answered).identical

    def change(cases):
        cases[2].calls[4].x[0] *= 1.5

    rewrite(answered / "lmdif1.out", change)
    report = verify_results(answered)
    finding = report.findings["lmdif1"]
    assert (report.suspects[0], finding.verdict, finding.differing) == ("lmdif1", "wrong", 1)
    assert (finding.case.name, finding.difference.call) == ("plain-3", 5)


def test_a_case_can_be_skipped_but_not_forgotten(answered):
    total = verify_results(answered).findings["qrfac"].checked
    rewrite(answered / "qrfac.out", lambda c: c.append(Trace("qrfac", name=c.pop().name)))
    report = verify_results(answered)
    assert report.identical and report.findings["qrfac"].checked == total - 1
    rewrite(answered / "qrfac.out", list.pop)
    with pytest.raises(ValueError, match=r"qrfac\.out lacks the case"):
        verify_results(answered)


def test_a_missing_output_is_not_compared_and_a_misnamed_one_is_pointed_out(answered):
    def change(cases):
        for case in cases:
            case.outputs["r_diag"] = case.outputs.pop("rdiag")

    rewrite(answered / "qrfac.out", change)
    report = verify_results(answered)
    assert report.correct and not report.identical
    assert report.findings["qrfac"].not_compared == ("rdiag",)
    assert "qrfac has no output r_diag. Is rdiag meant?" in report.notes


def test_the_answer_says_if_the_main_output_was_not_compared(answered):
    rewrite(answered / "lmdif1.out", lambda cases: [case.outputs.pop("x", 0) for case in cases])
    answer, extent = str(verify_results(answered)).splitlines()[:2]
    assert "identical to the original, without comparing x of lmdif1" in answer
    assert extent.endswith("0 skipped; 1 output not compared.")


def test_slips_in_writing_the_results_are_named(answered):
    def change(cases):
        for case in cases:
            a = case.outputs["a"]
            a[:] = a.reshape((-1, int(case.inputs["n"][0])), order="F").ravel()
            case.outputs.get("ipvt", np.zeros(0))[:] -= 1

    rewrite(answered / "qrfac.out", change)
    rewrite(answered / "lmdif1.out", lambda cases: [case.calls.clear() for case in cases])
    calls, pivots, matrix = verify_results(answered).notes[:3]
    assert "lmdif1 record no call" in calls
    assert "ipvt of qrfac is off by one" in pivots
    assert "transposed: a of qrfac" in matrix


def test_identical_says_how_much_was_skipped(answered):
    def change(cases):
        cases[1:] = [Trace(case.routine, name=case.name) for case in cases[1:]]

    (answered / "lmdif1.out").unlink()
    skipped = len(read_traces(answered / "qrfac.vec")) - 1
    rewrite(answered / "qrfac.out", change)
    answer, extent = str(verify_results(answered)).splitlines()[:2]
    assert "identical to the original in the 1 case it ran" in answer
    assert extent == f"Compared 1 case of 1 routine; {skipped} skipped."


def reprint(path, spell):
    def change(cases):
        for case in cases:
            for values in (*case.outputs.values(), *(call.x for call in case.calls)):
                values[:] = [float(spell(value)) for value in values]

    rewrite(path, change)


@pytest.mark.parametrize(
    ("spell", "diagnosis"),
    [
        ("{:.16g}".format, "only 16 significant digits"),
        ("{:.6g}".format, "only 6 significant digits"),
        ("{:.8f}".format, "only 8 digits after the point"),
        (lambda value: value + 0.0, "without the sign of zero"),
    ],
)
def test_what_printing_lost_is_diagnosed(command, answered, spell, diagnosis):
    (answered / "lmdif1.out").unlink()
    reprint(answered / "qrfac.out", spell)
    report = verify_results(answered)
    assert report.correct and not report.identical
    assert diagnosis in report.notes[0]
    status, output, _ = command("diff", answered / "qrfac.vec", answered / "qrfac.out")
    assert status == 1 and diagnosis in output


def test_digits_too_few_to_show_a_fault_do_not_pass(answered):
    reprint(answered / "qrfac.out", "{:.2g}".format)
    report = verify_results(answered)
    assert not report.correct and "2 significant digits, too few to pass" in report.notes[0]


def test_few_digits_do_not_hide_a_fault(answered):
    def change(cases):
        cases[2].calls[4].x[0] *= 1.001

    rewrite(answered / "lmdif1.out", change)
    reprint(answered / "lmdif1.out", "{:.6g}".format)
    assert verify_results(answered).findings["lmdif1"].wrong_cases == ("plain-3",)


@pytest.mark.parametrize(("factor", "answer"), [(-1, "correct to the digits"), (1.01, "wrong")])
def test_few_digits_are_seen_in_numbers_that_are_not_the_originals(
    vectors, tmp_path, factor, answer
):
    def change(cases):
        for case in cases:
            n = int(case.inputs["n"][0])
            case.outputs["sdiag"] *= factor
            case.outputs["r"][np.triu(np.ones((n, n), bool), 1).ravel()] *= factor
            del case.outputs["x"]

    for suffix in (".vec", ".out"):
        shutil.copy(vectors / "qrsolv.vec", tmp_path / f"qrsolv{suffix}")
    rewrite(tmp_path / "qrsolv.out", change)
    reprint(tmp_path / "qrsolv.out", "{:.6g}".format)
    report = verify_results(tmp_path)
    assert f": {answer}" in str(report).splitlines()[0]
    assert "only 6 significant digits" in report.notes[0]


def test_wrong_whole_numbers_are_not_put_down_to_printing(answered):
    def change(cases):
        for case in cases:
            case.outputs.get("ipvt", np.zeros(0))[:] += 1

    rewrite(answered / "qrfac.out", change)
    assert not verify_results(answered).findings["qrfac"].few_digits


def test_results_that_are_all_zero_are_not_put_down_to_printing(answered):
    reprint(answered / "qrfac.out", lambda value: 0)
    report = verify_results(answered)
    assert not report.correct and not any("digits" in note for note in report.notes)


def test_an_edited_example_is_not_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr("pyminpack.conformance._vectors.cases", lambda *_: [])
    (tmp_path / "replay.c").write_text("mine")
    conformance.write_vectors(tmp_path)
    assert (tmp_path / "replay.c").read_text() == "mine"


def test_a_port_with_the_other_constants_is_told_so(vectors, tmp_path):
    write_traces(tmp_path / "fdjac2.vec", suite("fdjac2", "ieee"))
    shutil.copy(vectors / "fdjac2.vec", tmp_path / "fdjac2.out")
    report = verify_results(tmp_path)
    assert (report.identical, report.constants) == (False, "argonne")
    assert "--constants argonne" in str(report).replace("\n", " ")


def test_unusable_results_exit_with_2(command, vectors, answered):
    text = (answered / "qrfac.out").read_text()
    (answered / "qrfac.out").write_text(text[: text.index("case qrfac plain-2")])
    for folder, complaint in (
        (answered, "qrfac.out, line 11: the file is cut short"),
        (vectors, "nothing to check"),
        (answered / "nowhere", "does not exist"),
    ):
        status, _, errors = command("verify", "--results", folder)
        assert status == 2 and complaint in errors
