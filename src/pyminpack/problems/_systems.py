"""The systems of equations, E1 to E14."""

import math

import numpy as np

from pyminpack._validate import Array
from pyminpack.problems._formulas import Formulas

_ROOT_5, _ROOT_10 = math.sqrt(5), math.sqrt(10)


class Rosenbrock(Formulas):
    name = "Rosenbrock"
    x0 = (-1.2, 1)

    def values(self, x: Array) -> Array:
        return np.array([1 - x[0], 10 * (x[1] - x[0] * x[0])])

    def jacobian(self, x: Array) -> Array:
        return np.array([[-1, 0], [-20 * x[0], 10]])


class PowellSingular(Formulas):
    name = "Powell singular"
    x0 = (3, -1, 0, 1)

    def values(self, x: Array) -> Array:
        a, b = x[1] - 2 * x[2], x[0] - x[3]
        return np.array([x[0] + 10 * x[1], _ROOT_5 * (x[2] - x[3]), a * a, _ROOT_10 * (b * b)])

    def jacobian(self, x: Array) -> Array:
        a, b = 2 * (x[1] - 2 * x[2]), 2 * _ROOT_10 * (x[0] - x[3])
        return np.array(
            [[1, 10, 0, 0], [0, 0, _ROOT_5, -_ROOT_5], [0, a, -2 * a, 0], [b, 0, 0, -b]]
        )


class PowellBadlyScaled(Formulas):
    name = "Powell badly scaled"
    x0 = (0, 1)

    def values(self, x: Array) -> Array:
        return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001])

    def jacobian(self, x: Array) -> Array:
        return np.array([1e4 * x[::-1], -np.exp(-x)])


class Wood(Formulas):
    name = "Wood"
    x0 = (-3, -1, -3, -1)

    def values(self, x: Array) -> Array:
        a, b = x[1] - x[0] * x[0], x[3] - x[2] * x[2]
        return np.array(
            [
                -200 * x[0] * a - (1 - x[0]),
                200 * a + 20.2 * (x[1] - 1) + 19.8 * (x[3] - 1),
                -180 * x[2] * b - (1 - x[2]),
                180 * b + 20.2 * (x[3] - 1) + 19.8 * (x[1] - 1),
            ]
        )

    def jacobian(self, x: Array) -> Array:
        return np.array(
            [
                [1 - 200 * (x[1] - 3 * x[0] * x[0]), -200 * x[0], 0, 0],
                [-400 * x[0], 220.2, 0, 19.8],
                [0, 0, 1 - 180 * (x[3] - 3 * x[2] * x[2]), -180 * x[2]],
                [0, 19.8, -360 * x[2], 200.2],
            ]
        )


class HelicalValley(Formulas):
    name = "Helical valley"
    x0 = (-1, 0, 0)

    def values(self, x: Array) -> Array:
        # Not arctan2, which is a whole turn away from this in the third quadrant.
        if x[0] == 0:
            turns = math.copysign(0.25, x[1])
        else:
            turns = math.atan(x[1] / x[0]) / math.tau + (0.5 if x[0] < 0 else 0)
        radius = np.sqrt(x[0] * x[0] + x[1] * x[1])
        return np.array([10 * (x[2] - 10 * turns), 10 * (radius - 1), x[2]])

    def jacobian(self, x: Array) -> Array:
        square = x[0] * x[0] + x[1] * x[1]
        around, outward = 100 * x / (math.tau * square), 10 * x / np.sqrt(square)
        return np.array([[around[1], -around[0], 10], [outward[0], outward[1], 0], [0, 0, 1]])


class WatsonPolynomial(Formulas):
    """The misfit of a polynomial to s' = s**2 + 1 at 29 points, on which E6 and L11 are built."""

    name = "Watson"
    default_n = 6
    least_n = 2

    def __init__(self, m: int, n: int) -> None:
        super().__init__(m, n)
        self.powers = np.vander(np.arange(1, 30) / 29, n, increasing=True)
        self.slopes = (self.j - 1) * np.roll(self.powers, 1, axis=1)

    def start(self) -> Array:
        return np.zeros(self.n)

    def polynomial(self, x: Array) -> Array:
        s: Array = (self.powers * x).sum(axis=1)
        return s

    def misfit(self, x: Array) -> Array:
        r: Array = (self.slopes * x).sum(axis=1) - self.polynomial(x) ** 2 - 1
        return r

    def gradients(self, x: Array) -> Array:
        return self.slopes - 2 * self.polynomial(x)[:, None] * self.powers


class WatsonGradient(WatsonPolynomial):
    def values(self, x: Array) -> Array:
        f: Array = (self.gradients(x) * self.misfit(x)[:, None]).sum(axis=0)
        q = x[1] - x[0] * x[0] - 1
        f[:2] += x[0] * (1 - 2 * q), q
        return f

    def jacobian(self, x: Array) -> Array:
        return self.hessian(x, self.misfit(x))

    def hessian(self, x: Array, misfit: Array) -> Array:
        g, t = self.gradients(x)[:, None], self.powers[:, None]
        curvature = 2 * misfit[:, None, None] * (t * t.swapaxes(1, 2))
        matrix: Array = (g * g.swapaxes(1, 2) - curvature).sum(axis=0)
        matrix[:2, :2] += [[6 * x[0] * x[0] - 2 * x[1] + 3, -2 * x[0]], [-2 * x[0], 1]]
        return matrix


class Chebyquad(Formulas):
    name = "Chebyquad"
    default_n = 5

    def start(self) -> Array:
        return self.j / (self.n + 1)

    def _polynomials(self, z: Array) -> Array:
        """T_0 to T_m, by the recurrence: a scaled start is outside the cosine form's domain."""
        t = [np.ones_like(z), z]
        for _ in range(1, self.m):
            t.append(2 * z * t[-1] - t[-2])
        return np.array(t)

    def values(self, x: Array) -> Array:
        f: Array = self._polynomials(2 * x - 1)[1:].sum(axis=1) / self.n
        f[1::2] += 1 / (self.i[1::2] ** 2 - 1)
        return f

    def jacobian(self, x: Array) -> Array:
        z = 2 * x - 1
        slopes = [np.zeros_like(z), np.ones_like(z)]
        for t in self._polynomials(z)[1:-1]:
            slopes.append(2 * t + 2 * z * slopes[-1] - slopes[-2])
        return 2 / self.n * np.array(slopes[1:])


class BrownAlmostLinear(Formulas):
    name = "Brown almost-linear"

    def start(self) -> Array:
        return np.full(self.n, 0.5)

    def values(self, x: Array) -> Array:
        f: Array = x + (x.sum() - (self.n + 1))
        f[-1] = x.prod() - 1
        return f

    def jacobian(self, x: Array) -> Array:
        identity = np.eye(self.n)
        matrix = identity + 1
        matrix[-1] = np.where(identity, 1, x).prod(axis=1)
        return matrix


class _OnGrid(Formulas):
    """Two forms of u'' = (u + t + 1)**3 / 2 with u(0) = u(1) = 0."""

    def __init__(self, m: int, n: int) -> None:
        super().__init__(m, n)
        self.h = 1 / (n + 1)
        self.t = self.j * self.h

    def start(self) -> Array:
        f: Array = self.t * (self.t - 1)
        return f


def _neighbours(x: Array) -> tuple[Array, Array]:
    padded = np.concatenate([[0.0], x, [0.0]])
    return padded[:-2], padded[2:]


class BoundaryValue(_OnGrid):
    name = "Discrete boundary value"

    def values(self, x: Array) -> Array:
        (left, right), u = _neighbours(x), x + self.t + 1
        return 2 * x - left - right + self.h * self.h * (u * u * u) / 2

    def jacobian(self, x: Array) -> Array:
        diagonal = 2 + 1.5 * (self.h * (x + self.t + 1)) ** 2
        return np.diag(diagonal) - np.eye(self.n, k=-1) - np.eye(self.n, k=1)


class IntegralEquation(_OnGrid):
    name = "Discrete integral equation"

    def _green(self) -> Array:
        products = np.outer(self.t, 1 - self.t)
        matrix: Array = np.minimum(products, products.T)
        return matrix

    def values(self, x: Array) -> Array:
        u = x + self.t + 1
        f: Array = x + self.h / 2 * (self._green() * (u * u * u)).sum(axis=1)
        return f

    def jacobian(self, x: Array) -> Array:
        return np.eye(self.n) + 1.5 * self.h * (x + self.t + 1) ** 2 * self._green()


class Trigonometric(Formulas):
    name = "Trigonometric"

    def start(self) -> Array:
        return np.full(self.n, 1 / self.n)

    def values(self, x: Array) -> Array:
        cosines = np.cos(x)
        f: Array = self.n - cosines.sum() + self.i * (1 - cosines) - np.sin(x)
        return f

    def jacobian(self, x: Array) -> Array:
        sines = np.sin(x)
        return np.where(np.eye(self.n), (self.i + 1) * sines - np.cos(x), sines)


class VariablyDimensioned(Formulas):
    name = "Variably dimensioned"

    def start(self) -> Array:
        return 1 - self.j / self.n

    def moment(self, x: Array) -> float:
        return float((self.j * (x - 1)).sum())

    def values(self, x: Array) -> Array:
        s = self.moment(x)
        return x - 1 + self.i * (s * (1 + 2 * s * s))

    def jacobian(self, x: Array) -> Array:
        s = self.moment(x)
        return np.eye(self.n) + np.outer(self.i, self.j) * (1 + 6 * s * s)


class _Broyden(Formulas):
    def start(self) -> Array:
        return np.full(self.n, -1.0)


class BroydenTridiagonal(_Broyden):
    name = "Broyden tridiagonal"

    def values(self, x: Array) -> Array:
        left, right = _neighbours(x)
        return (3 - 2 * x) * x - left - 2 * right + 1

    def jacobian(self, x: Array) -> Array:
        return np.diag(3 - 4 * x) - np.eye(self.n, k=-1) - 2 * np.eye(self.n, k=1)


class BroydenBanded(_Broyden):
    name = "Broyden banded"

    def _off_diagonal(self, entries: Array) -> Array:
        above = self.j - self.i[:, None]
        return np.where((above >= -5) & (above <= 1) & (above != 0), entries, 0)

    def values(self, x: Array) -> Array:
        f: Array = x * (2 + 5 * x * x) + 1 - self._off_diagonal(x * (1 + x)).sum(axis=1)
        return f

    def jacobian(self, x: Array) -> Array:
        return np.diag(2 + 15 * x * x) - self._off_diagonal(1 + 2 * x)


SYSTEMS: tuple[type[Formulas], ...] = (
    Rosenbrock, PowellSingular, PowellBadlyScaled, Wood, HelicalValley, WatsonGradient, Chebyquad,
    BrownAlmostLinear, BoundaryValue, IntegralEquation, Trigonometric, VariablyDimensioned,
    BroydenTridiagonal, BroydenBanded,
)  # fmt: skip
