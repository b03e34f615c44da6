"""Refusing at once what cannot fit in memory."""

import os

import numpy as np

from .errors import InputError


def machine_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        return np.inf


def refuse_if_too_large(size: float, what: str, fix: str) -> None:
    """Refuse at once to allocate more bytes than the machine has."""
    memory = machine_memory()
    if size > 0.8 * memory:
        raise InputError(f"{what} would take {size / 1e9:,.0f} GB, and this machine has {memory / 1e9:.0f} GB. {fix}")
