"""Progress bars for long eager work."""

import sys
from collections.abc import Collection, Iterable
from typing import TypeVar

_Item = TypeVar("_Item")


def track(items: Collection[_Item], description: str, progress: bool) -> Iterable[_Item]:
    """Iterate, with a bar in a terminal or notebook once the work has taken a second."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not progress or not is_watched or len(items) < 2:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=description, delay=1, leave=False)
