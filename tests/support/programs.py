"""Running other programs from a test."""

import os
import shutil
import subprocess
import sysconfig

from support import sanitizers
from support.original import unavailable

_PATH = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]


def environment(**variables):
    """This process's environment with these variables, and with its Python's scripts in reach."""
    return os.environ | {"PATH": _PATH} | variables


def attempt(program, *arguments, **options):
    """Run a program and return the finished process."""
    found = shutil.which(program, path=_PATH) or unavailable(f"{program} is not installed")
    options["env"] = sanitizers.carried_into(options.get("env"))
    return subprocess.run([found, *arguments], capture_output=True, text=True, **options)


def run(program, *arguments, **options):
    """Run a program, which must succeed, and return what it printed."""
    done = attempt(program, *arguments, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
