"""Show the first call and component in which two traces differ.

A trace comes from a solver's trace=True, or from a port. Two files of many cases, such as lmder.vec
and lmder.out, are compared case by case.

Exit status: 0 if they have the same bits, 1 if not, and 2 if they cannot be compared.
"""

import argparse
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyminpack.conformance import Trace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", metavar="A", help="a trace file")
    parser.add_argument("b", metavar="B", help="another")
    parser.add_argument("--case", metavar="NAME", help="compare only the case with this name")
    parser.add_argument(
        "--plot",
        nargs="?",
        const="gap.png",
        metavar="FILE",
        help="draw the gap at each call in FILE (default: gap.png); needs matplotlib",
    )


def run(arguments: argparse.Namespace) -> int:
    try:
        return _compare(arguments)
    except (ImportError, OSError, ValueError) as error:
        print(f"pyminpack diff: {error}", file=sys.stderr)
        return 2


def _compare(arguments: argparse.Namespace) -> int:
    from pyminpack import conformance

    pairs = _pairs(arguments.a, arguments.b, arguments.case)
    unlike = [(a, b, found) for a, b in pairs if (found := conformance.diff(a, b))]
    a, b, difference = unlike[0] if unlike else (*pairs[0], None)
    if len(pairs) > 1:
        first = f"; the first is {a.name}" if unlike else ""
        print(f"{len(unlike)} of {len(pairs)} cases differ{first}")
    elif not difference:
        shared = [name for name in a.outputs if name in b.outputs]
        print(f"Identical: {len(a.calls)} calls; outputs compared: {', '.join(shared) or 'none'}")
    if difference:
        print(f"First difference: {difference}")
        if difference.field == "values":
            print("The point is the same, so the two functions differ, not the solvers.")
        for remark in _unlike_starts(a, b):
            print(remark)
    if arguments.plot:
        title = f"{a.routine}: {arguments.a} against {arguments.b}"
        conformance.plot_gap(a, b, title=title).savefig(arguments.plot, dpi=120)
        print(f"Wrote {arguments.plot}")
    return 1 if unlike else 0


def _pairs(first: str, second: str, name: str | None) -> list[tuple["Trace", "Trace"]]:
    from pyminpack.conformance import read_traces

    a, b = (
        {(t.routine, t.name): t for t in read_traces(path) if name in (None, t.name)}
        for path in (first, second)
    )
    for path, traces in ((first, a), (second, b)):
        if not traces:
            raise ValueError(f"{path} has no case{f' named {name}' if name else ''}")
    if len(a) == len(b) == 1:
        return [(*a.values(), *b.values())]  # type: ignore[list-item]
    if strays := sorted(a.keys() ^ b.keys()):
        raise ValueError(
            f"only one file has the case {' '.join(strays[0])}; choose one with --case"
        )
    # A case with nothing in it is one that a port skipped.
    pairs = [(a[key], b[key]) for key in a if all(t.calls or t.outputs for t in (a[key], b[key]))]
    if not pairs:
        raise ValueError("every case is empty in one of the files")
    return pairs


def _unlike_starts(a: "Trace", b: "Trace") -> list[str]:
    remarks = []
    if a.routine != b.routine:
        remarks.append(f"The routines differ: A {a.routine}, B {b.routine}")
    if a.constants and b.constants and a.constants != b.constants:
        remarks.append(f"The constants differ: A {a.constants}, B {b.constants}")
    shared = [name for name in a.inputs if name in b.inputs]
    if names := [name for name in shared if a.inputs[name].tobytes() != b.inputs[name].tobytes()]:
        remarks.append(f"The inputs differ: {', '.join(names)}")
    return remarks
