"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent.parent / "_")[:-1]  # with the trailing separator


class InputError(ValueError):
    """The input cannot be used. The message says what was found and how to mend it."""


class DataWarning(UserWarning):
    """The result stands, but some of the input was left out or read in a way worth knowing."""


class ConvergenceWarning(UserWarning):
    """A fit's Markov chains disagree or are too short, so its numbers cannot be trusted yet."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's own line, however deep in the package we are."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more or "none"
