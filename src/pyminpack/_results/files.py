"""The .npz file of a result. docs/results.md defines it."""

import contextlib
import json
import os
import shutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyminpack._input import relabel
from pyminpack._input.settings import LOSSES
from pyminpack._records.text_format import path_argument
from pyminpack._results.fields import ARRAYS, OPTIONAL, SHAREABLE
from pyminpack._results.messages import NARROW
from pyminpack._results.places import Label, Places
from pyminpack._status import STATUSES

FORMAT, VERSION = "pyminpack-fits", 1

_WORDS = ("kind", "loss", "engine", "fallback")
_ZIP = b"PK\x03\x04"


def write(path: Any, fields: Mapping[str, Any], places: Places | None) -> None:
    """``places`` is None for a single fit. The file appears whole or not at all."""
    given = path_argument(path, "path")
    arrays = {"format": FORMAT, "version": VERSION, "kind": "fit" if places is None else "batch"}
    arrays |= {**fields, **({} if places is None else _label_arrays(places))}
    target = os.path.realpath(given)
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"path must name a file, but {given} is a folder or a device")
    draft = os.path.join(os.path.dirname(target), f".pyminpack-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), given) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


def _label_arrays(places: Places) -> dict[str, Any]:
    arrays, described = {}, []
    for k, (name, axes, values, is_index) in enumerate(places.labels):
        zone = None
        if values is not None:
            arrays[f"label_{k}"], zone, missing = relabel.storable(values)
            if missing is not None:
                arrays[f"missing_{k}"] = missing
        if name is not None:
            name = int(name) if isinstance(name, int | np.integer) else str(name)
        described.append({"name": name, "axes": axes, "index": is_index, "zone": zone})
    if places.numbers is not None:
        arrays["numbers"] = places.numbers.astype(np.int64)
    return {"labels": json.dumps({"batch": places.batch, "labels": described}), **arrays}


def read(path: Any) -> tuple[dict[str, Any], Places | None]:
    path = path_argument(path, "path")
    arrays = _arrays_in(path)
    try:
        fields = _checked(arrays)
        is_batch = fields.pop("kind") == "batch"
        return fields, _places(arrays, fields["chisq"].size) if is_batch else None
    except (KeyError, ValueError, TypeError, IndexError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {problem}") from None


def _arrays_in(path: str) -> dict[str, Any]:
    foreign = ValueError(f"{path} is not a file of fits that pyminpack saved")
    with open(path, "rb") as file:
        if not _ZIP.startswith(file.read(len(_ZIP))):
            raise foreign
        arrays: dict[str, Any] = {}
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in ("format", "version") if name in archive}
                is_ours = str(arrays.get("format")) == FORMAT
                if is_ours and str(arrays.get("version")) == str(VERSION):
                    return {name: np.asarray(archive[name]) for name in archive}
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy raise a dozen kinds
            if "allow_pickle" in str(error):
                raise ValueError(
                    f"{path} holds pickled objects, which could run code; pyminpack saves none"
                ) from None
            raise ValueError(f"{path} is cut short or damaged: {error}") from None
    if not (is_ours and str(arrays.get("version")).isdigit() and int(arrays["version"]) > VERSION):
        raise foreign
    raise ValueError(
        f"{path} has format version {arrays['version']}, which is newer than this pyminpack's "
        f"{VERSION}; upgrade pyminpack to read it"
    )


def _require(holds: Any, name: str) -> None:
    if not holds:
        raise ValueError(f"{name} has the wrong shape, type or value")


def _checked(arrays: Mapping[str, Any]) -> dict[str, Any]:
    fields = {name: str(arrays[name]) for name in _WORDS if name != "fallback" or name in arrays}
    names, batch = arrays["names"], arrays["chisq"].shape
    _require(fields["kind"] == "batch" or (fields["kind"] == "fit" and not batch), "kind")
    _require(fields["loss"] in LOSSES, "loss")
    _require(fields["engine"] in ("native", "python"), "engine")
    _require(names.dtype.kind == "U" and names.ndim == 1 and names.size, "names")
    found: dict[str, Any] = {"names": names.tolist()}
    for name, shape in ("fixed", names.shape), ("absolute_sigma", ()):
        found[name] = arrays[name]
        _require(arrays[name].dtype == bool and arrays[name].shape == shape, name)
    for name, (kind, depth) in ARRAYS.items():
        if name in arrays or name not in OPTIONAL:
            found[name], own = arrays[name], names.shape * depth
            shapes = (batch + own, own) if name in SHAREABLE else (batch + own,)
            _require(found[name].shape in shapes, name)
            _require(np.can_cast(found[name].dtype, kind, "equiv"), name)
    for name, most in ("status", len(STATUSES) - 1), ("marks", NARROW):
        _require(((found[name] >= 0) & (found[name] <= most)).all(), name)
    if "residuals" in arrays and fields["kind"] == "fit":
        found["residuals"] = arrays["residuals"]
        _require(found["residuals"].dtype.kind in "fc", "residuals")
    return fields | found


def _places(arrays: Mapping[str, Any], count: int) -> Places:
    described = json.loads(str(arrays["labels"]))
    batch, numbers, labels = tuple(described["batch"]), arrays.get("numbers"), []
    _require(all(type(length) is int and length >= 0 for length in batch), "labels")
    if numbers is None:
        _require(batch == arrays["chisq"].shape, "labels")
    else:
        _require(numbers.dtype.kind == "i" and numbers.shape == (count,), "numbers")
    for k, label in enumerate(described["labels"]):
        axes, values = tuple(label["axes"]), arrays.get(f"label_{k}")
        shape = tuple(batch[axis] for axis in axes)
        _require(len(axes) == 1 if values is None else values.shape == shape, f"label_{k}")
        _require(isinstance(label["name"], str | int | None), "labels")
        if (missing := arrays.get(f"missing_{k}")) is not None:
            is_flags = missing.dtype == bool and missing.shape == shape
            _require(is_flags and values is not None, f"missing_{k}")
        values = relabel.restored(relabel.Stored(values, label["zone"], missing))
        labels.append(Label(label["name"], axes, values, bool(label["index"])))
    return Places(batch, tuple(labels), numbers)
