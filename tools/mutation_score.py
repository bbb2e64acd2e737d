"""Plant faults in scratch builds of the original, and count those that `pyminpack verify` finds.

    python tools/mutation_score.py [--rounding] [--each N] [--seed S] [FAULT ...]

A fault is named ROUTINE:LINE:KIND:NUMBER. Without names, N are drawn for each routine, of as many
kinds as possible. Exits with 1 if one that can change a result is missed, or if fewer than 90% are
blamed on the right routine.

With --rounding they are planted in a build that sums backwards and fuses, and must be called wrong
there. Exits with 1 if fewer than 90% of those that are larger than rounding are called wrong and
rightly blamed, or if a mere reordering is called wrong.
"""

import argparse
import collections
import sys
import tempfile
from pathlib import Path

from mutation.builds import Builder
from mutation.faults import Fault, drawn, named
from mutation.harmless import HARMLESS
from mutation.rounding import fusing_flags, with_sums_reversed
from mutation.source import read_routines

from pyminpack.conformance import Report, verify
from pyminpack.conformance._child import Child
from pyminpack.conformance._compare import differing
from pyminpack.conformance._judge import is_special
from pyminpack.conformance._verify import run_cases
from pyminpack.conformance._worker.signatures import ROUTINES, below

TIMEOUT = 5
# A fault is larger than rounding if it alone moves a result by this share of its size.
LARGE = 1e-6


def callers(routine: str) -> list[str]:
    """With the routine itself."""
    return [name for name in ROUTINES if routine in {name, *below(name)}]


def verified(builder: Builder, fault: Fault) -> Report:
    # The routines that neither reach the fault nor lie below one that does have nothing to tell.
    reaching = callers(fault.routine)
    library = builder.planted(fault, *{"dpmpar", *reaching}.union(*map(below, reaching)))
    report = verify(library, timeout=TIMEOUT)
    library.unlink()
    return report


def outcome(builder: Builder, fault: Fault) -> tuple[str, str]:
    """What became of a fault in the exact build, and a remark."""
    report = verified(builder, fault)
    if report.identical:
        reason = HARMLESS.get(fault.name)
        return ("harmless", reason) if reason else ("missed", fault.statement.strip())
    if report.suspects[:1] == [fault.routine]:
        return "blamed", report.findings[fault.routine].verdict
    return "misblamed", ", ".join(report.suspects)


def outcome_amid_rounding(builder: Builder, exact: Builder, fault: Fault) -> tuple[str, str]:
    report = verified(builder, fault)
    if fault.kind == "reordered":
        return "small" if report.correct else "false alarm", ""
    if report.correct:
        return "missed" if is_large(exact, fault) else "small", fault.statement.strip()
    if report.suspects[:1] == [fault.routine]:
        finding = report.findings[fault.routine]
        return "blamed", finding.failure or f"{finding.wrong} cases"
    return "misblamed", ", ".join(report.suspects)


def is_large(exact: Builder, fault: Fault) -> bool:
    """By a fixed tolerance, in the exact build, so that verify's judgement has no part in it."""
    with Child("library", str(exact.planted(fault)), None, None, TIMEOUT) as child:
        child.start()
        runs = run_cases(child, callers(fault.routine), "argonne", TIMEOUT)
    return any(
        run.failure or any(pair.gap > LARGE for pair in differing(run.case, run.result))
        for each in runs.values()
        for run in each
        if run.differs and not is_special(run.case)
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="FAULT")
    parser.add_argument("--rounding", action="store_true")
    parser.add_argument("--each", type=int, default=3, metavar="N")
    parser.add_argument("--seed", type=int, default=0, metavar="S")
    arguments = parser.parse_args()
    routines = read_routines()
    try:
        faults = [named(routines, name) for name in arguments.names]
    except ValueError as error:
        parser.error(str(error))
    tally: collections.Counter[str] = collections.Counter()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        exact = builder = Builder(Path(folder), routines)
        if arguments.rounding:
            reordered = {name: with_sums_reversed(each) for name, each in routines.items()}
            builder = Builder(Path(other), reordered, fusing_flags() or ("-O2",))
        unchanged = verify(builder.library())
        if not unchanged.correct or unchanged.identical == arguments.rounding:
            sys.exit(str(unchanged))
        for fault in faults or drawn(routines, arguments.each, arguments.seed):
            if arguments.rounding:
                result, remark = outcome_amid_rounding(builder, exact, fault)
            else:
                result, remark = outcome(builder, fault)
            tally[result] += 1
            print(f"{fault.name:28}{result:12}{remark}", flush=True)
    print(f"{tally.total()} faults:", ", ".join(f"{n} {each}" for each, n in tally.most_common()))
    never = "false alarm" if arguments.rounding else "missed"
    return int(tally[never] > 0 or tally["blamed"] < 9 * (tally["misblamed"] + tally["missed"]))


if __name__ == "__main__":
    sys.exit(main())
