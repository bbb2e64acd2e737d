"""Inputs for the kernels that take no callback: random ones, and ones aimed at a branch."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyminpack._validate import Array
from pyminpack.conformance._suite.draw import Draw, nudge

Inputs = dict[str, Any]
Family = Iterator[tuple[str, Inputs]]

NAN, INF = math.nan, math.inf
# Where enorm starts to scale; the upper limit is divided by n.
_DWARF, _GIANT = 3.834e-20, 1.304e19


def _enorm(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    return {"n": m, "x": draw.of(texture, m)}


def _qrfac(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    if m < 10 and draw.integer(0, 3) == 0:
        m, n = n, m
    return {"m": m, "n": n, "a": draw.of(texture, m, n), "pivot": draw.integer(0, 2) > 0}


def _qform(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    if m < 10 and draw.integer(0, 3) == 0:
        m, n = n, m
    q = draw.of(texture, m, min(m, n))
    if texture == "plain":
        q += 2 * np.eye(*q.shape)
    return {"m": m, "n": n, "q": q}


def _scales(draw: Draw, texture: str, n: int) -> Array:
    diag = np.abs(draw.of(texture, n))
    return diag + 0.5 if texture == "plain" else np.where(diag == 0, 1.0, diag)


def _triangle(draw: Draw, texture: str, n: int) -> Array:
    """Full: what lies below the diagonal must be ignored."""
    return draw.of(texture, n, n) + (2 * np.eye(n) if texture == "plain" else 0)


def _radius(draw: Draw, texture: str) -> float:
    if texture == "grid":
        return draw.choice((0.25, 0.5, 1.0, 2.0, 5.0))
    return draw.magnitude(-30, 30) if texture in ("graded", "extreme") else draw.magnitude(-5, 1)


def _qrsolv(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    r, ipvt = _triangle(draw, texture, n), draw.permutation(n)
    return {"n": n, "r": r, "ipvt": ipvt, "diag": draw.of(texture, n), "qtb": draw.of(texture, n)}


def _lmpar(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    par = draw.choice((0.0, 0.0, draw.magnitude(-12, 12)))
    changes = {"diag": _scales(draw, texture, n), "delta": _radius(draw, texture), "par": par}
    return _qrsolv(draw, texture, m, n) | changes


def _dogleg(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    r = _triangle(draw, texture, n)[np.triu_indices(n)]
    diag, qtb = _scales(draw, texture, n), draw.of(texture, n)
    return {"n": n, "r": r, "diag": diag, "qtb": qtb, "delta": _radius(draw, texture)}


def _r1updt(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    s = draw.of(texture, n * (2 * m - n + 1) // 2)
    return {"m": m, "n": n, "s": s, "u": draw.of(texture, m), "v": draw.of(texture, n)}


def _r1mpyq(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    m = draw.choice((1, m, m))
    v, w = 2 * draw.of(texture, 2, n) if texture == "plain" else draw.of(texture, 2, n)
    return {"m": m, "n": n, "a": draw.of(texture, m, n), "v": v, "w": w}


def _rwupdt(draw: Draw, texture: str, m: int, n: int) -> Inputs:
    w, b, alpha = draw.of(texture, 3, n)
    return {"n": n, "r": draw.of(texture, n, n), "w": w, "b": b, "alpha": alpha[0]}


RANDOM: dict[str, Callable[[Draw, str, int, int], Inputs]] = {
    "enorm": _enorm,
    "qform": _qform,
    "qrsolv": _qrsolv,
    "r1mpyq": _r1mpyq,
    "rwupdt": _rwupdt,
    "r1updt": _r1updt,
    "qrfac": _qrfac,
    "dogleg": _dogleg,
    "lmpar": _lmpar,
}
_TEXTURES = {"plain": 16, "grid": 24, "sparse": 10, "graded": 10, "extreme": 6}
# These two have the most paths.
_REPEATS = {"lmpar": 3, "dogleg": 2}


def random_cases(routine: str) -> Family:
    for texture, count in _TEXTURES.items():
        for k in range(count * _REPEATS.get(routine, 1)):
            draw = Draw(routine, texture, k)
            n = 1 + k % (3 if texture == "grid" else 5)
            yield texture, RANDOM[routine](draw, texture, n + draw.integer(0, 3), n)


def _enorm_edges() -> Iterator[tuple[str, Any]]:
    draw = Draw("enorm edges")
    for n in (2, 3, 5):
        for limit in (_DWARF, _GIANT / n):
            # The two ways of summing differ only in rounding, so it takes several tries to tell.
            for value in (limit, nudge(limit, -1), nudge(limit, 1)) * 5:
                yield (
                    "limit",
                    [value, *(limit * (1 + 0.5 * draw.plain(n - 1)))][:: draw.choice((1, -1))],
                )
    for exponent in (-1070, -600, -515, -70, -65, -33, 61, 64, 511, 600, 1020):
        for texture in ("plain", "plain", "grid"):
            yield "scaled", np.ldexp(draw.of(texture, 4), exponent)
    for _ in range(8):
        yield "mixed", [draw.magnitude(-36, -30), *np.ldexp(draw.plain(3), -65)]
    for x in ([], [0.0], [-0.0], [INF], [-INF, 1], [INF, INF], [1.7e308, 1.7e308], [1e-200, INF]):
        yield "special", x
    for x in ([NAN], [1, NAN], [NAN, 1], [1e-30, NAN], [NAN, 1e30], [1e30, NAN], [0, NAN, INF]):
        yield "nan", x


def _enorm_aimed() -> Family:
    for family, x in _enorm_edges():
        yield family, {"n": len(x), "x": x}


def _qrfac_aimed(epsilon: float) -> Family:
    # The third column's running norm falls to about where it is computed afresh. Whether it was
    # shows only in the choice of pivot, so the fourth is made its very close rival.
    draw = Draw("qrfac downdate")
    for k in range(48):
        left = math.sqrt(20 * epsilon * draw.number(0.95, 1.05))
        a = np.diag([4.0, 2.0, left, left * (1 + (1e-7 if k % 2 else -1e-7))])
        a[:2, 2] = 1, draw.number(1e-4, 1e-3)
        yield "downdate", {"m": 4, "n": 4, "a": a, "pivot": True}
    for k in range(24):
        m, n = 5 + k % 2, 4 + k % 3
        a = draw.plain(m, 1) * draw.plain(1, n)
        for _ in range(3):
            a += draw.plain(m, 1) * draw.plain(1, n) * draw.magnitude(-56, -8)
        yield "deficient", {"m": m, "n": n, "a": a, "pivot": True}
    # With a pivot to choose, a NaN would reach a max.
    yield "nan", {"m": 2, "n": 1, "a": [1, NAN], "pivot": True}
    yield "nan", {"m": 1, "n": 2, "a": [0, NAN], "pivot": True}


def _step(r: Any, qtb: Any, delta: float, par: float | None = None) -> Inputs:
    """For dogleg, or with ``par`` for lmpar, with all scales 1."""
    n = len(qtb)
    inputs = {"n": n, "r": r, "diag": np.ones(n), "qtb": qtb, "delta": delta}
    return inputs if par is None else inputs | {"ipvt": np.arange(1, n + 1), "par": par}


def _lmpar_aimed() -> Family:
    # A step of 11 is exactly a tenth too long for a radius of 10, and one of 9 a tenth too short.
    for length in (11.0, nudge(11.0, 1), 10.995, 11.005):
        yield "tenth", _step([1.0], [length], 10.0, 0.0)
    for length in (9.0, 11.0, nudge(9.0, -1), nudge(11.0, 1)):
        for pivot in (4, 1):
            yield "tenth", _step([[pivot, 0], [0, 0]], [2 * length * pivot, 1], 10.0, pivot * pivot)
    # The gradient underflows, which leaves the damping no upper bound but the smallest number.
    for delta in (0.5, 0.01, 1e-9):
        for tiny, qtb in ((1e-170, 1e-170), (1e-162, 1e-163)):
            yield "underflow", _step([tiny], [qtb], delta, 0.0)
            yield "underflow", _step([[tiny, tiny], [0, 0]], [qtb, qtb], delta, 1.0)
    draw = Draw("lmpar slow")
    for k in range(60):
        n = 3 + k % 4
        sizes = np.ldexp(1.0, -draw.integer(2, 12) * np.arange(n, dtype=np.intc))
        r = np.triu(draw.plain(n, n)) * sizes[:, None]
        r[-1, -1] *= k % 3 > 0
        par = draw.choice((0.0, draw.magnitude(-40, 10)))
        yield "slow", _step(r, draw.plain(n), draw.magnitude(0, 30), par)


def _dogleg_aimed() -> Family:
    draw = Draw("dogleg edges")
    for k in range(12):
        # The Gauss-Newton step is exactly as long as the radius.
        a, b = draw.choice((1, 2, 4, 0.5)), draw.choice((8, 0.25, 16))
        yield "boundary", _step([a, 0, b], [3 * a, 4 * b], 5.0 if k else nudge(5.0, -1))
    yield "flat", _step([0.0], [1.0], 1.0)
    yield "flat", _step([0, 0, 0], [1, -3], 0.3)
    yield "flat", _step([1, 2, 0], [0, 3], 0.3)
    # The Gauss-Newton step overflows to a NaN, while the gradient stays finite.
    yield "nan", _step([1, 1, 1, 1e-300, 0, 1e-300], [1, 1e20, -1e20], 0.5)
    yield "nan", _step([1, 0, 1e-300], [1, 1e20], 0.5)


def _r1updt_aimed(huge: float) -> Family:
    # A cosine so small that its reciprocal would overflow is stored as 1.
    for steps in range(-2, 3):
        for small in (nudge(1 / huge, steps), (1 + 0.004 * steps) / huge):
            yield "tiny", {"m": 2, "n": 2, "s": [1, 2, 3], "u": [1, 1], "v": [1, small]}
            yield "tiny", {"m": 2, "n": 2, "s": [small, 2, 3], "u": [1, 1], "v": [0, 1]}


def _with_nan(routine: str, fields: str) -> Family:
    """A NaN in each place in turn, for the kernels that have no max or min."""
    base = RANDOM[routine](Draw(routine, "nan"), "plain", 2, 2) | (
        {"pivot": False} if routine == "qrfac" else {}
    )
    for name in fields.split():
        for place in range(np.size(base[name])):
            values = np.array(base[name], dtype=np.float64)
            values.flat[place] = NAN
            yield "nan", base | {name: values}


def aimed_cases(routine: str, epsilon: float, huge: float) -> Family:
    aimed = {
        "enorm": _enorm_aimed(),
        "qrfac": _qrfac_aimed(epsilon),
        "lmpar": _lmpar_aimed(),
        "dogleg": _dogleg_aimed(),
        "r1updt": _r1updt_aimed(huge),
    }
    yield from aimed.get(routine, ())
    # r1mpyq would use an unset cosine for a NaN in v or w.
    nan = {"qrfac": "a", "qform": "q", "qrsolv": "r diag", "rwupdt": "r w", "r1updt": "s u v"}
    yield from _with_nan(routine, (nan | {"r1mpyq": "a"}).get(routine, ""))
