"""What a question about a diagram raises and warns of."""

from flowjump.systems.arcs.arc import Arc


class ConvergenceError(RuntimeError):
    """A search did not find what it looked for.

    Attributes
    ----------
    arc : Arc
        Where it got to.
    """

    def __init__(self, message: str, arc: Arc | None = None) -> None:
        super().__init__(message)
        self.arc = arc


class AnalysisWarning(UserWarning):
    """An answer holds only in part: at a grazing event, say, or with a loop cut by a limit."""
