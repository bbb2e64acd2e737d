"""One run through every entry point of an optimize module, ours or SciPy's.

As a script it serves a SciPy in another environment. That has no formulas, only tables of the
values that we saw: another NumPy's exp cannot matter, and a point that we never asked for is an
error. Only bytes and built-in types cross over.
"""

import pickle
import sys
import warnings

import numpy as np


def outcomes(optimize, entries, x0, y, model, slopes, **extra):
    """The solution's bytes and the flag, for each entry point with and without a Jacobian.

    ``model`` and ``slopes`` take and return the bytes of float64 arrays.
    """
    x0, y = np.frombuffer(x0), np.frombuffer(y)

    def values(p):
        return np.frombuffer(model(np.asarray(p).tobytes()))

    def fun(p):
        return values(p) - y

    def exact(p):
        return np.frombuffer(slopes(np.asarray(p).tobytes())).reshape(y.size, -1).copy()

    def curve_fit(jac, sigma):
        options = {"jac": jac and (lambda _, *p: jac(p)), "sigma": sigma, "full_output": True}
        try:
            found = optimize.curve_fit(lambda _, *p: values(p), None, y, x0, **options, **extra)
        except RuntimeError:
            return np.empty(0), -1
        return found[0], found[4]

    def unpack(result):
        return result.x, result.status

    calls = {
        "fsolve": lambda jac: optimize.fsolve(fun, x0.copy(), (), jac, True, **extra)[::2],
        "leastsq": lambda jac: optimize.leastsq(fun, x0.copy(), (), jac, True, **extra)[::4],
        "hybr": lambda jac: unpack(optimize.root(fun, x0.copy(), (), "hybr", jac, **extra)),
        "lm": lambda jac: unpack(optimize.root(fun, x0.copy(), (), "lm", jac, **extra)),
        "curve_fit": lambda jac: curve_fit(jac, None),
        "weighted": lambda jac: curve_fit(jac, np.arange(3.0, y.size + 3)),
        "least_squares": lambda jac: unpack(
            optimize.least_squares(fun, x0.copy(), jac or "2-point", method="lm", **extra)
        ),
    }
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for entry in entries:
            for kind, jac in (("differences", None), ("jacobian", exact)):
                x, flag = calls[entry](jac)
                found[entry, kind] = (x.tobytes(), int(flag))
    return found


def serve():
    import scipy.optimize

    answer = scipy.__version__
    while True:
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.flush()
        if not sys.stdin.buffer.peek():
            return
        entries, x0, y, model, slopes = pickle.load(sys.stdin.buffer)
        try:
            answer = outcomes(scipy.optimize, entries, x0, y, model.__getitem__, slopes.__getitem__)
        except KeyError:
            answer = "SciPy asked for a point that pyminpack did not"


if __name__ == "__main__":
    serve()
