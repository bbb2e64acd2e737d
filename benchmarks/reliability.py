"""How often a fit is right, wrong and says so, or wrong in silence: ours and SciPy's.

    python benchmarks/reliability.py [--curves 40] [--seed 0]

Prints the table of docs/reliability.md. Nothing is timed.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from families import FAMILIES, Array, Curve, curves
from scipy.optimize import curve_fit

import pyminpack as mp

OUTCOMES = ("Right", "Another minimum", "Wrong, and says so", "False alarm", "Wrong in silence")


class Answer(NamedTuple):
    params: Array
    stderr: Array
    success: bool
    undetermined: bool


def ours(**options: Any) -> Callable[[Curve, Array], Answer]:
    def run(curve: Curve, start: Array) -> Answer:
        fit = mp.fit(curve.model, curve.x, curve.y, start, **options)
        return Answer(fit.params, fit.stderr, fit.success, bool(fit.undetermined.any()))

    return run


def scipys(curve: Curve, start: Array) -> Answer:
    """An exception, or a covariance that is not finite, counts as saying so."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            params, cov = curve_fit(curve.model, curve.x, curve.y, start)
            return Answer(params, np.sqrt(np.diag(cov)), bool(np.isfinite(cov).all()), False)
    except RuntimeError:
        return Answer(start, start * np.nan, False, False)


FITTERS = {
    "`fit`": ours(),
    '`fit`, `jac="exact"`': ours(jac="exact"),
    "`fit`, `refine=False`": ours(refine=False),
    "`curve_fit`": scipys,
}


def outcome(curve: Curve, answer: Answer) -> str:
    right, other, honest, alarm, silent = OUTCOMES
    if curve.is_right(answer.params):
        return right if answer.success else alarm
    if not answer.success:
        return honest
    return silent if curve.is_false_success(answer) else other


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=40, help="of each family")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    drawn = [curve for name in FAMILIES for curve in curves(name, options.curves, options.seed)]

    print(f"{len(drawn)} curves of {len(FAMILIES)} families\n")
    print("| Start | Fitter | " + " | ".join(OUTCOMES) + " | Right, with errors off by 5% |")
    print("|---|---|" + "--:|" * (len(OUTCOMES) + 1))
    for label in ("Near", "Ones"):
        for name, fitter in FITTERS.items():
            tally: Counter[str] = Counter()
            for curve in drawn:
                answer = fitter(curve, curve.near if label == "Near" else np.ones(curve.near.size))
                found = outcome(curve, answer)
                tally[found] += 1
                # From afar, a fit may reach the same curve with its peaks in the other order.
                if found == OUTCOMES[0] and label == "Near":
                    tally["errors"] += not np.allclose(answer.stderr, curve.stderr, 0.05, 0)
            counts = [str(tally[key]) for key in OUTCOMES]
            errors = str(tally["errors"]) if label == "Near" else ""
            print("| " + " | ".join([label, name, *counts, errors]) + " |")


if __name__ == "__main__":
    main()
