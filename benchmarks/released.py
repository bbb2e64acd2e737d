"""The first release, in a process of its own, as a rival that takes turns with the others."""

import functools
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import workloads
from timing import stopwatch

import pyminpack

COMMIT = "74d3b69"
HERE = Path(__file__).parent


class Released:
    """``python`` is an interpreter that has that release. Without one, it is built from git."""

    def __init__(self, python: str | None = None) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._child = subprocess.Popen(
            [python or sys.executable, __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=None if python else {**os.environ, "PYTHONPATH": self._build()},
        )

    def _build(self) -> str:
        archive, target = Path(self._folder.name, "source.tar"), Path(self._folder.name, "built")
        print(f"Building {COMMIT}, which takes a minute or two.", file=sys.stderr)
        git = ["git", "-C", str(HERE.parent), "archive", "--prefix=source/", "-o", str(archive)]
        subprocess.run([*git, COMMIT], check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        options = ["-Csetup-args=-Dreference=none", "--target", str(target)]
        subprocess.run([*pip, *options, str(archive)], check=True)
        return str(target)

    def batch(self, workload: str, count: int, **options: Any) -> Callable[[], float]:
        """Like ``stopwatch`` on ``workloads.batch``, but over there."""

        def timed() -> float:
            assert self._child.stdin and self._child.stdout
            pickle.dump((workload, count, tuple(options.items())), self._child.stdin)
            self._child.stdin.flush()
            return float(pickle.load(self._child.stdout))

        return timed

    def close(self) -> None:
        self._child.communicate()
        self._folder.cleanup()


def serve() -> None:
    if hasattr(pyminpack, "load"):
        sys.exit(f"{pyminpack.__file__} is later than {COMMIT}")

    @functools.cache
    def prepare(workload: str, count: int, options: Any) -> Callable[[], float]:
        return stopwatch(workloads.batch(workload, count, **dict(options)), count)

    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        pickle.dump(prepare(*request)(), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
