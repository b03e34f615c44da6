"""Checks of plain arguments, so that a slip fails at once and by name."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from .errors import InputError


def choice(name: str, value: object, options: Collection[object]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise InputError(f"`{name}` must be one of {', '.join(map(repr, options))}; got {value!r}.")


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"`{name}` must be a whole number {_span(low, high)}; got {value!r}.")
    return int(value)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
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
