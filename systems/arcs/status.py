"""Why a run ended."""

from enum import StrEnum


class Status(StrEnum):
    """Why a run ended. Each member equals its lower-case name."""

    COMPLETED = "completed"
    """It reached the end of the span."""
    STOPPED = "stopped"
    """An event reached a `Stop`."""
    ZENO = "zeno"
    """Events accumulated, chattered, or repeated without end."""
    BLOCKED = "blocked"
    """A state could neither flow nor jump."""
    MAX_JUMPS = "max_jumps"
    """It had taken `max_jumps` jumps and another was due."""
    FAILED = "failed"
    """It raised an error, or was interrupted. Only the arc on the exception has this status."""
