"""What a result says of itself, as text or as a table in a notebook."""

import html
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from pyminpack._input.settings import LOSSES
from pyminpack._results import scores
from pyminpack._results.messages import FIXED, ON_BOUND, UNDETERMINED, remarks
from pyminpack._running.fits import Run
from pyminpack._status import STATUSES
from pyminpack._validate import Array

_STRONG_CORRELATION = 0.99
_SPREAD = {"min": 0, "5%": 5, "median": 50, "95%": 95, "max": 100}
_ONE_HIT = "only one start of the search reached the best minimum{}, so a better one may exist"


class Report(NamedTuple):
    """Some lines, a table with a row for each parameter, and more lines."""

    head: list[str]
    columns: tuple[str, ...]  # the heads of a table of numbers; none for a row of "name = value"
    rows: list[tuple[str, ...]]
    foot: list[str]

    def text(self) -> str:
        width = max((len(row[0]) for row in self.rows), default=0)
        if self.columns and self.rows:
            table = [
                f"  {name:{width}}" + "".join(f"{cell:>12}" for cell in cells)
                for name, *cells in [("", *self.columns), *self.rows]
            ]
        else:
            table = [f"  {name:{width}} = {value}" for name, value in self.rows]
        return "\n".join([*self.head, *table, *self.foot])

    def html(self) -> str:
        def lines(texts: list[str]) -> str:
            joined = html.escape("\n".join(texts))
            return f'<p style="white-space: pre-wrap">{joined}</p>' if texts else ""

        def row(tag: str, cells: tuple[str, ...]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        heads = row("th", ("parameter", *(self.columns or ("value",))))
        body = "".join(row("td", cells) for cells in self.rows)
        table = f"<table><thead>{heads}</thead><tbody>{body}</tbody></table>" if body else ""
        # The classes keep a notebook from reading a name with dollar signs as a formula.
        inner = lines(self.head) + table + lines(self.foot)
        return f'<div class="tex2jax_ignore mathjax_ignore">{inner}</div>'


def of_fit(run: Run, message: str) -> Report:
    tables, head, rows = run.tables, [message], list[tuple[str, ...]]()
    if nfev := scores.count(tables, "nfev"):
        loss, dof = LOSSES[run.settings.loss], scores.count(tables, "dof")
        cost = {"linear": "chisq", "poisson": "deviance"}.get(loss, f"{loss} cost")
        head.append(f"{cost} {tables.chisq:.6g}, {dof} degrees of freedom, {nfev} evaluations")
        values = tables.params.tolist(), tables.stderr.tolist(), tables.marks.tolist()
        rows = list(zip(run.names, map(_estimate, *values), strict=True))
    warnings = _warnings(run) if scores.success(tables) else []
    return Report(head, (), rows, [f"Warning: {warning}." for warning in warnings])


def _estimate(value: float, error: float, mark: int) -> str:
    if mark in (FIXED, ON_BOUND):
        return f"{value:.6g} ({'fixed' if mark == FIXED else 'on a bound'})"
    if math.isnan(error):
        return f"{value:.6g}"
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.6g} ± {error:g}"
    return _to_the_error(value, error)


def _to_the_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place."""
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    size = math.floor(math.log10(max(abs(value), error)))
    if size - place > 14:
        return f"{value:.15g} ± {error:.2g}"
    if -4 <= size < 6:
        decimals = max(-place, 0)
        return f"{round(value, -place) + 0.0:.{decimals}f} ± {round(error, -place):.{decimals}f}"
    unit, decimals = 10.0 ** max(size, -300), max(size - place, 0)
    return f"({value / unit:.{decimals}f} ± {error / unit:.{decimals}f})e{max(size, -300)}"


def _warnings(run: Run) -> list[str]:
    names, tables, found = run.names, run.tables, []
    for name, mark in zip(names, tables.marks.tolist(), strict=True):
        if mark == ON_BOUND:
            found.append(f"{name} ended on a bound, and the other errors take it as fixed")
        elif mark == UNDETERMINED:
            found.append(f"the data do not determine {name}")
    if scores.count(tables, "dof") == 0 and run.settings.estimates_noise:
        found.append("with no degree of freedom, the noise cannot be estimated")
    found += remarks(tables.marks)
    if tables.hits == 1:
        found.append(_ONE_HIT.format(""))
    correlation = scores.correlation(tables)
    pairs = [
        (i, j)
        for i, j in itertools.combinations(range(len(names)), 2)
        if abs(correlation[i, j]) >= _STRONG_CORRELATION
    ]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    return found + [
        f"{names[i]} and {names[j]} are correlated at {correlation[i, j]:.4f}" for i, j in pairs[:3]
    ]


def of_outcomes(
    noun: str, engine: str, status: Any, names: tuple[str, ...], values: Array
) -> Report:
    """Counts by status, then the spread of each of the values over the successes."""
    total, success, rows = status.size, status <= 1, list[tuple[str, ...]]()
    head = [f"{total:,} {noun}{'' if total == 1 else 's'} ({engine} engine)"]
    tally = np.bincount(status.ravel(), minlength=len(STATUSES))
    head += [
        f"  {each.name:<16}{count:>{len(f'{total:,}')},}"
        for each, count in zip(STATUSES, tally.tolist(), strict=True)
        if count
    ]
    for j, name in enumerate(names if success.any() else ()):
        spread = np.percentile(values[..., j][success], list(_SPREAD.values()))
        rows.append((name, *(f"{value:.4g}" for value in spread)))
    return Report(head, tuple(_SPREAD), rows, [])


def of_fits(run: Run) -> Report:
    tables, warnings = scores.in_rows(run.tables), []
    for mark, words in (ON_BOUND, "is on a bound"), (UNDETERMINED, "is undetermined"):
        tally = np.count_nonzero(tables.marks == mark, axis=0).tolist()
        warnings += [
            f"{name} {words} in {count:,} of them"
            for name, count in zip(run.names, tally, strict=True)
            if count
        ]
    warnings += remarks(tables.marks)
    success = scores.success(tables)
    if lonely := np.count_nonzero(success & (tables.hits == 1)):
        warnings.append(_ONE_HIT.format(f" in {lonely:,} of the fits"))
    foot = [f"Warning: {warning}." for warning in warnings]
    if refined := np.count_nonzero(success & (scores.count(tables, "refined") != 0)):
        foot.append(f"MINPACK stopped short of the minimum in {refined:,}, which were refined.")
    status = scores.count(tables, "status")
    return of_outcomes("fit", run.engine, status, run.names, tables.params)._replace(foot=foot)
