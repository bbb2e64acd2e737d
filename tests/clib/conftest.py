import shlex
import sys

import pytest

from support import programs


@pytest.fixture(scope="session")
def run():
    return programs.run


@pytest.fixture(scope="session")
def flags(run):
    """What `pyminpack config` prints for each of its options."""
    return {
        name: shlex.split(run(sys.executable, "-m", "pyminpack", "config", f"--{name}"))
        for name in ("cflags", "libs")
    }
