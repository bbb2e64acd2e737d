"""The text that ``print`` shows for one fit."""

import itertools
import math

from pyminpack._input.settings import LOSSES
from pyminpack._results.fit_result import FitResult

_STRONG_CORRELATION = 0.99


def report(fit: FitResult) -> str:
    lines = [fit.message]
    if fit.nfev:
        loss = LOSSES[fit._settings.loss]
        cost = {"linear": "chisq", "poisson": "deviance"}.get(loss, f"{loss} cost")
        lines.append(
            f"{cost} {fit.chisq:.6g}, {fit.dof} degrees of freedom, {fit.nfev} evaluations"
        )
        width = max(map(len, fit.names))
        lines += [f"  {name:{width}} = {_estimate(fit, j)}" for j, name in enumerate(fit.names)]
    if fit.success:
        lines += [f"Warning: {warning}." for warning in _warnings(fit)]
    return "\n".join(lines)


def _estimate(fit: FitResult, j: int) -> str:
    value, error = float(fit.params[j]), float(fit.stderr[j])
    if fit.fixed[j] or fit.at_bound[j]:
        return f"{value:.6g} ({'fixed' if fit.fixed[j] else 'on a bound'})"
    if math.isnan(error):
        return f"{value:.6g}"
    if not 0 < error < math.inf:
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


def _warnings(fit: FitResult) -> list[str]:
    names, found = fit.names, []
    for j, name in enumerate(names):
        if fit.at_bound[j]:
            found.append(f"{name} ended on a bound, and the other errors take it as fixed")
        elif fit.undetermined[j]:
            found.append(f"the data do not determine {name}")
    if fit.dof == 0 and fit._settings.estimates_noise:
        found.append("with no degree of freedom, the noise cannot be estimated")
    correlation = fit.correlation
    pairs = [
        (i, j)
        for i, j in itertools.combinations(range(len(names)), 2)
        if abs(correlation[i, j]) >= _STRONG_CORRELATION
    ]
    pairs.sort(key=lambda pair: -abs(correlation[pair]))
    return found + [
        f"{names[i]} and {names[j]} are correlated at {correlation[i, j]:.4f}" for i, j in pairs[:3]
    ]
