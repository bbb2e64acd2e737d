"""The public data sets, which are kept beside the repository."""

import os
from pathlib import Path

import pytest

_BESIDE = Path(__file__).resolve().parents[3] / "shared" / "data"
_ROOT = Path(os.environ.get("PYMINPACK_DATA", _BESIDE))


def data_path(*parts):
    """A file or folder under ../shared/data (or $PYMINPACK_DATA). Skips the test if absent."""
    path = _ROOT.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"the public data {'/'.join(parts)} is not in {_ROOT}", allow_module_level=True)
    return path
