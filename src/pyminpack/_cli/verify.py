"""Tell whether a port of MINPACK is identical to the original, correct but for rounding, or wrong.

TARGET is a shared library with the Fortran symbols or cminpack's C interface, `scipy`, or a
Python adapter as module:object. For any other language, see `pyminpack vectors`.

Exit status: 0 if the port is identical, or with --allow-rounding if it is correct; 1 if not; and 2
for a wrong call or a target with nothing to check.
"""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("target", nargs="?", metavar="TARGET", help="what to run and check")
    subject.add_argument("--results", metavar="DIR", help="judge the .out files that a port wrote")
    parser.add_argument(
        "--allow-rounding", action="store_true", help="exit with 0 for a port that is correct"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument(
        "--interface", choices=("fortran", "cminpack"), help="check only these symbols of a library"
    )
    parser.add_argument(
        "--python", metavar="PATH", help="the interpreter in which to import SciPy or the adapter"
    )
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="the time limit for one case (default: 5)"
    )


def run(arguments: argparse.Namespace) -> int:
    import json

    from pyminpack import conformance

    given = {name: getattr(arguments, name) for name in ("interface", "python", "timeout")}
    options = {name: value for name, value in given.items() if value is not None}
    try:
        if arguments.results is None:
            report = conformance.verify(arguments.target, **options)
        elif options:
            raise ValueError(f"--{next(iter(options))} does not apply to --results")
        else:
            report = conformance.verify_results(arguments.results)
    except (OSError, ValueError) as error:
        print(f"pyminpack verify: {error}", file=sys.stderr)
        return 2
    print(json.dumps(report.to_dict(), indent=2) if arguments.json else report)
    return 0 if report.identical or (arguments.allow_rounding and report.correct) else 1
