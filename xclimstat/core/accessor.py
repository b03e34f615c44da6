"""What every accessor shares."""

import inspect
from typing import ClassVar

import xarray as xr


class Accessor:
    _name: ClassVar[str]

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __repr__(self) -> str:
        methods = {name: method for name, method in vars(type(self)).items() if not name.startswith("_")}
        width = max(map(len, methods)) + 2
        rows = [f"  {name + '()':{width}}  {_summary(method)}" for name, method in methods.items()]
        return "\n".join([f"<Dataset.{self._name}> {_summary(type(self))}", *rows])


def _summary(documented: object) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]
