"""The least-squares problems, L1 to L18."""

import numpy as np

from pyminpack._validate import Array
from pyminpack.problems import _observations as observed
from pyminpack.problems import _systems as systems
from pyminpack.problems._formulas import Formulas, columns


class _Linear(Formulas):
    default_n = 5
    default_m = 10
    free_m = True

    def start(self) -> Array:
        return np.ones(self.n)


class LinearFullRank(_Linear):
    name = "Linear, full rank"

    def values(self, x: Array) -> Array:
        f = np.full(self.m, -(2 * x.sum() / self.m + 1))
        f[: self.n] += x
        return f

    def jacobian(self, x: Array) -> Array:
        return np.eye(self.m, self.n) - 2 / self.m


class LinearRankOne(_Linear):
    name = "Linear, rank 1"

    def factors(self) -> tuple[Array, Array]:
        return self.i, self.j

    def values(self, x: Array) -> Array:
        left, right = self.factors()
        return left * float((right * x).sum()) - 1

    def jacobian(self, x: Array) -> Array:
        return np.outer(*self.factors())


class LinearZeroBorder(LinearRankOne):
    name = "Linear, rank 1, with zero columns and rows"

    def factors(self) -> tuple[Array, Array]:
        left, right = self.i - 1, self.j.copy()
        left[-1] = right[0] = right[-1] = 0
        return left, right


class Rosenbrock(systems.Rosenbrock):
    def values(self, x: Array) -> Array:
        return super().values(x)[[1, 0]]

    def jacobian(self, x: Array) -> Array:
        return super().jacobian(x)[[1, 0]]


class FreudensteinRoth(Formulas):
    name = "Freudenstein and Roth"
    x0 = (0.5, -2)

    def values(self, x: Array) -> Array:
        a, b = x
        return np.array([-13 + a + ((5 - b) * b - 2) * b, -29 + a + ((1 + b) * b - 14) * b])

    def jacobian(self, x: Array) -> Array:
        b = x[1]
        return np.array([[1, b * (10 - 3 * b) - 2], [1, b * (2 + 3 * b) - 14]])


class Bard(Formulas):
    name = "Bard"
    x0 = (1, 1, 1)
    default_m = 15

    def _terms(self, x: Array) -> tuple[Array, Array, Array]:
        v = 16 - self.i
        w = np.minimum(self.i, v)
        return v, w, v * x[1] + w * x[2]

    def values(self, x: Array) -> Array:
        f: Array = observed.BARD_Y - (x[0] + self.i / self._terms(x)[2])
        return f

    def jacobian(self, x: Array) -> Array:
        v, w, d = self._terms(x)
        return columns(-1, self.i * v / d**2, self.i * w / d**2)


class KowalikOsborne(Formulas):
    name = "Kowalik and Osborne"
    x0 = (0.25, 0.39, 0.415, 0.39)
    default_m = 11

    def _terms(self, x: Array) -> tuple[Array, Array]:
        u = observed.KOWALIK_U
        return u * (u + x[1]), u * (u + x[2]) + x[3]

    def values(self, x: Array) -> Array:
        p, d = self._terms(x)
        f: Array = observed.KOWALIK_Y - x[0] * p / d
        return f

    def jacobian(self, x: Array) -> Array:
        u, (p, d) = observed.KOWALIK_U, self._terms(x)
        return columns(-p / d, -x[0] * u / d, x[0] * u * p / d**2, x[0] * p / d**2)


class Meyer(Formulas):
    name = "Meyer"
    x0 = (0.02, 4000, 250)
    default_m = 16

    def _terms(self, x: Array) -> tuple[Array, Array]:
        d = 45 + 5 * self.i + x[2]
        return d, np.exp(x[1] / d)

    def values(self, x: Array) -> Array:
        f: Array = x[0] * self._terms(x)[1] - observed.MEYER_Y
        return f

    def jacobian(self, x: Array) -> Array:
        d, e = self._terms(x)
        return columns(e, x[0] * e / d, -x[0] * x[1] * e / d**2)


class Watson(systems.WatsonPolynomial):
    default_m = 31

    def values(self, x: Array) -> Array:
        return np.append(self.misfit(x), [x[0], x[1] - x[0] * x[0] - 1])

    def jacobian(self, x: Array) -> Array:
        last = np.eye(2, self.n)
        last[1, 0] = -2 * x[0]
        return np.vstack([self.gradients(x), last])


class Box(Formulas):
    name = "Box three-dimensional"
    x0 = (0, 10, 20)
    default_m = 10
    free_m = True

    def _terms(self, x: Array) -> tuple[Array, Array, Array, Array]:
        t = self.i / 10
        return t, np.exp(-t * x[0]), np.exp(-t * x[1]), np.exp(-self.i) - np.exp(-t)

    def values(self, x: Array) -> Array:
        _, a, b, c = self._terms(x)
        f: Array = a - b + c * x[2]
        return f

    def jacobian(self, x: Array) -> Array:
        t, a, b, c = self._terms(x)
        return columns(-t * a, t * b, c)


class JennrichSampson(Formulas):
    name = "Jennrich and Sampson"
    x0 = (0.3, 0.4)
    default_m = 10
    free_m = True

    def values(self, x: Array) -> Array:
        f: Array = 2 + 2 * self.i - np.exp(self.i * x[0]) - np.exp(self.i * x[1])
        return f

    def jacobian(self, x: Array) -> Array:
        matrix: Array = -self.i[:, None] * np.exp(np.outer(self.i, x))
        return matrix


class BrownDennis(Formulas):
    name = "Brown and Dennis"
    x0 = (25, 5, -5, -1)
    default_m = 20
    free_m = True

    def _terms(self, x: Array) -> tuple[Array, Array, Array]:
        t = self.i / 5
        return t, x[0] + t * x[1] - np.exp(t), x[2] + x[3] * np.sin(t) - np.cos(t)

    def values(self, x: Array) -> Array:
        _, a, b = self._terms(x)
        return a * a + b * b

    def jacobian(self, x: Array) -> Array:
        t, a, b = self._terms(x)
        return 2 * columns(a, a * t, b, b * np.sin(t))


class Chebyquad(systems.Chebyquad):
    default_n = 1
    default_m = 8
    free_m = True


class Osborne1(Formulas):
    name = "Osborne 1"
    x0 = (0.5, 1.5, -1, 0.01, 0.02)
    default_m = 33

    def _terms(self, x: Array) -> tuple[Array, Array, Array]:
        t = 10 * (self.i - 1)
        return t, np.exp(-t * x[3]), np.exp(-t * x[4])

    def values(self, x: Array) -> Array:
        _, a, b = self._terms(x)
        f: Array = observed.OSBORNE_1_Y - (x[0] + x[1] * a + x[2] * b)
        return f

    def jacobian(self, x: Array) -> Array:
        t, a, b = self._terms(x)
        return columns(-1, -a, -b, t * x[1] * a, t * x[2] * b)


class Osborne2(Formulas):
    name = "Osborne 2"
    x0 = (1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5)
    default_m = 65

    def _terms(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The times, the decay, and a column for each peak of distances and of shapes."""
        t = (self.i - 1) / 10
        d = t[:, None] - x[8:]
        return t, np.exp(-t * x[4]), d, np.exp(-x[5:8] * d**2)

    def values(self, x: Array) -> Array:
        _, a, _, b = self._terms(x)
        f: Array = observed.OSBORNE_2_Y - (x[0] * a + (x[1:4] * b).sum(axis=1))
        return f

    def jacobian(self, x: Array) -> Array:
        t, a, d, b = self._terms(x)
        peaks = x[1:4] * b
        return np.column_stack([-a, -b, t * x[0] * a, d**2 * peaks, -2 * x[5:8] * d * peaks])


SUMS_OF_SQUARES: tuple[type[Formulas], ...] = (
    LinearFullRank, LinearRankOne, LinearZeroBorder, Rosenbrock, systems.HelicalValley,
    systems.PowellSingular, FreudensteinRoth, Bard, KowalikOsborne, Meyer, Watson, Box,
    JennrichSampson, BrownDennis, Chebyquad, systems.BrownAlmostLinear, Osborne1, Osborne2,
)  # fmt: skip
