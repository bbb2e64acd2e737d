"""Builds of the original that are correct, but round otherwise."""

import platform
import re
from pathlib import Path

from mutation.source import Routine

_LOOP = re.compile(r"( *DO (\d+) \w+ = )([^,]+), ([^,]+)$")


def fusing_flags() -> tuple[str, ...] | None:
    """Those with which gfortran uses fused multiply-add, or None if this processor lacks it."""
    flags = ("-O2", "-ffp-contract=fast")
    if platform.machine() != "x86_64":
        return flags
    return (*flags, "-mfma") if " fma " in Path("/proc/cpuinfo").read_text() else None


def with_sums_reversed(routine: Routine) -> Routine:
    """Norms, and inner products that do not walk a packed array, are summed backwards."""
    lines = [*routine.values(), ""]
    return {
        number: _LOOP.sub(r"\1\4, \3, -1", line) if _begins_a_sum(following) else line
        for (number, line), following in zip(routine.items(), lines[1:], strict=True)
    }


def _begins_a_sum(statement: str) -> bool:
    return "XABS = " in statement or ("SUM = SUM +" in statement and "R(L)" not in statement)
