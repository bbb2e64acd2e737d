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

_Pairs = list[tuple["Trace", "Trace"]]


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

    pairs, skipped = _pairs(arguments.a, arguments.b, arguments.case)
    unlike = [(a, b, found) for a, b in pairs if (found := conformance.diff(a, b))]
    a, b, difference = unlike[0] if unlike else (*pairs[0], None)
    if len(pairs) + skipped > 1:
        first = f"; the first is {a.name}" if unlike else ""
        print(f"{len(unlike)} of {len(pairs)} cases differ{first}")
        if skipped or not unlike:
            print(f"{skipped} more were skipped, being empty in one of the files")
    elif not difference:
        shared = [name for name in a.outputs if name in b.outputs]
        extent = f"{len(a.inputs.keys() & b.inputs.keys())} inputs, {len(a.calls)} calls"
        print(f"Identical: {extent}; outputs compared: {', '.join(shared) or 'none'}")
    if difference:
        print(f"First difference: {difference}")
    lost = _lost_in_printing(pairs) if difference else []
    if difference and difference.field == "values" and not lost:
        print("The point is the same, so the two functions differ, not the solvers.")
    for remark in (*lost, *_unlike_starts(a, b), *_one_sided(pairs)):
        print(remark)
    if arguments.plot:
        title = f"{a.routine}: {arguments.a} against {arguments.b}"
        conformance.plot_gap(a, b, title=title).savefig(arguments.plot, dpi=120)
        print(f"Wrote {arguments.plot}")
    return 1 if unlike else 0


def _pairs(first: str, second: str, name: str | None) -> tuple[_Pairs, int]:
    """With the number of cases that one side skipped."""
    from pyminpack.conformance import read_traces

    a, b = (
        {(t.routine, t.name): t for t in read_traces(path) if name in (None, t.name)}
        for path in (first, second)
    )
    for path, traces in ((first, a), (second, b)):
        if not traces:
            raise ValueError(f"{path} has no case{f' named {name}' if name else ''}")
    if len(a) == len(b) == 1:
        for path, (trace,) in ((first, a.values()), (second, b.values())):
            if not (trace.calls or trace.outputs):
                raise ValueError(f"{path} skips the case {trace.name}: it has no call or output")
        return [(*a.values(), *b.values())], 0  # type: ignore[list-item]
    if strays := sorted(a.keys() ^ b.keys()):
        raise ValueError(
            f"only one file has the case {' '.join(strays[0])}; choose one with --case"
        )
    # A case with nothing in it is one that a port skipped.
    pairs = [(a[key], b[key]) for key in a if all(t.calls or t.outputs for t in (a[key], b[key]))]
    if not pairs:
        raise ValueError("every case is empty in one of the files")
    return pairs, len(a) - len(pairs)


def _unlike_starts(a: "Trace", b: "Trace") -> list[str]:
    from pyminpack.conformance._compare import unlike_inputs

    remarks = []
    if a.routine != b.routine:
        remarks.append(f"The routines differ: A {a.routine}, B {b.routine}")
    if a.constants and b.constants and a.constants != b.constants:
        remarks.append(f"The constants differ: A {a.constants}, B {b.constants}")
    if names := [pair.field for pair in unlike_inputs(a, b)]:
        remarks.append(f"The inputs differ: {', '.join(names)}")
    if bare := [side for side, trace in (("A", a), ("B", b)) if not trace.inputs]:
        remarks.append(f"No inputs were compared: there are none in {' or '.join(bare)}")
    elif names := sorted(a.inputs.keys() ^ b.inputs.keys()):
        remarks.append(f"Inputs that only one has, so not compared: {', '.join(names)}")
    return remarks


def _sides(pairs: _Pairs) -> dict[str, _Pairs]:
    """For each file, the pairs with that file's trace second."""
    return {"A": [(b, a) for a, b in pairs], "B": pairs}


def _lost_in_printing(pairs: _Pairs) -> list[str]:
    from pyminpack.conformance import _printing

    remarks = []
    for side, ordered in _sides(pairs).items():
        if precision := _printing.lost_digits(ordered):
            remarks.append(f"The numbers of {side} {precision}. Write 17 significant digits.")
        if _printing.lost_sign_of_zero(ordered):
            remarks.append(f"The numbers of {side} {_printing.ZEROS_NOTE}.")
    return remarks


def _one_sided(pairs: _Pairs) -> list[str]:
    remarks = []
    for side, ordered in _sides(pairs).items():
        alone = (
            name for other, own in ordered for name in own.outputs if name not in other.outputs
        )
        if names := dict.fromkeys(alone):
            remarks.append(f"Outputs that only {side} has, so not compared: {', '.join(names)}")
    return remarks
