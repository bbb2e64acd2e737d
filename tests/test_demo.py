"""The quick check of an installation."""

import pytest

import pyminpack as mp
from pyminpack import _backend
from pyminpack._cli import main
from support.original import reference


def test_the_demo_shows_the_manuals_results(capsys):
    reference()
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("info 1, norm 1.192636e-08; the reference's bits") == 2
    assert printed.count("info 1, norm 0.09063596; the reference's bits") == 3
    assert "100,000 fits (native engine)" in printed
    assert printed.endswith("All bits equal the reference's.\n")


def test_the_demo_notices_a_difference(capsys, monkeypatch):
    reference()
    real = mp.lmdif1

    def lmdif1(fun, x0, library=None):
        return real(fun, x0, library=library, constants="argonne" if library else "ieee")

    monkeypatch.setattr(mp, "lmdif1", lmdif1)
    assert main(["demo"]) == 1
    assert capsys.readouterr().out.count("DIFFERENT") == 1


def test_the_demo_runs_without_the_reference(capsys, monkeypatch):
    def absent():
        raise ValueError("It was not built")

    monkeypatch.setattr(_backend, "_reference", absent)
    assert main(["demo"]) == 0
    assert "reference's" not in capsys.readouterr().out


def test_a_command_is_needed(capsys):
    with pytest.raises(SystemExit, match="2"):
        main([])
    assert "COMMAND" in capsys.readouterr().err
