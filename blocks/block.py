"""The one protocol that every block implements."""

import copy
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

Selection = slice | tuple[int, ...] | None
"""Some components of a vector; None is all of them."""


class Block:
    """Base class of all blocks. A block is a description and holds no state of a run.

    Define the methods that your block needs. Each one **names what it reads** in its
    parameters: ``t``, the block's state ``x``, any of `input_ports` (``*inputs`` takes them all),
    any of `event_ports` (the indices that arrived there, empty if none did), ``fired`` (the
    indices of the block's own events in this jump) and ``widths`` (of the inputs, by name).
    The engine learns from these names what feeds through and what is constant between jumps.

    ``start``
        The state at the initial time.
    ``output``
        The signal ``y``. Without it, ``y = x``.
    ``flow``
        The rate ``x'``. Without it the state is held between jumps.
    ``guard``
        Numbers or conditions. Each fires an event, by level or by edge (see `direction`).
    ``next_time``
        The time of the next scheduled event, or infinity. It can read ``x``, and as ``t`` the time
        of the block's last scheduled event, or at first a time just before the run.
    ``jump``, ``sample``, ``update``
        The new state when the block fires or an event arrives. ``jump`` reads inputs from before
        the jump, and ``sample`` after the updates upstream. ``update`` runs last, and may
        change only what no other block reads.
    ``jacobian``
        The derivative of ``flow`` by ``x``, or by ``x`` and then the inputs, for stiff solvers.
    ``at_zeno``
        From ``t`` and ``x``: the index of an event to fire where the block's events accumulate,
        so that the run goes on, or None.
    ``surface``
        Numbers whose signs switch the block's state between its `limits`. On a surface it slides,
        taking the value that keeps the surface at zero. Such a block has only ``output`` besides.

    Examples
    --------
    >>> class PeakHold(Block):
    ...     input_ports = ("u",)
    ...     event_ports = ("look",)
    ...
    ...     def start(self, u):
    ...         return u
    ...
    ...     def sample(self, x, u):
    ...         return np.maximum(x, u)
    """

    input_ports: tuple[str, ...] = ()
    """Names of the signal inputs."""
    event_ports: tuple[str, ...] = ()
    """Names of the event inputs."""
    optional_ports: tuple[str, ...] = ()
    """Inputs that may stay unwired. Using an unwired signal is still an error."""
    input_labels: Mapping[str, tuple[int, ...]] = {}
    """Further names for components of the first input."""
    output_ports: Mapping[str, Selection] = {"y": None}
    """Names for the output or parts of it. The bare block name means the first."""
    state_ports: Mapping[str, Selection] = {}
    """Names under which other blocks may read the state or parts of it."""
    emits: bool = True
    """Whether the block's own events leave through a port, named ``event``."""
    direction: int | None = None
    """None if guards fire by level; else by edge: +1 rising, -1 falling, 0 both."""
    closed: bool = False
    """Whether a level guard also fires where it only touches zero, to within rounding."""
    linear: bool = False
    """A promise that the methods are linear in ``x`` and the inputs, and modify no array.
    A ``surface`` may have an offset."""
    pure: bool = False
    """A promise that the methods modify no argument, which saves copying them."""
    limits: Any = (-1, 1)
    """The values of the state below and above a ``surface``: numbers, or one for each surface."""
    holds: Any = None
    """The range in which the state can hold its surface at zero, if that is not `limits`."""
    algebraic: bool = False
    """On a cycle of samplers, be solved with it instead of reading the values from before."""
    follows: bool = False
    """Whether ``sample`` also runs, without an event, in each jump that changes what it reads."""
    resizes: bool = False
    """Whether its state changes in size, which a compiled run must know."""
    unseeded: bool = False
    """Whether it drew its own seed, so that using it twice would repeat its random numbers."""

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        block = super().__new__(cls)
        # Kept so that a run can rebuild the block with one argument changed.
        object.__setattr__(block, "_arguments", (args, kwargs))
        return block

    def __setattr__(self, name: str, value: Any) -> None:
        # The library's blocks check and digest their arguments, which an assignment would skip.
        if "_placed" in vars(self) and type(self).__module__.startswith("flowjump.blocks."):
            raise AttributeError(
                f"a {type(self).__name__} in a diagram cannot be changed. Use diagram.swap(name, "
                f"block.replace({name}=...)), or simulate(..., params={{'name.{name}': ...}})."
            )
        super().__setattr__(name, value)

    def widths(self) -> Mapping[str, int | str]:
        """Say what is known of the widths of inputs, ``x`` and ``y``; equal names mean equal."""
        return {}

    def ignores(self, method: str) -> Collection[str]:
        """Name the parameters of `method` that this particular block does not read."""
        return ()

    def state_scales(self) -> Any:
        """Return the usual size of each component of the state, by which `atol` is multiplied."""
        return 1.0

    def parts(self) -> "Parts | None":
        """Return the wiring of a block that is a few others put together."""
        return None

    def as_wire(self) -> "Block | None":
        """Return what stands for this block when sampling is taken to be continuous."""
        return None

    def for_run(self, own: Callable[[dict[str, Any]], dict[str, Any]]) -> Self:
        """Return the block as one run uses it, with `own` applied to each dict of `params`."""
        if not isinstance(params := getattr(self, "params", None), dict):
            return self
        twin = copy.copy(self)
        vars(twin)["params"] = own(params)
        return twin

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that the block was made with, defaults included."""
        bound = self._bound()
        bound.apply_defaults()
        found = dict(bound.arguments)
        for name, parameter in bound.signature.parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                found.update(found.pop(name))
        return found

    def replace(self, **changes: Any) -> Self:
        """Return a new block with some arguments changed."""
        bound = self._bound()
        bound.apply_defaults()
        named = {name: changes.pop(name) for name in list(changes) if name in bound.arguments}
        bound.arguments.update(named)
        return type(self)(*bound.args, **{**bound.kwargs, **changes})

    def _bound(self) -> inspect.BoundArguments:
        args, kwargs = self._arguments
        if type(self).__init__ is object.__init__:
            return inspect.Signature().bind()
        return inspect.signature(self.__init__).bind(*args, **kwargs)  # type: ignore[misc]

    def __repr__(self) -> str:
        args, kwargs = self._arguments
        shown = [*map(_brief, args), *(f"{key}={_brief(value)}" for key, value in kwargs.items())]
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: Any) -> str:
    text = " ".join(str(getattr(value, "__name__", None) or repr(value)).split())
    return text if len(text) <= 40 else f"<{type(value).__name__}>"


@dataclass(frozen=True)
class Parts:
    """The inside of a composed block, in the terms of `Diagram`.

    Each wire holds the arguments of one ``connect`` call; `inputs` and `outputs` expose ports.
    """

    blocks: Mapping[str, Any]
    wires: Sequence[Sequence[Any]] = ()
    inputs: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    outputs: Mapping[str, str | Sequence[str]] = field(default_factory=dict)


class Blocked(Exception):
    """Raised by a block's ``jump`` when its state can neither flow nor jump."""
