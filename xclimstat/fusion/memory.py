"""Refusing at once what cannot fit in memory."""

import os

from ..core.errors import InputError


def require_memory(size: float, what: str, advice: str) -> None:
    """``size`` is in bytes. Where the system does not tell its memory, nothing is refused."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return
    if size > 0.8 * total > 0:
        raise InputError(f"{what} would take {size / 1e9:,.0f} GB, and this machine has {total / 1e9:.0f} GB. {advice}")
