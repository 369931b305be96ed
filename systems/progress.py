"""Show the progress of long runs to a person, and stay out of logs."""

import math
import sys
import time
from collections.abc import Iterable
from typing import Any, TypeVar, cast

T = TypeVar("T")

PATIENCE = 2.0
"""The seconds that a run may take before a bar appears."""


def is_watched() -> bool:
    """Return whether output goes to a terminal or a notebook."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())


def watched(items: list[T], what: str) -> Iterable[T]:
    """Return the items, with a bar if a person waits long for them."""
    if len(items) < 1000 or not is_watched():
        return items
    from tqdm import tqdm

    return cast(Iterable[T], tqdm(items, desc=what, delay=PATIENCE, leave=False))


class Progress:
    """A bar of simulated time, with the count of jumps. `show` forces it on or off."""

    def __init__(self, start: float, end: float, show: bool | None) -> None:
        self.start, self.end = start, end
        wanted = is_watched() if show is None else show
        self.due = time.monotonic() + (0 if show else PATIENCE) if wanted else math.inf
        self.bar: Any = None

    def update(self, t: float, jumps: int) -> None:
        """Redraw the bar, if it is time to."""
        if self.due == math.inf or time.monotonic() < self.due:
            return
        self.due = time.monotonic() + 0.1
        if self.bar is None:
            from tqdm import tqdm

            total = self.end - self.start if self.end < math.inf else None
            layout = "{percentage:3.0f}%|{bar}| {desc} [{remaining} left]" if total else "{desc}"
            self.bar = tqdm(total=total, initial=t - self.start, bar_format=layout, leave=False)
        self.bar.n = min(t, self.end) - self.start
        self.bar.set_description_str(f"t = {t:.6g}, {jumps} jumps")

    def close(self) -> None:
        """Take the bar away."""
        if self.bar is not None:
            self.bar.close()
