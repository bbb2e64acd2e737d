"""What importing pyminpack adds to NumPy's own import.

python benchmarks/import_time.py

Run it on an ordinary install: an editable one looks for changed files at every import.
"""

import functools
import subprocess
import sys

from timing import machine, medians, table

# What has been done already, and what is timed.
STEPS = [
    ("", "import numpy"),
    ("import numpy", "import pyminpack"),
    ("import pyminpack", "pyminpack.fit"),
]


def in_a_new_process(before: str, statement: str) -> float:
    clock = "time.perf_counter()"
    code = f"import time\n{before}\nstart = {clock}\n{statement}\nprint({clock} - start)"
    return float(subprocess.check_output([sys.executable, "-I", "-c", code]))


if __name__ == "__main__":
    seconds = medians({step[1]: functools.partial(in_a_new_process, *step) for step in STEPS}, 11)
    print(machine())
    print(table(["Step", "ms"], [(f"`{step}`", f"{1e3 * t:.0f}") for step, t in seconds.items()]))
