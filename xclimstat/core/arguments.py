"""Checks of plain arguments, so that a slip fails at once and by name."""

import functools
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from .errors import InputError

_Class = TypeVar("_Class", bound=type)


def unwrapped(value: Any) -> Any:
    """A 0-d array with no units, such as ``fit.source_weight.mean()``, as its number. All else is unchanged."""
    is_array = isinstance(value, np.ndarray | xr.DataArray | xr.Variable)
    if not is_array or value.ndim or value.dtype.kind not in "fiu" or hasattr(value.data, "units"):
        return value
    return np.asarray(value).item() if getattr(value, "attrs", {}).get("units", "1") == "1" else value


def unwrapping(accessor: _Class) -> _Class:
    """Make the public methods of a class receive their arguments `unwrapped`."""

    def wrap(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(*args: Any, **options: Any) -> Any:
            return method(*map(unwrapped, args), **{key: unwrapped(value) for key, value in options.items()})

        cast(Any, call).__kwdefaults__ = method.__kwdefaults__  # `wraps` leaves these out
        return call

    for name, method in list(vars(accessor).items()):
        if not name.startswith("_"):
            setattr(accessor, name, wrap(method))
    return accessor


def choice(name: str, value: object, options: Collection[object]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise InputError(f"`{name}` must be one of {', '.join(map(repr, options))}; got {value!r}.")


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    value = unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"`{name}` must be a whole number {_span(low, high)}; got {value!r}.")
    return int(value)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    value = unwrapped(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        plain = float(value)
        if math.isfinite(plain) and low <= plain <= high:
            return plain
    raise InputError(f"`{name}` must be a finite number {_span(low, high)}; got {value!r}.")


def positive(name: str, value: object) -> float:
    plain = number(name, value, 0)
    if plain == 0:
        raise InputError(f"`{name}` must be above zero; got {value!r}.")
    return plain


def _span(low: float, high: float) -> str:
    if math.isfinite(high):
        return f"from {low:g} to {high:g}"
    return f"of at least {low:g}" if math.isfinite(low) else "of any sign"
