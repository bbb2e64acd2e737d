import numpy as np
import pytest

from support import drivers, original


@pytest.fixture(params=["built-in", "reference", "path"])
def library(request):
    """Each kind of value for ``library``."""
    if request.param == "built-in":
        return None
    return original.reference() if request.param == "reference" else original.libminpack()


@pytest.fixture
def solve(library):
    """`drivers.run` on each library, with functions that may overflow at a trial point."""

    def run(*arguments, **options):
        with np.errstate(all="ignore"):
            return drivers.run(*arguments, library=library, **options)

    return run
