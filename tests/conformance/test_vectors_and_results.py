import hashlib
import json
import shutil
import subprocess
from pathlib import Path

import pytest

from pyminpack import conformance
from pyminpack.conformance import Trace, read_traces, verify_results, write_traces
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


@pytest.mark.parametrize("constants", DIGESTS)
def test_the_suite_is_small_and_the_same_everywhere(command, tmp_path, constants):
    assert command("vectors", tmp_path / "new", "--constants", constants)[0] == 0
    files = sorted((tmp_path / "new").iterdir())
    content = b"".join(path.read_bytes() for path in files)
    assert len(files) == 23 and len(content) < 20e6
    assert hashlib.sha256(content).hexdigest()[:16] == DIGESTS[constants]


def test_the_worked_example_passes_on_the_original(command, vectors, tmp_path):
    folder = shutil.copytree(vectors, tmp_path / "vectors")
    program = tmp_path / "replay"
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


def test_a_kernel_must_give_all_its_outputs(answered):
    rewrite(answered / "qrfac.out", lambda cases: cases[0].outputs.pop("rdiag"))
    assert verify_results(answered).findings["qrfac"].failure == "gave no rdiag"


def test_a_port_with_the_other_constants_is_told_so(vectors, tmp_path):
    conformance.write_vectors(tmp_path, constants="ieee")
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
