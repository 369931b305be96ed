"""A network that carries one group of signals at a time."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import IDLE, Vector, spread, vector
from flowjump.blocks.block import Block

PROTOCOLS = ("round_robin", "try_once_discard")


class SharedMedium(Block):
    """Hold a signal, and on each event at the port ``send`` update one group of its components.

    ``y[group] = u[group]``

    It samples like a hold. In the next jump it fires an event whose index is the group.

    Parameters
    ----------
    groups : list of lists of int, or int
        The components of each group, as in ``[[0, 1], [2]]``. Every component is in one group.
        A number n gives each of n components a group of its own.
    protocol : {"round_robin", "try_once_discard"}
        Take the groups in turn, or take the one with the largest ``norm(u - y)``; of equals,
        the first.
    initial : array_like, optional
        The output until it is updated. By default it is the input at the initial time.
    """

    input_ports, event_ports = ("u",), ("send",)

    def __init__(
        self,
        groups: int | Sequence[int | Sequence[int]],
        protocol: Literal["round_robin", "try_once_discard"] = "round_robin",
        *,
        initial: ArrayLike | None = None,
    ) -> None:
        if protocol not in PROTOCOLS:
            raise ValueError(f"SharedMedium: protocol is one of {PROTOCOLS}, not {protocol!r}.")
        listed = range(groups) if isinstance(groups, int | np.integer) else groups
        given = [vector(group, "SharedMedium: a group").tolist() for group in listed]
        members = sorted(k for group in given for k in group)
        if not (given and all(given) and members == list(range(len(members)))):
            raise ValueError(
                "SharedMedium: groups must name each component, from 0, exactly once, as in "
                f"[[0, 1], [2]], not {groups!r:.80}."
            )
        self.groups = [[int(k) for k in group] for group in given]
        self.protocol, self.width = protocol, len(members)
        self.initial = None if initial is None else vector(initial, "SharedMedium: initial")
        if self.initial is not None and self.initial.size not in (1, self.width):
            raise ValueError(
                f"SharedMedium: initial has {self.initial.size} values, not {self.width}."
            )

    def widths(self) -> Mapping[str, int | str]:
        return {"u": self.width, "x": self.width + 2, "y": self.width}

    def ignores(self, method: str) -> Collection[str]:
        return ("u",) if method == "start" and self.initial is not None else ()

    def start(self, u: Vector) -> Vector:
        # The values, the group that was sent last, and whether that is still to be announced.
        y = u if self.initial is None else spread(self.initial, self.width)
        return np.append(y, [len(self.groups) - 1, 0])

    def output(self, x: Vector) -> Vector:
        return x[:-2]

    def guard(self, x: Vector) -> list[float]:
        return [1.0 if x[-1] and x[-2] == k else IDLE for k in range(len(self.groups))]

    def sample(self, x: Vector, u: Vector, send: tuple[int, ...]) -> Any:
        x[-1] = bool(send)
        if send:
            x[-2] = turn = self._turn(x, u)
            x[self.groups[turn]] = u[self.groups[turn]]
        return x

    def _turn(self, x: Vector, u: Vector) -> int:
        if self.protocol == "round_robin":
            return (int(x[-2]) + 1) % len(self.groups)
        squares = (u - x[:-2]) ** 2
        errors = [squares[group].sum() for group in self.groups]
        return max(range(len(errors)), key=errors.__getitem__)
