"""Seeded models that can be traced, each with its x, true parameters and a start."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Smooth in the parameters, and finite when those are near 1 and 0 <= t <= 4.
_SMOOTH = [
    "{a} * np.exp(-{t} / {b})",
    "{a} * np.exp(-(({t} - {b}) ** 2) / (2 * {c} ** 2))",
    "{a} / (1 + (({t} - {b}) / {c}) ** 2)",
    "{a} * np.sin({b} * {t} + {c})",
    "{a} * np.cos({t} * {b}) * np.exp(-0.3 * {t})",
    "{a} * {t} ** {b}",
    "{a} * {t} ** {b} / ({c} ** {b} + {t} ** {b})",
    "{a} * np.exp(-(({t} / {b}) ** {c}))",
    "{a} * np.tanh({t} - {b})",
    "{a} * np.log1p({b} ** 2 * {t})",
    "np.sqrt({a} ** 2 + {t}) * {b}",
    "({t} + {a} * {a}) ** 0.5",
    "({t} + 1 + {a} * {a}) ** -1",
    "{a} * ({t} - {b}) ** 3 / 9",
    "np.arctan2({t} + 0.5, {a})",
    "np.hypot({a}, {t} - {b})",
    "2.0 ** (-{a} * {t})",
    "np.exp(-{a}) * {t} + np.power({b}, 2)",
    "np.logaddexp({a} * {t}, {b})",
    "{a} * {t} / ({b} + {t})",
    "np.polyval([{a}, -{b}, {c}], {t} / 4)",
    "{a} * weights + {t}.max() * 0.1",
]
_KINKED = [
    "np.where({t} > {a}, {b} * ({t} - {a}), 0.0)",
    "np.where(({t} > 0.5) & ~({t} > 3 * {a}), np.sqrt({t} * {b}), -{c})",
    "np.clip({a} * {t}, 0.5, 2 * {b})",
    "np.maximum({a} - {t}, 0) ** 2",
    "abs({t} - {a}) * {b}",
    "({t} < 2 * {a}) * {b} * {t}",
]
_SPECIAL = [
    "{a} * special.erf(({t} - {b}) / {c})",
    "{a} * special.expit(3 * ({t} - {b}))",
    "{a} * special.j0({b} * {t})",
    "{a} * special.voigt_profile({t} - 2, {b} / 2, {c} / 3)",
    "special.gammaln({a} + {t})",
]

# Smooth near their true parameters, though not always between those and a start.
_BRANCHED = [
    "{a} * np.exp(-{t} / max(1e-15, {b}))",
    "min({a}, 1.0) * {t} + max({a}, {b})",
    "{t} ** max(1, {a})",
    "({a} * {t} if {a} > 1 else {t} * np.sqrt({a}))",
    "(np.sin({a} * {t}) if {a} < {b} else np.sin({b} * {t}) + {a} - {b})",
    "math.exp(-{a}) * {t} + float({b}) ** 2",
    "delayed({t}, {a}, {b})",
    "np.piecewise({t}, [{t} < 2 * {a}], [lambda s: {b} * s, lambda s: 2 * {a} * {b}])",
    "abs({a} / (1 + 1j * {t} * {b}))",
    "(np.exp(1j * {a} * {t}) / ({b} + 1j)).imag",
    "(({a} + 1j * {t}) ** {b}).real / 5",
    "np.convolve(weights, np.exp(-{t} / {a}))[: len({t})] / len({t})",
    "np.cumsum({t} ** {a}) / len({t})",
    "np.interp({t} - {a}, np.linspace(-2, 4, len({t})), np.sort(weights))",
]


def _delayed(t, lag, rate):
    y, late = np.zeros_like(t), t > lag
    if late.any():
        y[late] = 1 - np.exp(-rate * (t[late] - lag))
    return y


class Model(NamedTuple):
    function: Callable[..., Any]
    x: Any
    truth: np.ndarray
    start: np.ndarray
    source: str

    def curves(self, count, seed=0, noise=0.02):
        """Noisy curves of shape (count, m), with parameters scattered about the true ones."""
        rng = np.random.default_rng(seed)
        scattered = self.truth * rng.uniform(0.95, 1.05, (count, self.truth.size))
        y = np.array([self.function(self.x, *p) for p in scattered])
        return y + rng.normal(0, noise, y.shape)


def random_model(seed, *, smooth=False, special=False, branched=False):
    """A sum or product of up to three terms. ``special`` admits terms that need SciPy.

    With ``branched``, most have branches, masks, complex numbers or convolutions.
    """
    rng = np.random.default_rng(seed)
    templates = _SMOOTH + ([] if smooth else _KINKED) + (_SPECIAL if special else [])
    templates = templates + _BRANCHED * 6 if branched else templates
    layout = rng.choice(["vector", "vector", "tuple", "rows", "columns"])
    names, terms = [], []
    for _ in range(rng.integers(1, 4)):
        template = templates[rng.integers(len(templates))]
        fields = {"t": "u" if layout == "vector" else rng.choice(["u", "v"])}
        for field in "abc":
            if f"{{{field}}}" in template:
                if names and rng.random() < 0.15:
                    fields[field] = rng.choice(names)
                else:
                    names.append(fields.setdefault(field, f"p{len(names)}"))
        terms.append(template.format(**fields))

    signature = ", ".join(names)
    lines = [f"def model(x, {signature}):"]
    if rng.random() < 0.2:
        unpacked = rng.choice(["params", "np.array(params)"])
        lines = ["def model(x, *params):", f"{signature}, = {unpacked}"]
    lines.append(
        {"vector": "u = np.asarray(x)", "columns": "u, v = x[:, 0], x[:, 1]"}.get(
            layout, "u, v = x"
        )
    )
    if rng.random() < 0.3:
        lines += ["y = np.zeros_like(u)", *(f"y += {term}" for term in terms), "return y"]
    else:
        joined = "".join(f"{rng.choice([' + ', ' + ', ' - ', ' * '])}({term})" for term in terms)
        lines.append(f"return {joined[3:]}")
    source = "\n    ".join(lines)

    m = len(names) + int(rng.choice([1, 2, 7, 13, 28, 45, 60, 130]))
    u, v = np.linspace(0, 4, m), rng.uniform(0, 4, m)
    layouts = {"vector": u, "tuple": (u, v), "rows": np.stack([u, v])}
    namespace = {"np": np, "math": math, "delayed": _delayed, "weights": rng.uniform(0, 1, m)}
    if special:
        import scipy.special

        namespace["special"] = scipy.special
    exec(source, namespace)
    truth = rng.uniform(0.7, 1.4, len(names))
    start = truth * rng.uniform(0.9, 1.1, len(names))
    x = layouts.get(layout, np.column_stack([u, v]))
    return Model(namespace["model"], x, truth, start, source)
