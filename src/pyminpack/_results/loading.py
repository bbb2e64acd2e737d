"""Reading a saved result."""

import os

from pyminpack._results import files
from pyminpack._results.estimates import PICKLE_VERSION
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._results.fit_result import FitResult


def load(path: str | os.PathLike[str]) -> FitResult | FitManyResult:
    """Read a result that its ``save`` wrote. No code in the file is run.

    It has its numbers and labels, but neither its model nor its data.

    Raises
    ------
    ValueError
        If the file is cut short, is of another kind, or has a newer format.
    """
    fields, places = files.read(path)
    result = object.__new__(FitResult) if places is None else object.__new__(FitManyResult)
    state = {"version": PICKLE_VERSION, "fields": fields, "attributes": {}, "places": places}
    result.__setstate__(state)
    return result
