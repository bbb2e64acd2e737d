import json
import pickle
import pickletools
from dataclasses import replace
from pathlib import Path

import pytest

from pyminpack.conformance import Difference, Finding, Report, Verdict

RELEASED = Path(__file__).parents[1] / "released/data/report.pickle"


@pytest.fixture
def report():
    return pickle.loads(RELEASED.read_bytes())


def test_a_released_report_opens_whole(report):
    assert isinstance(report, Report) and (report.identical, report.correct) == (False, False)
    assert report.suspects == ["r1updt", "fdjac1", "lmstr", "enorm", "chkder"]
    finding = report.findings["enorm"]
    assert isinstance(finding, Finding) and isinstance(finding.difference, Difference)
    assert finding.verdict is Verdict.ROUNDING and finding.case.name == "limit-2"
    assert (finding.checked, finding.differing, finding.difference.ulps) == (244, 24, 1)
    assert "244 cases: 24 differ" in str(report)
    assert len(json.loads(json.dumps(report.to_dict()))["routines"]) == 23


def test_a_new_pickle_names_only_public_names(report):
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    # Traces are not these classes' affair.
    bare = {k: replace(f, case=None, result=None) for k, f in report.findings.items()}
    stored = pickle.dumps(replace(report, findings=bare))
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {word for word in words if word.startswith("pyminpack")} == {"pyminpack.conformance"}
