"""The mode automaton."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowjump.blocks.arrays import count, flat, vector
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.flows import SIGNATURE
from flowjump.blocks.functions import Callback, check_function
from flowjump.blocks.modes import Border, Flags, Mode, SlidingMode, State, Transition

_OWN_PORTS = {"u", "y", "mode", "event"}


class Automaton(Block):
    """Flow in one of several named modes, and change mode when a condition is met.

    ``x' = modes[mode](t, x, u, params)`` and ``y = x``. As soon as the condition of a transition
    out of the mode holds, ``mode = target`` and ``x = reset(t, x, u, params)``.

    Each mode has an output of its name, such as ``arc["heater.on"]``, that is 1 in the mode and
    0 outside it. The output ``mode`` is the mode's place in `modes`; `mode_names` names it.

    Each transition fires an event whose index is its place in `transitions`. An event forced by
    `Timeout` takes the mode's first transition, and has index 0.

    Parameters
    ----------
    modes : dict or list
        The flow of each mode by name; None keeps the state as it is. A list of names makes an
        automaton without flows.
    transitions : list
        Tuples ``(source, target, condition)`` or ``(source, target, condition, reset)``. A
        condition is a function of ``(t, x, u, params)`` that holds where all its values are
        positive or true. Of several that hold at once, the first is taken. With the word
        ``"zeno"`` as its condition, a transition is taken where the automaton's events accumulate
        in its source, and the run goes on.
    x0 : array_like
        The initial state. Without one, ``y`` is the same as ``mode``.
    mode : str, optional
        The initial mode, by default the first.
    inputs : int
        The width of ``u``.
    params : dict, optional
        Passed to the functions. A run can override its entries.
    sliding : bool
        Let two modes that hand the state back and forth, with no reset and no hysteresis, flow in
        the mixture that stays on their border. Their conditions must be numbers. The outputs of
        the two modes are then their shares, and ``mode`` stays as it was. Entering and leaving
        fire the event of the transition across that border. Meanwhile the other transitions of
        both modes can be taken.
    """

    def __init__(
        self,
        modes: Mapping[str, Callback | None] | Sequence[str],
        transitions: Iterable[Sequence[Any]],
        *,
        x0: ArrayLike = (),
        mode: str | None = None,
        inputs: int = 0,
        params: Mapping[str, Any] | None = None,
        sliding: bool = False,
    ) -> None:
        if isinstance(modes, str) or not modes:
            raise ValueError("Automaton: modes gives the flows by name, as in {'on': f, 'off': g}.")
        self.inputs = count(inputs, "Automaton: inputs is the number of input values")
        flows = modes if isinstance(modes, Mapping) else dict.fromkeys(modes)
        self.modes = tuple(flows)
        if taken := sorted(_OWN_PORTS.intersection(self.modes)):
            raise ValueError(f"Automaton: '{taken[0]}' is one of its ports. Rename that mode.")
        self.flows = [_optional(flow, f"the flow of '{name}'") for name, flow in flows.items()]
        self.transitions = [self._read(given) for given in transitions]
        self.first = 0 if mode is None else self._number(mode)
        self.x0 = vector(x0, "Automaton: x0")
        self.params = dict(params or {})
        self.returns = _returns(self.transitions) if sliding and self.x0.size else {}
        if not self.transitions:
            raise ValueError("Automaton: there is no transition. For a single mode, use Flow.")
        if not self.x0.size and any([*self.flows, *(step.reset for step in self.transitions)]):
            raise ValueError("Automaton: flows and resets need a state. Give it x0=...")

    def mode_names(self, numbers: ArrayLike) -> NDArray[Any]:
        """Return the names for values of the port ``mode``, such as ``arc["heater.mode"]``."""
        places = flat(numbers, "the mode numbers")
        if not np.isin(places, range(len(self.modes))).all():
            raise ValueError("these are not numbers of modes. Pass the port 'mode' of the arc.")
        return np.array([self.modes[int(place)] for place in places])

    def parts(self) -> Parts:
        # The mode is a block of its own so that it is held, and the solver never touches it.
        blocks: dict[str, Block] = {"switch": (SlidingMode if self.returns else Mode)(self)}
        wires: list[tuple[str, ...]] = [("switch", "flags.mode")]
        outputs = {"y": "switch.y", "mode": "switch.y", "event": "switch.event"}
        if self.x0.size:
            blocks["state"] = State(self)
            wires += [("state", "switch.state"), ("switch", "state.taken")]
            wires.append(("switch.whole" if self.returns else "switch", "state.mode"))
            outputs["y"] = "state"
        if self.returns:
            blocks["border"] = Border(self)
            wires += [("state", "border.state"), ("switch", "border.mode")]
            wires.append(("border", "switch.shares", "state.shares", "flags.shares"))
        inputs = {"u": [f"{name}.u" for name in blocks]} if self.inputs else {}
        blocks["flags"] = Flags(self)
        outputs |= {str(name): f"flags[{k}]" for k, name in enumerate(self.modes)}
        return Parts(blocks, wires, inputs, outputs)

    def _number(self, name: Any) -> int:
        if name not in self.modes:
            known = ", ".join(map(repr, self.modes))
            raise ValueError(f"Automaton: there is no mode {name!r}. The modes are {known}.")
        return self.modes.index(name)

    def _read(self, given: Sequence[Any]) -> Transition:
        if not isinstance(given, list | tuple) or len(given) not in (3, 4):
            raise ValueError(
                "Automaton: transitions is a list of (source, target, condition), each with an "
                f"optional reset after it, but it holds {given!r:.60}."
            )
        source, target, condition, reset = (*given, None)[:4]
        where = f"from '{source}' to '{target}'"
        return Transition(
            self._number(source),
            self._number(target),
            None
            if isinstance(condition, str) and condition == "zeno"
            else check_function(condition, f"Automaton: the condition {where}", SIGNATURE),
            _optional(reset, f"the reset {where}"),
        )


def _returns(transitions: list[Transition]) -> dict[int, Transition]:
    """Return, for each transition that could be a border to slide on, the one that leads back."""
    plain = {k: step for k, step in enumerate(transitions) if step.condition and not step.reset}
    return {
        k: back
        for k, step in plain.items()
        for back in reversed(plain.values())
        if (back.source, back.target) == (step.target, step.source) and step.source != step.target
    }


def _optional(function: Any, what: str) -> Callback | None:
    return None if function is None else check_function(function, f"Automaton: {what}", SIGNATURE)
