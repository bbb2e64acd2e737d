"""Gather Argonne's routines, unchanged, into one file for the build.

    gather.py SOURCE OUTPUT

SOURCE is a folder of netlib's ``.f`` files or the gzipped archive that holds them all. ``dpmpar``
is left out: the archive has none for IEEE machines, and constants.c supplies one.
"""

import gzip
import sys
from pathlib import Path

ROUTINES = (
    *("chkder", "dogleg", "enorm", "fdjac1", "fdjac2", "lmpar", "qform", "qrfac", "qrsolv"),
    *("r1mpyq", "r1updt", "rwupdt", "hybrd", "hybrj", "lmder", "lmdif", "lmstr"),
    *("hybrd1", "hybrj1", "lmder1", "lmdif1", "lmstr1"),
)


def read(source: Path) -> bytes:
    if source.is_file():
        return gzip.decompress(source.read_bytes())
    files = [source / f"{name}.f" for name in ROUTINES]
    if missing := [file.name for file in files if not file.is_file()]:
        sys.exit(f"the reference folder {source} lacks {', '.join(missing)}")
    return b"\n".join(file.read_bytes() for file in files)


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(read(Path(sys.argv[1])))
