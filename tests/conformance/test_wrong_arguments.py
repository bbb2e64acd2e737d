import pytest

from pyminpack import conformance
from pyminpack.conformance import Trace

PROPER = {
    "diff": {"a": Trace("enorm"), "b": Trace("enorm")},
    "plot_gap": {"a": Trace("enorm"), "b": Trace("enorm"), "title": ""},
    "read_traces": {"path": "t"},
    "write_traces": {"path": "t", "traces": []},
    "write_vectors": {"directory": "d", "constants": "ieee"},
    "verify_results": {"directory": "d"},
    "verify": {"target": "scipy", "interface": None, "python": None, "timeout": 1},
}


@pytest.mark.parametrize("wrong", [-3, b"x", [1, 2], object()], ids=lambda x: type(x).__name__)
@pytest.mark.parametrize(("function", "name"), [(f, name) for f in PROPER for name in PROPER[f]])
def test_the_error_names_the_argument(function, name, wrong, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError), match=rf"^{name}\b"):
        getattr(conformance, function)(**PROPER[function] | {name: wrong})
    assert not any(tmp_path.iterdir())
