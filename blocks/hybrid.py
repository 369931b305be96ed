"""The textbook hybrid system."""

import math
import warnings
from collections.abc import Collection, Mapping
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, TOUCH, Vector, flat, signed
from flowjump.blocks.block import Blocked
from flowjump.blocks.flows import NO_INPUT, SIGNATURE, Dynamics
from flowjump.blocks.functions import Callback, check_function, unread

_INDICATOR = (
    "a set of a HybridSystem gave the integer 0, which counts as inside, on its edge. If 1 and 0 "
    "stand for inside and outside, return True and False; if not, return 0.0."
)


class HybridSystem(Dynamics):
    """A system in the form of Goebel, Sanfelice and Teel.

    ``x' = flow(t, x, u, params)`` in the flow set, ``x+ = jump(t, x, u, params)`` in the jump
    set, and ``y = x``. Each jump fires an event. Outside both sets the run ends as "blocked".

    A set may be as thin as ``[x[0], -x[0]]``, if it is written as numbers and not with ``==``.
    A flow that runs along the edge of the flow set leaves it by solver error: widen that set.

    Parameters
    ----------
    flow, jump : callable
        The flow map and the jump map.
    jump_set, flow_set : callable
        Functions of ``(t, x, u, params)`` whose values are all at least zero, or true, inside
        the set. By default the flow set is everything.
    x0 : array_like
        The initial state.
    inputs : int
        The width of ``u``.
    priority : {"jump", "flow"}
        What happens where both are possible.
    params : dict, optional
        Passed to the functions. A run can override its entries.
    """

    def __init__(
        self,
        flow: Callback,
        jump: Callback,
        *,
        jump_set: Callback,
        x0: ArrayLike,
        flow_set: Callback | None = None,
        inputs: int = 0,
        priority: Literal["jump", "flow"] = "jump",
        params: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(x0, inputs, params, flow=flow, output=None, jump=jump)
        if priority not in ("jump", "flow"):
            raise ValueError(f"HybridSystem: priority is 'jump' or 'flow', not {priority!r}.")
        self.priority, self.closed = priority, priority == "jump"
        self.jump_set = check_function(jump_set, "HybridSystem: jump_set", SIGNATURE)
        self.flow_set = check_function(flow_set or _everywhere, "HybridSystem: flow_set", SIGNATURE)

    def ignores(self, method: str) -> Collection[str]:
        by_sets = unread(self.jump_set, SIGNATURE) & unread(self.flow_set, SIGNATURE) - {"x"}
        if method == "jump":  # It also looks at the sets and the flow.
            return by_sets.intersection(super().ignores(method), super().ignores("flow")) - {"t"}
        return by_sets if method == "guard" else super().ignores(method)

    def guard(self, t: float, x: Vector, u: Vector = NO_INPUT) -> float:
        outside = -min(self._values(self.flow_set, t, x, u))
        if self.priority == "flow":
            return outside
        due = min(self._values(self.jump_set, t, x, u)) or TOUCH
        if self.flow_set is _everywhere:
            return due
        # Kept just off zero from inside, since grazing the flow set's edge is no reason to jump.
        return max(due, outside if outside >= 0 else outside - 1e-9 * abs(due))

    def jump(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Any:
        outside = -min(self._values(self.flow_set, t, x, u))
        if outside > 0 and not self._may_jump(t, x, u, outside):
            raise Blocked
        return super().jump(t, x, u)

    def _may_jump(self, t: float, x: Vector, u: Vector, outside: float) -> bool:
        """Return whether the state is in the jump set, give or take rounding.

        A root lies outside the flow set by rounding, and so misses a jump set as thin as
        ``{height = 0}`` by about as much.
        """
        values = np.array(self._values(self.jump_set, t, x, u))
        if values.min() >= 0:
            return True
        # How an input moves is not known here, so its rounding is told from the flow set's.
        scale = 0.0 if u is None else abs(u).max(initial=0) + abs(x).max() * bool(u.size)
        slack = np.full(values.size, 1e4 * outside if outside < 1e-11 * scale else 0.0)
        dt = 4 * ROUNDING * abs(t)
        rate = flat(self.flow(t, x.copy(), u if u is None else u.copy()), "the rate")
        # Near t = 0, the rounding of a root shows in the state rather than in the time.
        dx = max(dt, 4 * ROUNDING * abs(x).max() / (abs(rate).max() or math.inf)) * rate
        moves = [(dt, dx), *((0.0, row) for row in np.diag(4 * ROUNDING * x))]
        for (later, further), sign in product(moves, (1, -1)):
            near = self._values(self.jump_set, t + sign * later, x + sign * further, u)
            slack += abs(near - values)
        return bool((values >= -slack).all())

    def _values(self, region: Callback, t: float, x: Vector, u: Vector) -> list[float]:
        result = region(t, x.copy(), u if u is None else u.copy(), self.params)
        if type(result) is int and result == 0:
            warnings.warn(_INDICATOR, stacklevel=1)
        values = signed(result)
        if any(map(math.isnan, values)):
            raise ValueError("a set's function returned NaN.")
        return values


def _everywhere(t: float, x: Vector, u: Vector, params: Any) -> float:
    return 1.0
