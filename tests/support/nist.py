"""NIST's 27 reference data sets for nonlinear regression."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from support.data import data_path


def _saturation(x, b1, b2):
    return b1 * (1 - np.exp(-b2 * x))


def _chwirut(x, b1, b2, b3):
    return np.exp(-b1 * x) / (b2 + b3 * x)


def _enso(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    angle = 2 * np.pi * x
    annual = b2 * np.cos(angle / 12) + b3 * np.sin(angle / 12)
    second = b5 * np.cos(angle / b4) + b6 * np.sin(angle / b4)
    third = b8 * np.cos(angle / b7) + b9 * np.sin(angle / b7)
    return b1 + annual + second + third


def _gauss(x, b1, b2, b3, b4, b5, b6, b7, b8):
    first = b3 * np.exp(-((x - b4) ** 2) / b5**2)
    second = b6 * np.exp(-((x - b7) ** 2) / b8**2)
    return b1 * np.exp(-b2 * x) + first + second


def _cubic_ratio(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + b2 * x + b3 * x**2 + b4 * x**3) / (1 + b5 * x + b6 * x**2 + b7 * x**3)


def _lanczos(x, b1, b2, b3, b4, b5, b6):
    return b1 * np.exp(-b2 * x) + b3 * np.exp(-b4 * x) + b5 * np.exp(-b6 * x)


_MODELS = {
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "ENSO": _enso,
    "Eckerle4": lambda x, b1, b2, b3: (b1 / b2) * np.exp(-0.5 * ((x - b3) / b2) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubic_ratio,
    "Kirby2": lambda x, b1, b2, b3, b4, b5: (b1 + b2 * x + b3 * x**2) / (1 + b4 * x + b5 * x**2),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
    "MGH10": lambda x, b1, b2, b3: b1 * np.exp(b2 / (x + b3)),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * np.exp(-x * b4) + b3 * np.exp(-x * b5),
    "Misra1a": _saturation,
    "Misra1b": lambda x, b1, b2: b1 * (1 - (1 + b2 * x / 2) ** -2),
    "Misra1c": lambda x, b1, b2: b1 * (1 - (1 + 2 * b2 * x) ** -0.5),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Nelson": lambda x, b1, b2, b3: b1 - b2 * x[0] * np.exp(-b3 * x[1]),
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + np.exp(b2 - b3 * x)),
    "Rat43": lambda x, b1, b2, b3, b4: b1 / (1 + np.exp(b2 - b3 * x)) ** (1 / b4),
    "Roszman1": lambda x, b1, b2, b3, b4: b1 - b2 * x - np.arctan(b3 / (x - b4)) / np.pi,
    "Thurber": _cubic_ratio,
}
NAMES = tuple(_MODELS)


@dataclass(frozen=True, eq=False)
class Dataset:
    """For Nelson, x has shape (2, m) and y is the logarithm that the model describes."""

    name: str
    model: Callable  # model(x, b1, b2, ...), which may warn of overflow far from the answer
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray  # (2, n): the far start, then the near one
    params: np.ndarray  # these three are certified
    stderr: np.ndarray
    rss: float

    def residual(self, b):
        with np.errstate(all="ignore"):
            return self.model(self.x, *b) - self.y

    def jacobian(self, b):
        """By complex steps, which are exact to rounding."""
        step = 1e-40
        moved = np.asarray(b) + 1j * step * np.eye(len(b))
        with np.errstate(all="ignore"):
            return np.column_stack([self.model(self.x, *point).imag / step for point in moved])


@functools.cache
def load(name):
    """The data set, with read-only arrays. Skips the test if its file is absent."""
    text = data_path("nist", f"{name}.dat").read_text()
    table = np.array([row.split() for row in re.findall(r"^\s*b\d+ *=(.*)$", text, re.M)], float)
    rss = float(re.search(r"Residual Sum of Squares:\s*(\S+)", text)[1])
    first, last = map(int, re.search(r"Data\s+\(lines\s+(\d+) to\s+(\d+)\)", text).groups())
    y, *x = np.loadtxt(text.splitlines()[first - 1 : last]).T
    x, y = (x, np.log(y)) if name == "Nelson" else (x[0], y)
    arrays = [np.array(a, order="C") for a in (x, y, table.T[:2], table.T[2], table.T[3])]
    for array in arrays:
        array.flags.writeable = False
    return Dataset(name, _MODELS[name], *arrays, rss)
