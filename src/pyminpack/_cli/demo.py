"""Solve the examples of MINPACK's manual, compare with the original, and fit 100,000 curves.

The exit code is 1 if any result differs from that of Argonne's own code.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import pyminpack as mp

_OUTPUTS = ("x", "fvec", "fjac", "r", "qtf", "diag", "info", "nfev", "njev")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo has no arguments."""


def run(arguments: argparse.Namespace) -> int:
    try:
        mp.kernels.dpmpar(1, library="reference")
        compare = True
    except ValueError as error:
        print(f"Nothing is compared with the original. {error}.\n")
        compare = False
    verdicts = [*_manual_examples(compare), _many_fits(compare)]
    if not all(verdicts):
        print("\nSome bits DIFFER from the reference's.")
        return 1
    if compare:
        print("\nAll bits equal the reference's.")
    return 0


def _verdict(same: bool) -> str:
    return "; the reference's bits" if same else "; DIFFERENT from the reference"


def _manual_examples(compare: bool) -> list[bool]:
    chain, bard = mp.problems.equations("E13", 9), mp.problems.least_squares("L8")
    examples: dict[str, list[tuple[Callable[..., mp.Result], tuple[Any, ...]]]] = {
        "Nine tridiagonal equations": [
            (mp.hybrd1, (chain.fun, chain.x0)),
            (mp.hybrj1, (chain.fun, chain.jac, chain.x0)),
        ],
        "Bard's least-squares problem": [
            (mp.lmstr1, (bard.fun, bard.jac_row, bard.x0)),
            (mp.lmder1, (bard.fun, bard.jac, bard.x0)),
            (mp.lmdif1, (bard.fun, bard.x0)),
        ],
    }
    verdicts = []
    for title, solves in examples.items():
        print(title)
        for driver, problem in solves:
            ours = driver(*problem)
            line = f"  {driver.__name__}: info {ours.info}, norm {ours.fnorm:.7g}"
            if compare:
                theirs = driver(*problem, library="reference")
                verdicts.append(
                    all(_bytes(ours, name) == _bytes(theirs, name) for name in _OUTPUTS)
                )
                line += _verdict(verdicts[-1])
            print(line, "    x = " + " ".join(f"{value:.7g}" for value in ours.x), sep="\n")
    return verdicts


def _bytes(result: object, name: str) -> bytes:
    return np.asarray(getattr(result, name)).tobytes()


def _peak(x: Any, a: Any, mu: Any, s: Any, c: Any) -> Any:
    return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c


def _many_fits(compare: bool) -> bool:
    count, x, start = 100_000, np.linspace(-5, 5, 64), (2.5, 0, 1.2, 0.8)
    rng = np.random.default_rng(0)
    truth = rng.uniform((2, -1, 0.7, 1), (4, 1, 1.3, 1), (count, 4))
    y = _peak(x, *truth.T[..., None]) + rng.normal(0, 0.1, (count, x.size))
    fit_many = mp.fit_many
    began = time.perf_counter()
    fits = fit_many(_peak, x, y, start)
    seconds = time.perf_counter() - began
    print(f"\nGaussian peaks of 64 points: {fits}")
    print(f"  {seconds:.2f} s, or {count / seconds:,.0f} fits a second")
    if not compare:
        return True

    def alone(curve: int) -> bytes:
        return _bytes(mp.lmdif(lambda p: _peak(x, *p) - y[curve], start, library="reference"), "x")

    sample = range(0, count, 1000)
    same = all(fits.params[curve].tobytes() == alone(curve) for curve in sample)
    print(f"  {len(sample)} of them fitted again by lmdif{_verdict(same)}")
    return same
