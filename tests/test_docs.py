"""The examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import importlib.util
import inspect
import pkgutil
import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import pyminpack as mp
from support import original

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

_BODY = r"(?:(?!```).*\n)*"
EXAMPLE = re.compile(
    rf"^```python\n(?P<code>{_BODY})```$(?:\s*^```text\n(?P<output>{_BODY})```$)?", re.MULTILINE
)


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    """Examples may write files, draw, and set how arrays print."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    with np.printoptions(), np.errstate():
        yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def skip_if_optional(error):
    if isinstance(error, ModuleNotFoundError) and not (error.name or "").startswith("pyminpack"):
        pytest.skip(f"the examples need {error.name}")
    if "library='reference' is not available" in str(error):
        original.reference()


def run_page(page, monkeypatch, capsys):
    # A real module, so that what a page defines can be pickled.
    module = types.ModuleType("__page__")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    text = page.read_text(encoding="utf-8")
    examples = list(EXAMPLE.finditer(text))
    assert len(examples) == text.count("```python"), "a block is indented or not closed"
    for example in examples:
        line = text.count("\n", 0, example.start("code"))
        try:
            exec(compile("\n" * line + example["code"], str(page), "exec"), vars(module))
        except (ModuleNotFoundError, ValueError) as error:
            skip_if_optional(error)
            raise
        printed = capsys.readouterr().out
        if example["output"] is not None:
            assert visible(printed) == visible(example["output"]), f"{page.name}, line {line}"


def visible(text):
    return [line.rstrip() for line in text.rstrip().splitlines()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, monkeypatch, capsys):
    run_page(page, monkeypatch, capsys)


def test_a_wrong_output_is_noticed(tmp_path, monkeypatch, capsys):
    page = tmp_path / "page.md"
    page.write_text("```python\nn = 1\n```\n\n```python\nprint(n)\n```\n\n```text\n2\n```\n")
    with pytest.raises(AssertionError, match="line 5"):
        run_page(page, monkeypatch, capsys)


def modules_with_examples():
    for found in pkgutil.walk_packages(mp.__path__, "pyminpack."):
        origin = Path(importlib.util.find_spec(found.name).origin)
        if origin.suffix == ".py" and ">>>" in origin.read_text(encoding="utf-8"):
            yield found.name


MODULES = ["pyminpack", *modules_with_examples()]


def test_the_docstrings_are_found():
    assert {"pyminpack._solvers.equations", "pyminpack.problems._problem"} <= set(MODULES)


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    try:
        module = importlib.import_module(name)
        doctest.testmod(
            module,
            extraglobs={"np": np, "mp": mp},
            optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS,
            verbose=False,
            raise_on_error=True,
        )
    except ModuleNotFoundError as error:
        skip_if_optional(error)
        raise
    except doctest.UnexpectedException as failure:
        skip_if_optional(failure.exc_info[1])
        raise failure.exc_info[1] from None
    except doctest.DocTestFailure as failure:
        example = failure.example
        pytest.fail(f"{failure.test.name}: {example.source}gave\n{failure.got}not\n{example.want}")


def test_the_api_page_has_every_public_name_and_option():
    listed = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text(encoding="utf-8")))
    public = [getattr(mp, name) for name in mp.__all__]
    names = [name for thing in public if inspect.ismodule(thing) for name in thing.__all__]
    options = [
        name for f in public if inspect.isfunction(f) for name in inspect.signature(f).parameters
    ]
    assert {*mp.__all__, *names, *options} - listed == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            slugs = [re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{target}#{anchor}"
