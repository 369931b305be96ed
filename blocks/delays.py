"""Transport delays."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number, spread, vector
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.functions import Callback, check_function
from flowjump.blocks.maps import Gain


class Transport(Block):
    """What delays share. For each run the engine replaces one by a line that holds its input."""

    emits = False

    def __init__(self, initial: ArrayLike | Callback) -> None:
        what = f"{type(self).__name__}: initial"
        self.initial = (
            check_function(initial, what, "t") if callable(initial) else vector(initial, what)
        )

    def widths(self) -> Mapping[str, int | str]:
        return {"u": "n", "y": "n", "time": 1}

    def history(self, t: float, width: int) -> Vector:
        """Return the input at a time before the run."""
        if callable(self.initial):
            return spread(vector(self.initial(t), "the history"), width)
        return spread(self.initial, width)


class Delay(Transport):
    """Give the input as it was a fixed time ago. An edge that goes in comes out sharp.

    ``y(t) = u(t - time)``

    It may be far shorter than the solver's steps.

    Parameters
    ----------
    time : float
        The delay. Zero makes a plain wire.
    initial : array_like or callable
        The input before the run: a value, or a function of (earlier) time.
    """

    input_ports = ("u",)

    def __init__(self, time: float, initial: ArrayLike | Callback = 0) -> None:
        self.time = number(time, "Delay: time", at_least=0)
        super().__init__(initial)

    def parts(self) -> Parts | None:
        return None if self.time else Parts({"wire": Gain(1)}, (), {"u": "wire"}, {"y": "wire"})


class VariableDelay(Transport):
    """Give the input as it was a varying time ago. An edge that goes in comes out sharp.

    ``y(t) = u(t - time(t))``

    The input ``time`` may depend on the state, jump, reach zero, and grow faster than t does.

    Parameters
    ----------
    longest : float
        The most that ``time`` may be, which is how much of the past is kept.
    initial : array_like or callable
        The input before the run: a value, or a function of (earlier) time.
    """

    input_ports = ("u", "time")

    def __init__(self, longest: float, initial: ArrayLike | Callback = 0) -> None:
        self.longest = number(longest, "VariableDelay: longest", above=0)
        super().__init__(initial)
