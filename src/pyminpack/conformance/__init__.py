"""Tell whether a port of MINPACK is identical, correct or wrong, and which routine is to blame.

In a test::

    report = pyminpack.conformance.verify("build/libport.so")
    assert report.correct, str(report)
"""

from pyminpack._records.text_format import FormatError
from pyminpack._records.trace import Call, Trace, read_traces, write_traces
from pyminpack.conformance._compare import Difference, diff
from pyminpack.conformance._plot import plot_gap
from pyminpack.conformance._report import Finding, Report, Verdict
from pyminpack.conformance._vectors import verify_results, write_vectors
from pyminpack.conformance._verify import verify

__all__ = [
    "Call",
    "Difference",
    "Finding",
    "FormatError",
    "Report",
    "Trace",
    "Verdict",
    "diff",
    "plot_gap",
    "read_traces",
    "verify",
    "verify_results",
    "write_traces",
    "write_vectors",
]
