"""Measure with gcov which branches of the kernels and solvers the vector suite reaches.

    python tools/vector_coverage.py

Builds the C library without optimisation in build/coverage, verifies it, and lists each line
with a branch that was never taken. Exits with 1 if one of them is not explained below.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from pyminpack.conformance import verify

ROOT = Path(__file__).resolve().parent.parent

# Modules among the kernels and solvers that none of MINPACK's routines uses.
NOT_MINPACK = ("pm_diagnosis", "pm_long_sums", "pm_tall_qr")

# By routine and a pattern for the line: why no call of a MINPACK routine can take the branch.
UNREACHABLE = {
    ("interrupted", ""): "only Python's callers can interrupt",
    (".*", r"interrupted\("): "only Python's callers can interrupt",
    (".*", r"allocate |new_panels|status|not\. done|handed_over|=> spare"): "needs memory to fail",
    ("is_finite|pick|lm_is_closing", ""): "no MINPACK routine calls it",
    ("__(copy|final)_.*", ""): "the compiler's own routine for a derived type",
    (".*", r"^do \w+ = .*, .*, "): "the compiler's tests of a stride's sign and of an empty range",
    (".*", r"^end subroutine"): "the compiler's test before it frees a local array",
    ("factor_lazily|step_pair", r"panel_of|, dots\)$"): "the compiler's test for a packed copy",
    ("guarded_norm", "^pure real"): "the compiler's test of an array's stride",
    ("factor_lazily", r"^if \(present\(rhs\)\) then"): "the compiler's tests for an optional array",
    ("wake_contenders.*|longest_in.*", "maxloc|maxval"): "needs an empty range, or a NaN in a max",
    ("factor_lazily", r"^if \(j <= rest%width"): "otherwise the loop around it is empty",
    ("lmpar", "^do attempt"): "the last attempt leaves by its exit",
    ("decode|r1mpyq", r"abs\(code\) <= 1|v\(n - 1\)|replay|^return"): (
        "the original then uses a rotation that it never set"
    ),
}


def measure(build: Path) -> list[dict[str, Any]]:
    """gcov's record of each source file."""
    options = ["-Dpython=false", "-Db_coverage=true", "-Dbuildtype=debug"]
    setup = ["setup", "--reconfigure", *options, str(build), str(ROOT)]
    for command in (setup, ["compile", "-j1", "-C", str(build)]):
        subprocess.run(["meson", *command], check=True, stdout=subprocess.DEVNULL)
    for old in build.rglob("*.gcda"):
        old.unlink()
    # Each instruction set is a build of the same source.
    os.environ["PYMINPACK_ISA"] = "baseline"
    report = verify(build / "clib/libpyminpack.so", timeout=60)
    if not report.identical:
        sys.exit(str(report))
    (counts,) = build.rglob("*core_baseline.f90.gcda")
    command = ["gcov", "--branch-probabilities", "--json-format", "--stdout", str(counts)]
    output = subprocess.run(command, check=True, capture_output=True, cwd=build).stdout
    files: list[dict[str, Any]] = json.loads(output)["files"]
    return files


def main() -> int:
    taken = total = unexplained = 0
    build = ROOT / "build/coverage"
    files = {(build / f["file"]).resolve(): f["lines"] for f in measure(build)}
    for path, lines in sorted(files.items()):
        if path.parent.name not in ("kernels", "solvers") or path.stem in NOT_MINPACK:
            continue
        source = path.read_text(encoding="utf-8").splitlines()
        for line in lines:
            counts = [branch["count"] for branch in line["branches"]]
            taken, total = taken + sum(map(bool, counts)), total + len(counts)
            if line["count"] and all(counts):
                continue
            routine = line["function_name"].rpartition("_MOD_")[2]
            text = source[line["line_number"] - 1].strip()
            reasons = (
                reason
                for (names, pattern), reason in UNREACHABLE.items()
                if re.fullmatch(names, routine) and re.search(pattern, text)
            )
            reason = next(reasons, None)
            unexplained += reason is None
            missed = f"{counts.count(0)} of {len(counts)} branches" if line["count"] else "not run"
            print(f"{path.name}:{line['line_number']} {routine} ({missed}): {text}")
            print(f"    {reason or 'UNEXPLAINED'}")
    print(f"{taken} of {total} branches taken; {unexplained} lines unexplained")
    return 1 if unexplained or not total else 0


if __name__ == "__main__":
    sys.exit(main())
