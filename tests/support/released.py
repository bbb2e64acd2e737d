"""The things that the files in tests/released/data hold, and how they were made.

With a release installed, ``python -m support.released FOLDER`` writes them. The files name the
models below, so those must stay here under these names.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import pyminpack as mp

T = np.linspace(0, 10, 20)
START = [4.0, 1.0, 0.3]


def decay(t, height, tau, floor):
    return height * np.exp(-t / tau) + floor


def product(x, a, b, c):
    return a * b * x + c


def circle(x, radius):
    return [x[0] ** 2 + x[1] ** 2 - radius**2, x[0] - x[1]]


def curves(*batch):
    noise = 0.1 * np.sin(37.0 * np.arange(np.prod(batch, dtype=int) * T.size) ** 2)
    return decay(T, 5, 2, 0.5) + noise.reshape(*batch, T.size)


def dataset():
    import xarray as xr

    y = xr.DataArray(curves(2, 3), {"t": T, "row": ["a", "b"]}, ("row", "column", "t"))
    return mp.fit_many(decay, None, y, START, dim="t")


def lazy_fits():
    import dask.array as da

    y = da.from_array(curves(4), chunks=(2, -1))
    return mp.fit_many(decay, T, y, START, sigma=0.1, bounds={"tau": (0, 9)})


def stored():
    """Each thing by the name of its file."""
    bard, gappy, scale = mp.problems.least_squares("Bard"), curves(), 2.0
    gappy[3] = np.nan
    batch = mp.fit_many(decay, T, curves(2, 3), START)
    options = {"bounds": {"tau": (0, 1.8)}, "fixed": ["floor"], "nan_policy": "omit"}
    return {
        "lmdif": mp.lmdif(bard.fun, bard.x0, trace=True),
        "hybrd": mp.hybrd(circle, [1.0, 2.0], args=(2.0,)),
        "chkder": mp.chkder(lambda x: x**3, lambda x: np.diag(3 * x**2), [1.1, 2.3]),
        "fit": mp.fit(decay, T, curves(), START),
        "fit-options": mp.fit(decay, T, gappy, START, sigma=0.1 + T / 100, **options),
        "fit-robust": mp.fit(decay, T, curves(), START, loss="huber", f_scale=0.1),
        "fit-covariance": mp.fit(decay, T, curves(), START, sigma=0.01 * np.eye(T.size) + 0.001),
        "fit-redundant": mp.fit(product, T, curves(), [1.0, 2.0, 3.0]),
        "fit-compiled": mp.fit(mp.compile(decay), T, curves(), START, jac="exact"),
        "fit-lambda": mp.fit(lambda x, a, b: a + b * x, T, curves(), [1.0, 1.0]),
        "fit-of-batch": batch[1, 2],
        "fit-many": batch,
        "solve-many": mp.solve_many(circle, [1.0, 2.0], args=([2.0, 3.0],)),
        "compiled": mp.compile(decay),
        "compiled-closure": mp.compile(lambda x, a: scale * a * np.exp(-x)),
    }


def public_values(thing):
    """What a program can read from a result, as plain data."""
    names = [name for name in dir(thing) if not name.startswith("_") and name != "trace"]
    values = {name: getattr(thing, name) for name in names if not _raises(thing, name)}
    values = {name: value for name, value in values.items() if not callable(value)}
    if isinstance(thing, mp.FitResult) and not _raises(thing, "predict", ()):
        values["predict()"], values["band()"] = thing.predict(), np.array(thing.band())
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _raises(thing, name, arguments=None):
    try:
        found = getattr(thing, name)
        if arguments is not None:
            found(*arguments)
    except ValueError:
        return True
    return False


def write(folder):
    import json

    things = stored()
    for name, thing in {**things, "fit-many-lazy": lazy_fits()}.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, 4))
    sys.modules["cloudpickle"] = None
    by_our_pickler = pickle.dumps(things["compiled-closure"], 4)
    (folder / "compiled-closure-plain.pickle").write_bytes(by_our_pickler)
    read = {name: public_values(pickle.loads(pickle.dumps(t))) for name, t in things.items()}
    read["dataset"] = {
        name: [variable.dims, str(variable.dtype), variable.values.tolist()]
        for name, variable in dataset().variables.items()
    }
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in read.items())
    (folder / "values.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    from support import released  # so that the models are not those of __main__

    released.write(Path(sys.argv[1]))
