"""What the build makes of the builder's own flags and options. The core is not compiled."""

import json
import platform
import shlex

import pytest

from support import sanitizers
from support.installing import ROOT, TUNED, fused_instructions
from support.programs import attempt, environment, run

pytestmark = sanitizers.skip("only the build tools run")

# The pair that a vectoriser turns into one fused add-subtract, then a lone product and sum.
PROBES = {
    ".c": """
void probe(double *restrict y, const double *a, const double *b, const double *c) {
    y[0] = a[0] * b[0] - c[0];
    y[1] = a[1] * b[1] + c[1];
    y[7] = a[5] * b[5] + c[5];
}
""",
    ".f90": """
subroutine probe(y, a, b, c)
    double precision :: y(8), a(8), b(8), c(8)
    y(1) = a(1)*b(1) - c(1)
    y(2) = a(2)*b(2) + c(2)
    y(8) = a(6)*b(6) + c(6)
end subroutine
""",
}


def configure(folder, *options, **variables):
    return attempt("meson", "setup", folder, ROOT, *options, env=environment(**variables))


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("FFLAGS", "-O2 -ffast-math"),
        ("CFLAGS", "-ffinite-math-only"),
        ("LDFLAGS", "-Ofast"),
        ("FC", "gfortran -funsafe-math-optimizations"),
    ],
)
def test_fast_math_is_refused(tmp_path, variable, value):
    done = configure(tmp_path, **{variable: value})
    assert done.returncode != 0
    assert "cannot be built with fast-math" in done.stdout
    assert f"Remove {value.split()[-1]} from {variable}" in done.stdout


def test_a_reference_folder_that_does_not_exist_is_named(tmp_path):
    done = configure(tmp_path, "-Dreference=/no/such/folder")
    assert done.returncode != 0
    assert "-Dreference=/no/such/folder does not exist" in done.stdout


def test_no_target_fuses_a_multiply_add_whatever_the_builder_asks_for(tmp_path):
    # A named processor, so that the instructions are on offer even if this one lacks them.
    x86 = platform.machine() == "x86_64"
    tuned = TUNED.replace("native", "skylake-avx512") if x86 else TUNED
    done = configure(tmp_path, CFLAGS=tuned, FFLAGS=tuned)
    assert done.returncode == 0, done.stdout

    def fused(command):
        source = tmp_path / ("probe.f90" if "fortran" in command[0] else "probe.c")
        source.write_text(PROBES[source.suffix])
        run(*command, "-c", source, "-o", "probe.o", cwd=tmp_path)
        return fused_instructions(tmp_path / "probe.o")

    assert fused(["gcc", "-O3", *tuned.split()])
    assert fused(["gfortran", "-O3", *tuned.split()])
    commands = {
        (words[0], *(word for word in words if word.startswith(("-O", "-f", "-m"))))
        for entry in json.loads((tmp_path / "compile_commands.json").read_text())
        if (words := shlex.split(entry["command"].removeprefix("ccache ")))
    }
    assert len(commands) >= 4
    for command in commands:
        assert not fused(command), command
