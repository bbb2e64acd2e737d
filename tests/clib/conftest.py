import shlex
import shutil
import subprocess
import sys
import sysconfig

import pytest

from support.original import unavailable


@pytest.fixture(scope="session")
def run():
    """Run a program, which must succeed, and return what it printed."""

    def run(program, *arguments, **options):
        found = shutil.which(program, path=sysconfig.get_path("scripts")) or shutil.which(program)
        if found is None:
            unavailable(f"{program} is not installed")
        done = subprocess.run([found, *arguments], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def flags(run):
    """What `pyminpack config` prints for each of its options."""
    return {
        name: shlex.split(run(sys.executable, "-m", "pyminpack", "config", f"--{name}"))
        for name in ("cflags", "libs")
    }
