"""What every accessor shares."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import xarray as xr

from .errors import InputError, listing


class Accessor:
    _name: ClassVar[str]

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __repr__(self) -> str:
        methods = {name: method for name, method in vars(type(self)).items() if not name.startswith("_")}
        width = max(map(len, methods)) + 2
        rows = [f"  {name + '()':{width}}  {_summary(method)}" for name, method in methods.items()]
        return "\n".join([f"<Dataset.{self._name}> {_summary(type(self))}", *rows])


def routed(caller: str, options: dict[str, Any], *steps: Callable[..., Any]) -> list[dict[str, Any]]:
    """Deal the ``options`` of a call that runs several steps to each step that has such a keyword."""
    keywords = [
        [
            name
            for name, parameter in inspect.signature(step).parameters.items()
            if parameter.default is not parameter.empty
        ]
        for step in steps
    ]
    known = list(dict.fromkeys(name for names in keywords for name in names))
    if unknown := sorted(set(options) - set(known)):
        raise InputError(f"`{caller}` has no option {listing(unknown)} here. It takes {listing(known, 60)}.")
    return [{name: options[name] for name in names if name in options} for names in keywords]


def _summary(documented: object) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]
