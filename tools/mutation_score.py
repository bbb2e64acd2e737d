"""Plant faults in scratch builds of the original, and count those that `pyminpack verify` finds.

    python tools/mutation_score.py [--each N] [--seed S] [FAULT ...]

A fault is named ROUTINE:LINE:KIND:NUMBER. Without names, N are drawn for each routine, of as many
kinds as possible. Exits with 1 if one that can change a result is missed, or if fewer than 90% are
blamed on the right routine.
"""

import argparse
import collections
import sys
import tempfile
from pathlib import Path

from mutation.builds import Builder
from mutation.faults import Fault, drawn, named
from mutation.harmless import HARMLESS
from mutation.source import read_routines

from pyminpack.conformance import verify

OUTCOMES = ("blamed", "misblamed", "harmless", "missed")


def outcome(builder: Builder, fault: Fault) -> tuple[str, str]:
    """One of OUTCOMES, and a remark."""
    library = builder.planted(fault)
    report = verify(library, timeout=2)
    library.unlink()
    if report.identical:
        reason = HARMLESS.get(fault.name)
        return ("harmless", reason) if reason else ("missed", fault.statement.strip())
    if report.suspects[:1] == [fault.routine]:
        return "blamed", report.findings[fault.routine].verdict
    return "misblamed", ", ".join(report.suspects)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="FAULT")
    parser.add_argument("--each", type=int, default=3, metavar="N")
    parser.add_argument("--seed", type=int, default=0, metavar="S")
    arguments = parser.parse_args()
    routines = read_routines()
    try:
        faults = [named(routines, name) for name in arguments.names]
    except ValueError as error:
        parser.error(str(error))
    tally: collections.Counter[str] = collections.Counter()
    with tempfile.TemporaryDirectory() as folder:
        builder = Builder(Path(folder), routines)
        if not (unchanged := verify(builder.library())):
            sys.exit(str(unchanged))
        for fault in faults or drawn(routines, arguments.each, arguments.seed):
            result, remark = outcome(builder, fault)
            tally[result] += 1
            print(f"{fault.name:28}{result:11}{remark}", flush=True)
    print(f"{tally.total()} faults:", ", ".join(f"{tally[each]} {each}" for each in OUTCOMES))
    return int(tally["missed"] > 0 or tally["blamed"] < 9 * tally["misblamed"])


if __name__ == "__main__":
    sys.exit(main())
