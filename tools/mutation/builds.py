"""Shared libraries made from the original with one routine replaced."""

import itertools
import subprocess
from collections.abc import Sequence
from pathlib import Path

from mutation.faults import Fault
from mutation.source import Routine

_COMPILER = ("gfortran", "-std=legacy", "-w", "-fPIC", "-ffixed-line-length-none", "-pipe")


class Builder:
    """Compiles each routine once, so that a variant costs one compilation and one link."""

    def __init__(
        self, folder: Path, routines: dict[str, Routine], flags: Sequence[str] = ("-O0",)
    ) -> None:
        self.routines, self._folder = routines, folder
        self._command = [*_COMPILER, "-ffp-contract=off", *flags]
        self._numbers = itertools.count()
        self._run("-c", *(self._write(name, routine) for name, routine in routines.items()))

    def library(self, *exported: str, **replaced: Routine | None) -> Path:
        """None leaves a routine out. If some are named as exported, only those can be checked."""
        path = self._folder / f"libvariant{next(self._numbers)}.so"
        sources = [self._write(f"{name}_new", new) for name, new in replaced.items() if new]
        objects = [f"{name}.o" for name in self.routines if name not in replaced]
        symbols = "".join(f"{name}_; " for name in exported or ["*"])
        (self._folder / "exported").write_text(f"{{ global: {symbols}local: *; }};")
        self._run("-shared", "-Wl,--version-script=exported", "-o", path.name, *sources, *objects)
        return path

    def planted(self, fault: Fault, *exported: str) -> Path:
        faulty = self.routines[fault.routine] | {fault.line: fault.statement}
        return self.library(*exported, **{fault.routine: faulty})

    def _write(self, name: str, routine: Routine) -> str:
        (self._folder / f"{name}.f").write_text("\n".join(routine.values()) + "\n")
        return f"{name}.f"

    def _run(self, *arguments: str) -> None:
        subprocess.run([*self._command, *arguments], cwd=self._folder, check=True)
