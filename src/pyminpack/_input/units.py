"""Quantities of astropy, pint and their like. A unit is honoured, or a warning says it was not."""

import sys
from typing import Any

import numpy as np

from pyminpack._warn import warn


def unit_of(value: Any) -> Any:
    """None unless this is a quantity."""
    if not hasattr(type(value), "to"):
        return None
    unit = getattr(value, "unit", None)
    return getattr(value, "units", None) if unit is None else unit


def _magnitude(quantity: Any) -> Any:
    return quantity.magnitude if hasattr(quantity, "magnitude") else np.asarray(quantity)


def _converted(quantity: Any, unit: Any) -> Any:
    """The numbers in that unit, or None if it measures something else."""
    try:
        return _magnitude(quantity if unit_of(quantity) == unit else quantity.to(unit))
    except (TypeError, ValueError, AttributeError):
        return None


def _as_difference(quantity: Any) -> Any:
    """A spread of 2 °C is one of 2 K, and not of 275 K. One of AB magnitudes is in mag."""
    if hasattr(quantity, "magnitude"):
        return quantity - type(quantity)(0, quantity.units)
    unit, astropy = unit_of(quantity), sys.modules.get("astropy.units")
    if hasattr(unit, "function_unit"):
        return _magnitude(quantity) * unit.function_unit
    if astropy is not None and unit == astropy.deg_C:
        return _magnitude(quantity) * astropy.K
    return quantity


def is_scaled_number(one: Any) -> bool:
    """Whether NumPy's functions read this unit as some number other than 1, like the degree."""
    factors = (_converted(one, unit) for unit in ("", "rad"))
    return any(factor is not None and factor != 1 for factor in factors)


class Units:
    """Takes the unit off each quantity in one argument. This kind has no way to honour one."""

    def numbers(self, quantity: Any, name: str) -> Any:
        unit = unit_of(quantity)
        if not (unit == "" or str(unit) == "dimensionless"):
            warn(
                f"{name} has the unit {unit}, which cannot be honoured, and its bare numbers are "
                "used. Pass plain numbers, in the unit that the model expects."
            )
        return _magnitude(quantity)


class CommonUnit(Units):
    """The first quantity sets the unit, and the others are converted to it."""

    def __init__(self) -> None:
        self.one: Any = None  # a quantity of 1 in that unit

    def numbers(self, quantity: Any, name: str) -> Any:
        if self.one is None:
            unit = unit_of(quantity)
            self.one = type(quantity)(1.0, unit) if hasattr(quantity, "magnitude") else 1.0 * unit
        return _required(quantity, name, [unit_of(self.one)], "its first")


class SpreadOf(Units):
    """For a standard deviation of y, or with ``squared`` perhaps a covariance."""

    def __init__(self, y: CommonUnit, squared: bool = False) -> None:
        self._one, self._squared = y.one, squared

    def numbers(self, quantity: Any, name: str) -> Any:
        if self._one is None:
            return super().numbers(quantity, name)
        unit = unit_of(_as_difference(self._one))
        units = [unit, unit**2] if self._squared else [unit]
        return _required(_as_difference(quantity), name, units, "y's")


def in_unit_of(one: Any, quantity: Any) -> Any:
    """A model's value in y's unit. If it has another kind, the parameters make up the rest."""
    numbers = None if one is None else _converted(quantity, unit_of(one))
    return _magnitude(quantity) if numbers is None else numbers


def _required(quantity: Any, name: str, units: list[Any], whose: str) -> Any:
    for unit in units:
        if (numbers := _converted(quantity, unit)) is not None:
            return numbers
    raise ValueError(
        f"{name} has the unit {unit_of(quantity)}, which cannot be converted to {whose} unit, "
        f"{units[0]}; give it in that unit"
    )
