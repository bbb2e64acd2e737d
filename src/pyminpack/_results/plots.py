"""Pictures of a fit and of a batch."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._input.containers import is_data_array
from pyminpack._input.units import unit_of
from pyminpack._results import bands, scores
from pyminpack._results.misfits import source_of
from pyminpack._results.quantiles import confidence_level
from pyminpack._running.fits import Run
from pyminpack._status import STATUSES
from pyminpack._validate import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIT, _FAILED = "C0", "0.75"
_FEW = 300  # points, which are drawn large and with their error bars
# For each part of y: what its labels end in, how to take it, and the colours of its data and fit.
_REAL = [("", np.real, "0.25", _FIT)]
_COMPLEX = [(", real", np.real, "C0", "C0"), (", imaginary", np.imag, "C1", "C1")]


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot() needs matplotlib: pip install matplotlib") from error
    return pyplot


def _as_text(name: object) -> str:
    return str(name).replace("$", r"\$")


def plot_fit(run: Run, residuals: Any, level: Any) -> "Figure":
    source, level = source_of(run), confidence_level(level)
    block, shape = source.block(0), source.shape(0)
    row = block.y[0] if block.keep is None else np.where(block.keep[0], block.y[0], np.nan)
    y = source.like_y(row[: residuals.size and None], shape)
    is_weighted = block.weights is not None or block.whitener is not None
    label = "(fit - data) / sigma" if is_weighted else "fit - data"
    if len(shape) == 2:
        return _plot_image(y, bands.predictions(run, None), residuals, label)

    y, residuals, sigma = y.ravel(), residuals.ravel(), None
    if is_weighted and 0 < y.size <= _FEW:
        sigma = source.like_y(_error_bars(block), (y.size,))
    x = source.x(0)
    places, x_label = _abscissa(x, y.size)
    finer = _finer(run, x) if places is x else None
    line = places if finer is None else finer
    order = np.argsort(line)
    curve = bands.predictions(run, finer)
    curve, lower, upper = (np.ravel(c)[order] for c in (curve, *bands.band(run, finer, level)))

    figure: Figure = _pyplot().figure(layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    dots: Any = {"ms": 5 if y.size <= _FEW else 2}
    bottom.axhline(0, color=_FIT if y.dtype.kind == "f" else "0.5", lw=1)
    for ending, part, data_colour, colour in _REAL if y.dtype.kind == "f" else _COMPLEX:
        bars = None if sigma is None else part(sigma)
        top.errorbar(
            places, part(y), bars, fmt=".", color=data_colour, elinewidth=0.6,
            label=f"data{ending}", **dots,
        )  # fmt: skip
        top.plot(line[order], part(curve), color=colour, label=f"fit{ending}", zorder=3)
        if np.isfinite(lower).any():
            words = f"{100 * level:g}% confidence" if part is np.real else None
            edges = part(lower), part(upper)
            top.fill_between(line[order], *edges, color=colour, alpha=0.3, lw=0, label=words)
        bottom.plot(places, part(residuals), ".", color=data_colour, **dots)
    status = STATUSES[scores.count(run.tables, "status")]
    top.set(ylabel="y", title="" if scores.success(run.tables) else f"Not a success: {status.name}")
    top.legend(frameon=False)
    bottom.set(xlabel=x_label, ylabel=label)
    if places.dtype.kind == "M":
        figure.autofmt_xdate()
    return figure


def _error_bars(block: Any) -> Array:
    kept = np.ones(block.y.size, bool) if block.keep is None else block.keep[0]
    sigma = np.zeros(kept.size)
    if block.whitener is not None:
        sigma[kept] = np.linalg.norm(block.whitener, axis=0)[: np.count_nonzero(kept)]
    else:
        np.divide(1, block.weights[0], sigma, where=kept & (block.weights[0] > 0))
    return sigma


def _abscissa(x: Any, m: int) -> tuple[Any, str]:
    """Where each point is drawn, and the name of that axis."""
    if getattr(x, "shape", None) == (m,):
        name = getattr(x, "name", None)
        name = "x" if name is None else _as_text(name)
        x = x.data if is_data_array(x) else x
        if (unit := unit_of(x)) is not None:
            x, name = getattr(x, "magnitude", x), f"{name} ({unit})"
        if getattr(getattr(x, "dtype", None), "tz", None) is not None:
            x, name = np.asarray(x, "M8[ns]"), f"{name} (UTC)"
        values = np.asarray(x)
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s"), f"{name} (s)"
        if values.dtype.kind in "iufM":
            return values, name
    return np.arange(m, dtype=np.float64), "point"


def _finer(run: Run, x: Array) -> Array | None:
    """A finer x, if the model treats each point by itself, as a convolution would not."""
    if not (0 < x.size <= _FEW and x.dtype == np.float64 and np.isfinite(x).all()):
        return None
    finer = np.concatenate([x, np.linspace(x.min(), x.max(), 401)])
    try:
        curve = bands.predictions(run, finer).reshape(finer.shape)
    except (ValueError, IndexError):
        return None
    same = np.allclose(curve[: x.size], bands.predictions(run, None), rtol=1e-9, atol=0)
    return finer if same else None


def _plot_image(y: Any, curve: Any, residuals: Any, label: str) -> "Figure":
    parts = _REAL if y.dtype.kind == "f" else _COMPLEX
    figure: Figure = _pyplot().figure(figsize=(10, 3 * len(parts)), layout="constrained")
    rows = figure.subplots(len(parts), 3, squeeze=False)
    for axes, (ending, part, *_) in zip(rows, parts, strict=True):
        low, high = _limits(part(np.stack([y, curve])), 0)
        reach = _limits(np.abs(part(residuals)), 0)[1] or 1
        for ax, title, image, style in (
            (axes[0], "data", y, {"vmin": low, "vmax": high}),
            (axes[1], "fit", curve, {"vmin": low, "vmax": high}),
            (axes[2], label, residuals, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
        ):
            figure.colorbar(ax.imshow(part(image), **style), ax=ax)
            ax.set_title(title + ending)
    return figure


def _limits(values: Array, percent: float) -> tuple[float | None, float | None]:
    """The range of the finite values, less this much at each end."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return None, None
    low, high = np.percentile(finite, [percent, 100 - percent])
    return float(low), float(high)


def plot_batch(run: Run) -> "Figure":
    """A volume is drawn as its slices along the first dimension, side by side."""
    plt, tables, success = _pyplot(), run.tables, scores.success(run.tables)
    panels = [
        *zip(run.names, np.moveaxis(tables.params, -1, 0), strict=True),
        ("chisq", tables.chisq),
    ]
    columns = min(len(panels), 4 if len(panels) in (4, 7, 8) else 3)
    rows = math.ceil(len(panels) / columns)
    figure: Figure = plt.figure(figsize=(3.4 * columns, 2.8 * rows + 0.3), layout="constrained")
    is_map = success.ndim >= 2 and success.size > 0
    for place, (name, values) in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, place, title=_as_text(name))
        values = np.where(success, values, np.nan)
        low, high = _limits(values, 0.5)
        if is_map:
            image = _mosaic(values)
            ax.set_facecolor(_FAILED)
            aspect: Any = "equal" if max(image.shape) <= 3 * min(image.shape) else "auto"
            drawn = ax.imshow(image, vmin=low, vmax=high, aspect=aspect, interpolation="nearest")
            figure.colorbar(drawn, ax=ax)
        elif low is not None and high is not None:
            margin = max(0.05 * (high - low), 1e-9 * abs(high))
            ax.hist(values[success], bins=40, range=(low - margin, high + margin), color=_FIT)
    failed = success.size - int(np.count_nonzero(success))
    shown = "grey" if is_map else "left out"
    figure.suptitle(f"{success.size:,} fits" + (f"; {failed:,} failed ({shown})" if failed else ""))
    return figure


def _mosaic(values: Array) -> Array:
    height, width = values.shape[-2:]
    slices = values.reshape(-1, height, width)
    across = math.ceil(math.sqrt(len(slices)))
    down = math.ceil(len(slices) / across)
    tiles = np.full((down * across, height, width), np.nan)
    tiles[: len(slices)] = slices
    return tiles.reshape(down, across, height, width).swapaxes(1, 2).reshape(down * height, -1)
