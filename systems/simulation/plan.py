"""The fixed tables of a run: who flows together, who watches what, and what each jump touches."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from flowjump.blocks.triggers import Stop
from flowjump.systems.diagram.ports import ENABLE, FORCE, POLL
from flowjump.systems.model.graphs import reach, reverse
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import JUMPS, Node
from flowjump.systems.model.stages import Call
from flowjump.systems.simulation.roots.guards import Due
from flowjump.systems.simulation.sampling import Sampling

T = TypeVar("T")
NO_NODES: frozenset[Node] = frozenset()
SPARE_JUMPS = 2000
"""Vector guards can fire in ever new combinations. Beyond a few for each block, so many stay."""


@dataclass(frozen=True)
class JumpPlan:
    """What the jump for one set of events does. Only what they can reach is touched.

    Attributes
    ----------
    events : list
        The nodes that fire, with the indices of their events.
    sampling, updates
        What works out the new values, and then what may change only private states.
    touched : list
        The slots that it changes.
    wakes, loads, resets : list
        The islands that it disturbs, whose states it reads, and whose states it changes.
    watchers : list
        The watchers to check after it.
    alarms : list
        The nodes to ask for their next time.
    gates : frozenset
        The nodes whose ``enable`` it may change.
    """

    events: list[tuple[Node, tuple[int, ...]]]
    sampling: Sampling
    updates: list[Call]
    touched: list[int]
    wakes: list[int]
    loads: list[int]
    resets: list[int]
    watchers: list[int]
    alarms: list[Node]
    gates: frozenset[Node]
    stops: bool


class Plan:
    """All that a run knows before it starts. It holds no state of a run.

    A *watcher* is what checks a group of guards. The islands are the first watchers, under their
    own numbers, and each guard that is checked only after jumps is a further one.

    Attributes
    ----------
    islands : list
        The coupled parts.
    jump_guards : list
        The nodes whose guards read only held values, or are polled.
    island_of, watcher_of : dict
        The island of each flowing state, and the watcher of each node with a guard.
    gated : list
        The nodes whose events are dropped while their ``enable`` is shut.
    scheduled : list
        The nodes that say when they fire next.
    """

    def __init__(self, model: Model, split: bool) -> None:
        self.model, self.islands = model, model.islands(split)
        numbered = list(enumerate(self.islands))
        self.island_of = {node.state: k for k, part in numbered for node in part.flows}
        self.watcher_of = {node: k for k, part in numbered for node in part.guards}
        self.jump_guards = [
            node for node in model.nodes if "guard" in node.methods and node not in self.watcher_of
        ]
        self.watcher_of |= {node: k for k, node in enumerate(self.jump_guards, len(numbered))}
        self.gated = [n for n in model.nodes if ENABLE in n.feeds and not n.gated_by_level]
        self.scheduled = [node for node in model.nodes if "next_time" in node.methods]

        reads = {k: model.disturbing(part) for k, part in numbered}
        for node in self.jump_guards:
            reads[self.watcher_of[node]] = set() if node.polled else model.reads([node], "guard")
        self._jumps: dict[Any, JumpPlan] = {}
        self._watchers = reverse(reads)
        following = [node for node in model.nodes if node.block.follows]
        self._followers = reverse({n.number: n.inputs("sample", model.widths) for n in following})
        self._gating = reverse({n.number: n.feeds[ENABLE].slots(model.widths) for n in self.gated})
        self._delaying = reverse({node.number: fed for node, fed in model.delays.items()})

    def islands_read(self, slots: Iterable[int]) -> list[int]:
        """Return the islands from whose states some slots are computed."""
        return _unique(self.island_of.get(slot) for slot in sorted(self.model.upstream(slots)))

    def jump(self, due: Due, muted: frozenset[Node] = NO_NODES) -> JumpPlan:
        """Plan the jump for some events. A muted alarm runs out, but nothing else hears of it."""
        if (key := (*due.items(), muted)) not in self._jumps:
            if len(self._jumps) > SPARE_JUMPS + 4 * len(self.model.nodes):
                self._jumps.clear()
            self._jumps[key] = self._planned(due, muted)
        return self._jumps[key]

    def _planned(self, due: Due, muted: frozenset[Node]) -> JumpPlan:
        model = self.model
        heard = dict(sorted(_deliver(due, muted).items(), key=lambda item: item[0].number))
        # Being checked at a tick is not yet a reason to jump.
        acting = [node for node, ports in heard.items() if set(ports) != {POLL} or not node.polled]
        resets, samplers, updaters = ([n for n in acting if m in n.methods] for m in JUMPS)
        changed, followers = self._spread([*resets, *samplers])
        samplers += followers
        delays = (model.nodes[k] for slot in sorted(changed) for k in self._delaying.get(slot, ()))
        updaters = _unique([*updaters, *delays])
        late = model.reads(samplers, "sample") | model.reads(updaters, "update")
        held = {slot for slot in changed if slot in model.needs and slot not in model.varying}

        def calls(nodes: list[Node], method: str) -> list[Call]:
            return [Call(node, method, node.state, heard.get(node)) for node in nodes]

        touched = sorted(changed | {node.state for node in updaters})
        reset = _unique(self.island_of.get(slot) for slot in touched)
        checked = [node for node in due if not node.polled]
        checked += [node for node, ports in heard.items() if node.polled and POLL in ports]
        disturbed = (k for slot in touched for k in self._watchers.get(slot, ()))
        watchers = _unique([*reset, *disturbed, *map(self.watcher_of.get, checked)])
        count = len(self.islands)
        # Whatever disturbs an island may change the equivalent control, which is part of its state.
        reset = _unique(
            [*reset, *(k for k in watchers if k < count and self.islands[k].switches())]
        )
        return JumpPlan(
            events=[(node, ports["sent"]) for node, ports in heard.items() if "sent" in ports],
            sampling=Sampling(
                model, calls(resets, "jump"), calls(samplers, "sample"), model.stale(late) | held
            ),
            updates=calls(updaters, "update"),
            touched=touched,
            wakes=[k for k in watchers if k < count],
            loads=_unique([*reset, *self.islands_read(model.reads(resets, "jump") | late)]),
            resets=reset,
            watchers=[k for k in watchers if k >= count or self.islands[k].guards],
            alarms=[n for n in _unique([*acting, *updaters]) if "next_time" in n.methods],
            gates=frozenset(model.nodes[k] for s in touched for k in self._gating.get(s, ())),
            stops=any(isinstance(node.block, Stop) for node in heard),
        )

    def acts_back(self, node: Node, index: int) -> bool:
        """Return whether the jump of one event changes the flow that its own guard watches."""
        part, touched = self.islands[self.watcher_of[node]], self.jump({node: (index,)}).touched
        flowing = self.model.reads(part.flows, "flow") | {flow.state for flow in part.flows}
        return not flowing.isdisjoint(touched)

    def skipped(self, jump: JumpPlan) -> set[int]:
        """Return the held outputs that a jump reads, but does not compute again."""
        model, calls = self.model, (*jump.sampling.resets, *jump.sampling.samples, *jump.updates)
        read = {slot for call in calls for slot in call.node.inputs(call.method, model.widths)}
        return (reach(read, model.needs) & model.needs.keys()) - model.varying - set(jump.touched)

    def _spread(self, moving: list[Node]) -> tuple[set[int], list[Node]]:
        """Return the slots that change when some nodes jump, and the nodes that follow them."""
        model, changed, followers = self.model, set[int](), list[Node]()
        while moving:
            jumped = {node.state for node in moving}
            reached = (reach(jumped, model.readers, model.live) & model.live | jumped) - changed
            changed |= reached
            following = (
                model.nodes[k] for s in sorted(reached) for k in self._followers.get(s, ())
            )
            moving = _unique(node for node in following if node.state not in changed)
            followers += moving
        return changed, followers


def _deliver(due: Due, muted: frozenset[Node]) -> dict[Node, dict[str, tuple[int, ...]]]:
    """Return, for each node, the indices that arrive at each of its event inputs."""
    heard = {node: {"fired": indices} for node, indices in due.items()}
    senders = [node for node in due if node not in muted]
    for node in senders:
        for listener, port, only, tag in node.listeners:
            indices = [
                i if tag is None else tag for i in heard[node]["fired"] if i in (only or (i,))
            ]
            if not indices:
                continue
            ports = heard.setdefault(listener, {})
            ports[port] = tuple(sorted({*ports.get(port, ()), *indices}))
            forced = port == FORCE and FORCE not in listener.block.event_ports
            if forced and listener not in senders:
                ports.setdefault("fired", (0,))
                senders.append(listener)
    for node in senders:
        heard[node]["sent"] = heard[node]["fired"]
    return heard


def _unique(items: Iterable[T | None]) -> list[T]:
    return [item for item in dict.fromkeys(items) if item is not None]
