"""Pictures of a fit and of a batch."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._results.fit_result import FitResult
from pyminpack._validate import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DATA, _FIT, _FAILED = "0.25", "C0", "0.75"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plot() needs matplotlib: pip install matplotlib") from error
    return pyplot


def plot_fit(fit: FitResult, level: float) -> "Figure":
    source = fit._data()
    block, shape = source.block(0), source.shape(0)
    y = block.y[0] if block.keep is None else np.where(block.keep[0], block.y[0], np.nan)
    sigma = None if block.weights is None else 1 / block.weights[0]
    label = "fit - data" if sigma is None else "(fit - data) / sigma"
    if len(shape) == 2:
        return _plot_image(fit, y.reshape(shape), label)

    x = source.x(0)
    along_x = isinstance(x, np.ndarray) and x.shape == y.shape
    places = x if along_x else np.arange(y.size, dtype=np.float64)
    finer = _finer(fit, x) if along_x else None
    line = places if finer is None else finer
    order = np.argsort(line)
    lower, upper = (edge.ravel()[order] for edge in fit.band(finer, level))

    figure: Figure = _pyplot().figure(layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    size = 5 if y.size <= 300 else 2
    bars = None if sigma is None or y.size > 300 else np.where(np.isnan(y), 0, sigma)
    top.errorbar(places, y, bars, fmt=".", ms=size, color=_DATA, elinewidth=0.6, label="data")
    top.plot(line[order], fit.predict(finer).ravel()[order], color=_FIT, label="fit", zorder=3)
    if np.isfinite(lower).any():
        words = f"{100 * level:g}% confidence"
        top.fill_between(line[order], lower, upper, color=_FIT, alpha=0.3, lw=0, label=words)
    top.set(ylabel="y", title="" if fit.success else f"Not a success: {fit.status.name}")
    top.legend(frameon=False)
    bottom.axhline(0, color=_FIT, lw=1)
    bottom.plot(places, fit.residuals.ravel(), ".", ms=size, color=_DATA)
    bottom.set(xlabel="x" if along_x else "point", ylabel=label)
    return figure


def _finer(fit: FitResult, x: Array) -> Array | None:
    """A finer x, if the model treats each point by itself, as a convolution would not."""
    if x.size > 300 or not np.isfinite(x).all():
        return None
    finer = np.concatenate([x, np.linspace(x.min(), x.max(), 401)])
    try:
        curve = fit.predict(finer).reshape(finer.shape)
    except (ValueError, IndexError):
        return None
    same = np.allclose(curve[: x.size], fit.predict(), rtol=1e-9, atol=0)
    return finer if same else None


def _plot_image(fit: FitResult, y: Array, label: str) -> "Figure":
    figure: Figure = _pyplot().figure(figsize=(10, 3), layout="constrained")
    axes = figure.subplots(1, 3)
    curve = fit.predict()
    low, high = _limits(np.stack([y, curve]), 0)
    reach = _limits(np.abs(fit.residuals), 0)[1] or 1
    for ax, title, image, style in (
        (axes[0], "data", y, {"vmin": low, "vmax": high}),
        (axes[1], "fit", curve, {"vmin": low, "vmax": high}),
        (axes[2], label, fit.residuals, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
    ):
        figure.colorbar(ax.imshow(image, **style), ax=ax)
        ax.set_title(title)
    return figure


def _limits(values: Array, percent: float) -> tuple[float | None, float | None]:
    """The range of the finite values, less this much at each end."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return None, None
    low, high = np.percentile(finite, [percent, 100 - percent])
    return float(low), float(high)


def plot_batch(fits: FitManyResult) -> "Figure":
    """A volume is drawn as its slices along the first dimension, side by side."""
    plt = _pyplot()
    panels = {name: fits[name] for name in fits.names} | {"chisq": fits.chisq}
    columns = min(len(panels), 4 if len(panels) in (4, 7, 8) else 3)
    rows = math.ceil(len(panels) / columns)
    figure: Figure = plt.figure(figsize=(3.4 * columns, 2.8 * rows + 0.3), layout="constrained")
    is_map = len(fits.shape) >= 2 and len(fits) > 0
    for place, (name, values) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, place, title=name)
        values = np.where(fits.success, values, np.nan)
        low, high = _limits(values, 0.5)
        if is_map:
            image = _mosaic(values)
            ax.set_facecolor(_FAILED)
            aspect: Any = "equal" if max(image.shape) <= 3 * min(image.shape) else "auto"
            drawn = ax.imshow(image, vmin=low, vmax=high, aspect=aspect, interpolation="nearest")
            figure.colorbar(drawn, ax=ax)
        elif low is not None and high is not None:
            margin = max(0.05 * (high - low), 1e-9 * abs(high))
            ax.hist(values[fits.success], bins=40, range=(low - margin, high + margin), color=_FIT)
    failed = len(fits) - int(np.count_nonzero(fits.success))
    shown = "grey" if is_map else "left out"
    figure.suptitle(f"{len(fits):,} fits" + (f"; {failed:,} failed ({shown})" if failed else ""))
    return figure


def _mosaic(values: Array) -> Array:
    height, width = values.shape[-2:]
    slices = values.reshape(-1, height, width)
    across = math.ceil(math.sqrt(len(slices)))
    down = math.ceil(len(slices) / across)
    tiles = np.full((down * across, height, width), np.nan)
    tiles[: len(slices)] = slices
    return tiles.reshape(down, across, height, width).swapaxes(1, 2).reshape(down * height, -1)
