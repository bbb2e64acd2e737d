"""Join the Fortran core into one source file for one instruction set.

    amalgamate.py ISA OUTPUT SOURCE...

One unit lets the compiler inline across modules. Every global name starts with ``pm_``, which
becomes ``pm_ISA_`` so that several builds can be linked together. Line markers keep compiler
messages, debuggers and gcov pointing at the real files.
"""

import re
import sys
from pathlib import Path


def main(isa: str, output: str, *sources: str) -> None:
    parts = [f'# 1 "{output}"\n']
    for source in sources:
        text = Path(source).read_text(encoding="utf-8")
        parts += [f'# 1 "{source}"\n', re.sub(r"\bpm_", f"pm_{isa}_", text)]
    Path(output).write_text("".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
