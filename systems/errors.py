"""What flowjump raises and warns of."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class WiringError(ValueError):
    """A mistake in a diagram, found before it runs."""


class JumpsError(WiringError):
    """A diagram is wanted as a system without jumps, but its `blocks` can jump."""

    def __init__(self, blocks: list[str], remedy: str = "") -> None:
        super().__init__(f"python-control systems cannot jump, but {quoted(blocks)} can. {remedy}")
        self.blocks, self.remedy = blocks, remedy

    def __reduce__(self) -> tuple[type, tuple[list[str], str]]:
        return type(self), (self.blocks, self.remedy)


class SimulationError(RuntimeError):
    """A run could not go on.

    Attributes
    ----------
    arc : Arc
        The run so far.
    block : str
        The name of the block at fault.
    t : float
        The time of the failure.
    """

    arc: Any

    def __init__(self, message: str, block: str = "", t: float = float("nan")) -> None:
        super().__init__(message)
        self.block, self.t = block, t


class NotCompilable(Exception):
    """What a compiled run has computed so far cannot be trusted. The message is for the user."""


class ZenoWarning(UserWarning):
    """Events accumulate, so the run ends before its span does."""


class SimulationWarning(UserWarning):
    """A run is very slow, has ended before its span did, or may not be what was meant."""


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that points to the nearest known name, or lists a few."""
    names = list(known)
    if nearest := get_close_matches(str(name), names, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from {quoted(names)}." if names else "There are none."


def quoted(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    listed = [f"'{name}'" for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
