"""Installing from source. A build is slow, so each route also tries some options."""

import pytest

from support.installing import (
    ROOT,
    TUNED,
    BareEnvironment,
    assert_the_originals_bits,
    distribution,
    fused_instructions,
    netlib_folder,
)

pytestmark = pytest.mark.builds


def test_from_the_sdist_with_tuning_flags_and_a_reference_folder(tmp_path):
    bare = BareEnvironment(tmp_path / "env")
    option = f"-Dreference={netlib_folder(tmp_path / 'netlib')}"
    bare.install(distribution(".tar.gz"), setup=[option], CFLAGS=TUNED, FFLAGS=TUNED)
    assert bare.run("pyminpack", "demo").endswith("All bits equal the reference's.\n")
    assert [fused_instructions(binary) for binary in bare.binaries()] == [set()] * 3
    assert_the_originals_bits(bare.run("pyminpack", "config", "--library").strip())


def test_from_a_git_url_without_the_reference(tmp_path):
    bare = BareEnvironment(tmp_path / "env")
    bare.install(f"git+{ROOT.as_uri()}", setup=["-Dreference=none", "-Doptimization=1"])
    printed = bare.run("pyminpack", "demo")
    assert "apt-get install minpack-dev" in printed
    assert "-Dreference=FOLDER" in printed
    assert printed.count("info 1") == 5
    assert_the_originals_bits(bare.run("pyminpack", "config", "--library").strip())
