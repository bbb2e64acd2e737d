"""A picture of how two traces drift apart."""

import math
from typing import TYPE_CHECKING

from pyminpack._records.trace import Trace
from pyminpack.conformance._compare import differing, first_difference

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EPSILON = 2.0**-52
# A logarithmic axis has no place for zero or infinity, so each gets a labelled row of its own.
_SAME, _LEAST, _INCOMPARABLE = 1e-20, 1e-18, 1e2


def plot_gap(a: Trace, b: Trace, *, title: str = "") -> "Figure":
    """A matplotlib figure of the relative gap in ``x`` and in the values, call by call."""
    for name, given, kind in (("a", a, Trace), ("b", b, Trace), ("title", title, str)):
        if not isinstance(given, kind):
            raise TypeError(f"{name} must be a {kind.__name__}, not {type(given).__name__}")
    try:
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator
    except ImportError:
        raise ImportError("plotting needs matplotlib: pip install 'pyminpack[plot]'") from None
    pairs = [pair for pair in differing(a, b) if pair.call]
    gaps = {(pair.call, pair.field): pair.gap for pair in pairs}
    parted = next((pair.call for pair in pairs if pair.field == "iflag"), None)
    calls = range(1, parted or len(a.calls) + 1)
    if not calls:
        raise ValueError("there is nothing to plot: the traces have no call in common")

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for field, label, marker in (("x", "point x", "o"), ("values", "values returned", "x")):
        shown = [
            call
            for call in calls
            if field == "x" or (a.calls[call - 1].values.size and b.calls[call - 1].values.size)
        ]
        heights = [_height(gaps.get((call, field))) for call in shown]
        if shown:
            axes.plot(shown, heights, marker=marker, markersize=4, linewidth=0.8, label=label)
    axes.axhline(_EPSILON, color="grey", linestyle=":", label="machine epsilon")
    if (first := first_difference(a, b)) and first.call:
        label = f"first difference: call {first.call}"
        axes.axvline(first.call, color="black", linewidth=0.8, linestyle="--", label=label)
    if parted:
        axes.axvline(parted, color="firebrick", label=f"the solves part ways: call {parted}")
    axes.set(yscale="log", ylim=(_SAME / 5, _INCOMPARABLE * 5), title=title)
    axes.set(xlabel="call", ylabel="largest difference / largest component")
    ticks = {_SAME: "same bits", _INCOMPARABLE: "NaN or inf", 1.0: "1"}
    ticks |= {10.0**-power: f"1e-{power}" for power in (4, 8, 12, 16)}
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.minorticks_off()
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _height(gap: float | None) -> float:
    return _SAME if gap is None else _INCOMPARABLE if math.isinf(gap) else max(gap, _LEAST)
