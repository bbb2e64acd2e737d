"""The package's modules import each other one way only, and import nothing optional."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import pyminpack as mp

PACKAGE = Path(mp.__file__).parent
OPTIONAL = ("astropy", "dask", "matplotlib", "pandas", "pint", "scipy", "xarray")
# The folders that each one must not import.
FORBIDDEN = {
    "_input": ("_running", "_results", "_tracing"),
    "_tracing": ("_input", "_running", "_results"),
    "_running": ("_results",),
}


def imports_in(node):
    """Those inside functions too, but not those that only the type checker reads."""
    if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
        children = node.orelse
    else:
        children = ast.iter_child_nodes(node)
    if isinstance(node, ast.Import):
        yield from ((alias.name, None) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from ((node.module, alias.name) for alias in node.names)
    for child in children:
        yield from imports_in(child)


def import_graph(package):
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for name, path in files.items():
        found = imports_in(ast.parse(path.read_text(encoding="utf-8")))
        named = {
            f"{m}.{item}" if f"{m}.{item}" in files or item == "_core" else m for m, item in found
        }
        graph[name] = named & files.keys() - {name}
    return graph


def test_there_is_no_import_circle():
    order = list(graphlib.TopologicalSorter(import_graph(PACKAGE)).static_order())
    assert order.index("pyminpack._input.reader") < order.index("pyminpack._fit")


def test_a_circle_through_a_function_is_noticed(tmp_path):
    (tmp_path / "p").mkdir()
    (tmp_path / "p" / "a.py").write_text("from p import b\n")
    (tmp_path / "p" / "b.py").write_text("def f():\n    from p.a import g\n")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(tmp_path / "p")).prepare()


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_each_folder_uses_only_those_below_it(folder):
    graph = import_graph(PACKAGE)
    used = {m for name in graph if name.startswith(f"pyminpack.{folder}") for m in graph[name]}
    above = tuple(f"pyminpack.{name}" for name in FORBIDDEN[folder])
    assert used and not [module for module in used if module.startswith(above)]


def test_no_optional_package_is_imported_unless_the_caller_did():
    script = f"""
import sys, numpy as np, pyminpack as mp
x = np.arange(1.0, 9)
line = lambda x, a, b: a + b * x
print(mp.fit(line, range(8), np.ma.array(x), {{"a": 1, "b": 1}}, sigma=[1] * 8, bounds=(-9, 9)))
print(mp.fit_many(line, [x, x[1:]], [x, 1j * x[1:]], x_per_fit=True, fixed={{"a": 0}}))
print(mp.solve_many(lambda x, c: x - c, [1.0], ([1, 2],)))
sys.exit(str(sys.modules.keys() & {OPTIONAL}) if sys.modules.keys() & {OPTIONAL} else 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
