"""The installed original, as statements."""

import gzip
import re
from pathlib import Path

ARCHIVE = Path("/usr/share/doc/minpack-dev/examples/file05.gz")

# One statement a line, under the number of its first line in the routine.
Routine = dict[int, str]

_HEADER = re.compile(r" +(?:SUBROUTINE|DOUBLE PRECISION FUNCTION) +(\w+)")
_CONSTANTS = {
    "argonne": "2.22044604926D-16,2.22507385852D-308,1.79769313485D308",
    "ieee": "2.220446049250313D-16,2.2250738585072014D-308,1.7976931348623157D308",
}


def read_routines(constants: str = "argonne") -> dict[str, Routine]:
    """All 23. The archive has no dpmpar for IEEE machines, so that one is ours."""
    routines: dict[str, Routine] = {}
    for number, card in enumerate(gzip.decompress(ARCHIVE.read_bytes()).decode().splitlines()):
        line = card[:72].rstrip().upper()
        if header := _HEADER.match(line):
            routine = routines[header[1].lower()] = {}
            before = number - 1
        if line[5:6].strip() and not line.startswith("C"):
            routine[max(routine)] += " " + line[6:].strip()
        elif line and not line.startswith("C"):
            routine[number - before] = line
    dpmpar = (
        "DOUBLE PRECISION FUNCTION DPMPAR(I)",
        "DOUBLE PRECISION TABLE(3)",
        f"DATA TABLE /{_CONSTANTS[constants]}/",
        "DPMPAR = TABLE(I)",
        "END",
    )
    return routines | {"dpmpar": {k: " " * 6 + line for k, line in enumerate(dpmpar, 1)}}
