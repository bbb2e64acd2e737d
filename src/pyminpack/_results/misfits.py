"""Going back to the data of finished fits: fitted curves, residuals and R².

A batch does not copy its data, and a model may read variables that change. So whatever reads them
again first finds each fit's cost again, and refuses if that is not its ``chisq``. A fitted
curve needs only x, so there a checksum of x is enough.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.containers import Mask
from pyminpack._input.problem import Block
from pyminpack._input.rows import Which, numbers_of
from pyminpack._input.settings import LOSSES
from pyminpack._results import losses, scores
from pyminpack._running.fits import Run
from pyminpack._running.fitter import Fitter
from pyminpack._running.source import Source
from pyminpack._running.tables import Tables
from pyminpack._validate import Array

CHANGED = (
    "the data or the model have changed since the fit, which no longer matches them. fit_many "
    "does not copy y, sigma or an x for each fit; pass it copies if you go on to overwrite them"
)
JOINED = (
    "this Dataset holds fits that do not match its model and data. Datasets that are joined keep "
    "only those of the first; ask each for what you need, and join the answers"
)


def source_of(run: Run) -> Source:
    if run.source is None:
        raise ValueError(
            "this result no longer has its model and data, which stay behind when it is saved, "
            "when Datasets are joined, and when a batch, or a model that cannot be pickled, is "
            "pickled. Ask for intervals, curves and residuals before that, or fit again"
        )
    return run.source


class Chunk(NamedTuple):
    """Some fits, with their curves and their rows of the results."""

    fitter: Fitter
    block: Block
    tables: Tables  # with an f_scale for each
    fits: NDArray[np.intp]  # their numbers in the result

    def values(self, params: Array) -> Array:
        """The model at one point for each fit. It is not called where that is not finite."""
        block, finite = self.block, np.isfinite(params).all(axis=1)
        if finite.all():
            return self.fitter.values(block.x, params[:, None], block.y.shape[1])[:, 0]
        values, x = np.full(block.y.shape, np.nan), tuple(rows[finite] for rows in block.x)
        values[finite] = self.fitter.values(x, params[finite, None], block.y.shape[1])[:, 0]
        return values

    @property
    def kept(self) -> Mask:
        block = self.block
        return np.broadcast_to(True if block.keep is None else block.keep, block.y.shape)

    def weighted(self, rows: Array) -> Array:
        """Divided by sigma, or whitened, and 0 at the points that were left out."""
        block = self.block
        if block.weights is not None:
            rows = rows * block.weights
        if block.keep is not None or block.whitener is not None:
            rows = np.where(self.kept, rows, 0.0)
        if block.whitener is not None:
            kept = np.flatnonzero(self.kept[0])
            rows[0, kept] = np.linalg.solve(
                block.whitener[: kept.size, : kept.size].T, rows[0, kept]
            )
        return rows

    def fitted(self) -> tuple[Array, Array]:
        """The fitted curves and their weighted residuals, once they are seen to give ``chisq``."""
        tables, loss = self.tables, LOSSES[self.fitter.problem.settings.loss]
        assert tables.f_scale is not None
        values = self.values(tables.params)
        residuals, y = self.weighted(values - self.block.y), self.weighted(self.block.y)
        cost = losses.cost(loss, residuals, y, tables.f_scale[:, None])
        # In norms, with room for another machine's rounding of the model.
        slack = 1e-7 * np.sqrt(tables.chisq) + 1e-14 * np.sqrt(np.einsum("ij,ij->i", y, y))
        same = np.abs(np.sqrt(np.abs(cost)) - np.sqrt(tables.chisq)) <= slack + 1e-150
        same &= np.isfinite(slack)
        # A fit that failed far from its counts has a deviance that residuals cannot give.
        is_judged = scores.success(tables) if loss == "poisson" else np.isfinite(tables.chisq)
        if (is_judged & ~same).any():
            raise _Mismatch
        return values, residuals


class _Mismatch(Exception):
    """`revisit` words it."""


def revisit(run: Run, work: Callable[[Chunk, Which], None]) -> None:
    """Call ``work(chunk, places)`` for every fit, on threads."""
    source = source_of(run)
    rows = scores.in_rows(run.tables._replace(f_scale=scores.f_scale(run)))

    def on_block(fitter: Fitter, block: Block, places: Which) -> None:
        if not source.has_same_x(block, places):
            raise _Mismatch
        tables = rows.map(lambda table: table[places])
        with np.errstate(all="ignore"):
            work(Chunk(fitter, block, tables, numbers_of(places)), places)
        fitter.note_answer(block, tables.params)

    try:
        source.map(on_block, run.fallback)
    except _Mismatch:
        raise ValueError(f"{JOINED}. Or {CHANGED}" if source.is_doubted else CHANGED) from None


def sure_source_of(run: Run) -> Source:
    """For what would not otherwise find the costs again."""
    source = source_of(run)

    def check(chunk: Chunk, _: Which) -> None:
        chunk.fitted()

    if source.is_doubted:
        revisit(run, check)
    return source


def matrices(run: Run, fits: NDArray[np.intp], find: Callable[[Chunk], Array]) -> Array:
    """The (n, n) matrix that ``find`` gives for each of these fits."""
    found = np.empty((fits.size, *run.tables.cov.shape[-2:]))

    def work(chunk: Chunk, places: Which) -> None:
        found[places] = find(chunk)

    if fits.size:
        tables = scores.in_rows(run.tables).map(lambda table: table[fits])
        revisit(run._replace(tables=tables, source=source_of(run).select(fits)), work)
    return found


def curves(run: Run, find: Callable[[Chunk], list[Array]], parts: int = 1) -> list[Any]:
    """Each of the tables that ``find`` gives for a chunk, for all fits and shaped like y's curves.

    That is an array with the batch's dimensions in front, or a list if their lengths differ.
    """
    source, batch = source_of(run), run.tables.chisq.shape
    common, kind = source.common_shape, "dD"[source.problem.model.is_complex]
    size = math.prod(batch)
    wholes: list[Any] = [
        np.empty(size, object) if common is None else np.empty((size, *common), kind)
        for _ in range(parts)
    ]

    def work(chunk: Chunk, places: Which) -> None:
        shape = source.shape(int(numbers_of(places)[0])) if common is None else common
        for whole, rows in zip(wholes, find(chunk), strict=True):
            shaped = source.like_y(rows if math.prod(shape) else rows[:, :0], shape)
            if common is None:
                for place, curve in zip(numbers_of(places), shaped, strict=True):
                    whole[place] = curve
            else:
                whole[places] = shaped

    revisit(run, work)
    if common is None:
        return [whole.reshape(batch).tolist() for whole in wholes]
    return [whole.reshape(batch + common) for whole in wholes]


def residuals(run: Run) -> Any:
    return curves(run, lambda chunk: [np.where(chunk.kept, chunk.fitted()[1], np.nan)])[0]


def r_squared(run: Run) -> Array:
    found = np.empty(run.tables.chisq.size)
    parts = 1 + source_of(run).problem.model.is_complex

    def work(chunk: Chunk, places: Which) -> None:
        y, kept = chunk.block.y, chunk.kept
        if chunk.block.weights is not None:
            kept = kept & (chunk.block.weights != 0)
        misfit = np.square(np.where(kept, chunk.fitted()[0] - y, 0)).sum(axis=1)
        if y.shape[1] % parts == 0:  # the real and the imaginary parts each have their mean
            y, kept = y.reshape(len(y), parts, -1), kept.reshape(len(y), parts, -1)
        mean = np.where(kept, y, 0).sum(axis=-1, keepdims=True) / kept.sum(axis=-1, keepdims=True)
        total = np.square(np.where(kept, y - mean, 0)).reshape(len(y), -1).sum(axis=1)
        found[places] = np.where(total > 0, 1 - misfit / total, np.nan)

    revisit(run, work)
    return found.reshape(run.tables.chisq.shape)
