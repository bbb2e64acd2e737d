"""The partial derivatives of each function that works element by element.

At a kink the slopes on either side are averaged, as a central difference would, except that a value
on a limit of ``clip`` counts as inside. A step has the slope 0.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import pyminpack._tracing.voigt as voigt
from pyminpack._tracing.graph import Graph, Node
from pyminpack._tracing.terms import ComplexTerm, Operand, Term

# From the value and the arguments, the derivative by one argument. None means there is no rule.
_Rule: TypeAlias = Callable[..., Operand] | float | None

_LN2, _LN10, _ROOT_PI = math.log(2), math.log(10), math.sqrt(math.pi)
_ROOT_2, _ROOT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)


def _by_base(v: Term, base: Term, exponent: Term) -> Term:
    number = exponent.number()
    if number in (2, 3):
        return exponent * (base if number == 2 else base * base)
    return exponent * base.call("power", exponent - 1)


def _by_exponent(v: Term, base: Term, exponent: Term) -> Term:
    return v * (base + base.equals(0)).call("log")


def _wins(v: Term, a: Term, b: Term) -> Term:
    return a.equals(v) * (1 - 0.5 * a.equals(b))


def _sign(x: Term) -> Term:
    return (x > 0) - (x < 0)


def _sech_squared(v: Term, x: Term) -> Term:
    """1 - v*v would have no correct digit in the tails."""
    small = (-2 * x.apply("absolute")).exp()
    return 4 * small / ((1 + small) * (1 + small))


def _bessel(name: str, sign: float, scale: float = 0.5) -> tuple[_Rule, _Rule]:
    """By the argument, from the two neighbouring orders."""
    return None, lambda v, n, x: scale * ((n - 1).call(name, x) + sign * (n + 1).call(name, x))


def _gamma_density(v: Term, a: Term, x: Term) -> Term:
    return ((a - 1).call("xlogy", x) - x - a.call("gammaln")).exp()


def _beta_density(v: Term, a: Term, b: Term, x: Term) -> Term:
    return ((a - 1).call("xlogy", x) + (b - 1).call("xlog1py", -x) - a.call("betaln", b)).exp()


def _exprel(v: Term, x: Term) -> Term:
    series = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * (1 / 144))))
    return (x.apply("absolute") < 0.01).choose(series, (x.exp() - v) / x)


def _erfcx(v: Term, x: Term) -> Term:
    """Far out, the two terms of the formula cancel; the asymptotic series takes over."""
    t = 1 / (2 * x * x)
    series = (-2 / _ROOT_PI) * t * (1 - 3 * t * (1 - 5 * t * (1 - 7 * t)))
    return (x > 100).choose(series, 2 * x * v - 2 / _ROOT_PI)


_UNARY: dict[str, _Rule] = {
    **dict.fromkeys(["sign", "floor", "ceil", "trunc", "rint", "spacing"], 0),
    **dict.fromkeys(["deg2rad", "radians"], math.pi / 180),
    **dict.fromkeys(["rad2deg", "degrees"], 180 / math.pi),
    "negative": -1,
    "absolute": lambda v, x: _sign(x),
    "square": lambda v, x: 2 * x,
    "sqrt": lambda v, x: 0.5 / v,
    "cbrt": lambda v, x: (1 / 3) / (v * v),
    "exp": lambda v, x: v,
    "exp2": lambda v, x: _LN2 * v,
    "exp10": lambda v, x: _LN10 * v,
    "expm1": lambda v, x: x.exp(),
    "log": lambda v, x: 1 / x,
    "log2": lambda v, x: (1 / _LN2) / x,
    "log10": lambda v, x: (1 / _LN10) / x,
    "log1p": lambda v, x: 1 / (1 + x),
    "sin": lambda v, x: x.call("cos"),
    "cos": lambda v, x: -x.call("sin"),
    "tan": lambda v, x: 1 + v * v,
    "arcsin": lambda v, x: 1 / ((1 - x) * (1 + x)).sqrt(),
    "arccos": lambda v, x: -1 / ((1 - x) * (1 + x)).sqrt(),
    "arctan": lambda v, x: 1 / (1 + x * x),
    "sinh": lambda v, x: x.call("cosh"),
    "cosh": lambda v, x: x.call("sinh"),
    "tanh": _sech_squared,
    "arcsinh": lambda v, x: 1 / x.call("hypot", 1),
    "arccosh": lambda v, x: 1 / ((x - 1) * (x + 1)).sqrt(),
    "arctanh": lambda v, x: 1 / ((1 - x) * (1 + x)),
    # scipy.special
    "erf": lambda v, x: (2 / _ROOT_PI) * (-(x * x)).exp(),
    "erfc": lambda v, x: (-2 / _ROOT_PI) * (-(x * x)).exp(),
    "erfi": lambda v, x: (2 / _ROOT_PI) * (x * x).exp(),
    "erfcx": _erfcx,
    "erfinv": lambda v, x: (_ROOT_PI / 2) * (v * v).exp(),
    "erfcinv": lambda v, x: (-_ROOT_PI / 2) * (v * v).exp(),
    "dawsn": lambda v, x: 1 - 2 * x * v,
    "ndtr": lambda v, x: (-0.5 * (x * x)).exp() / _ROOT_2PI,
    "log_ndtr": lambda v, x: (2 / _ROOT_2PI) / (x / -_ROOT_2).call("erfcx"),
    "ndtri": lambda v, x: _ROOT_2PI * (0.5 * (v * v)).exp(),
    "expit": lambda v, x: v * (-x).call("expit"),
    "log_expit": lambda v, x: (-x).call("expit"),
    "logit": lambda v, x: 1 / (x * (1 - x)),
    "exprel": _exprel,
    "gamma": lambda v, x: v * x.call("psi"),
    "gammaln": lambda v, x: x.call("psi"),
    "loggamma": lambda v, x: x.call("psi"),
    "psi": lambda v, x: x.lift(2).call("_zeta", x),
    "exp1": lambda v, x: -(-x).exp() / x,
    "expi": lambda v, x: x.exp() / x,
    "j0": lambda v, x: -x.call("j1"),
    "j1": lambda v, x: x.equals(0).choose(0.5, x.call("j0") - v / x),
    "y0": lambda v, x: -x.call("y1"),
    "y1": lambda v, x: x.call("y0") - v / x,
    "i0": lambda v, x: x.call("i1"),
    "i1": lambda v, x: x.equals(0).choose(0.5, x.call("i0") - v / x),
    "i0e": lambda v, x: x.call("i1e") - _sign(x) * v,
    "i1e": lambda v, x: x.equals(0).choose(0.5, x.call("i0e") - v * (_sign(x) + 1 / x)),
    "k0": lambda v, x: -x.call("k1"),
    "k1": lambda v, x: -x.call("k0") - v / x,
    "k0e": lambda v, x: v - x.call("k1e"),
    "k1e": lambda v, x: v - x.call("k0e") - v / x,
}

_RULES: dict[str, tuple[_Rule, ...]] = {
    **{name: (rule,) for name, rule in _UNARY.items()},
    **dict.fromkeys(["add", "merge"], (1, 1)),
    **dict.fromkeys(["pow", "power", "float_power"], (_by_base, _by_exponent)),
    **dict.fromkeys(
        ["maximum", "minimum", "fmax", "fmin"], (_wins, lambda v, a, b: _wins(v, b, a))
    ),
    **dict.fromkeys(["remainder", "fmod"], (1, lambda v, a, b: ((v - a) / b).call("rint"))),
    "subtract": (1, -1),
    "multiply": (lambda v, a, b: b, lambda v, a, b: a),
    "divide": (lambda v, a, b: 1 / b, lambda v, a, b: v * -(1 / b)),
    "floor_divide": (0, 0),
    "heaviside": (0, lambda v, a, b: a.equals(0)),
    "copysign": (lambda v, a, b: _sign(a) * _sign(v), 0),
    "nextafter": (1, 0),
    "clip": (
        lambda v, x, low, high: x.equals(v),
        lambda v, x, low, high: (x < low) * (low < high),
        lambda v, x, low, high: 1 - x.equals(v) - (x < low) * (low < high),
    ),
    "hypot": (lambda v, a, b: a / v, lambda v, a, b: b / v),
    "arctan2": (lambda v, a, b: b / (a * a + b * b), lambda v, a, b: -a / (a * a + b * b)),
    "logaddexp": (lambda v, a, b: (a - v).exp(), lambda v, a, b: (b - v).exp()),
    "logaddexp2": (lambda v, a, b: (a - v).call("exp2"), lambda v, a, b: (b - v).call("exp2")),
    # scipy.special
    "xlogy": (lambda v, a, b: b.call("log"), lambda v, a, b: a / b),
    "xlog1py": (lambda v, a, b: b.call("log1p"), lambda v, a, b: a / (1 + b)),
    "beta": (
        lambda v, a, b: v * (a.call("psi") - (a + b).call("psi")),
        lambda v, a, b: v * (b.call("psi") - (a + b).call("psi")),
    ),
    "betaln": (
        lambda v, a, b: a.call("psi") - (a + b).call("psi"),
        lambda v, a, b: b.call("psi") - (a + b).call("psi"),
    ),
    "gammainc": (None, _gamma_density),
    "gammaincc": (None, lambda v, a, x: -_gamma_density(v, a, x)),
    "gammaincinv": (None, lambda v, a, y: 1 / _gamma_density(y, a, v)),
    "gammainccinv": (None, lambda v, a, y: -1 / _gamma_density(y, a, v)),
    "betainc": (None, None, _beta_density),
    "jv": _bessel("jv", -1),
    "yv": _bessel("yv", -1),
    "iv": _bessel("iv", 1),
    "kv": _bessel("kv", 1, -0.5),
    "voigt_profile": (voigt.by_x, voigt.by_sigma, voigt.by_gamma),
}


# The rules above hold for complex arguments of these functions too.
_ANALYTIC = """
add subtract multiply divide power square sqrt exp exp2 expm1 log log2 log10 log1p sin cos tan
arcsin arccos arctan sinh cosh arctanh erf erfc erfi dawsn gamma loggamma exp1 jv yv iv kv
"""
_COMPLEX_RULES: dict[str, tuple[Any, ...]] = {
    **{name: _RULES[name] for name in _ANALYTIC.split()},
    "reciprocal": (lambda v, z: -(v * v),),
    "tanh": (lambda v, z: 1 - v * v,),
    "_lambertw": (lambda v, *_: (-v).call("exp") / (v + 1), None, None),
    "wofz": (voigt.of_faddeeva,),
    "erfcx": (lambda v, z: voigt.of_faddeeva(v, z * 1j) * 1j,),
    # The real part of the product with a tangent is the change in the length.
    "absolute": (lambda v, z: ComplexTerm(z.real, -z.imag) / v,),
}


def partial(graph: Graph, node: Node, i: int) -> Term | None:
    """The derivative of the node by its argument i: None if it is zero, NaN if there is no rule."""
    name, is_real = node.op, True
    if name == "call":
        ufunc, index = node.detail[0]
        name, is_real = ufunc.__name__, set(ufunc.types[index]) == set("d->")
    rule = _RULES[name][i] if is_real and name in _RULES else None
    value = Term(graph, node)
    if callable(rule):
        return value.lift(rule(value, *(Term(graph, arg) for arg in node.args)))
    return None if rule == 0 else value.lift(math.nan if rule is None else rule)


def complex_partial(name: str, i: int, value: ComplexTerm, args: list[ComplexTerm]) -> ComplexTerm:
    """The same, for a call of a complex loop."""
    rule = _COMPLEX_RULES[name][i] if name in _COMPLEX_RULES else None
    if rule is None:
        return value.lift(complex(math.nan, math.nan))
    return value.lift(rule(value, *args) if callable(rule) else rule)
