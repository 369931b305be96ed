"""What one jump does, worked out once for each set of events."""

from typing import TYPE_CHECKING, Any

from flowjump.blocks.triggers import Stop
from flowjump.systems.diagram.ports import FORCE, POLL
from flowjump.systems.model.graphs import reach
from flowjump.systems.model.nodes import JUMPS, Node
from flowjump.systems.simulation.roots.guards import Due
from flowjump.systems.simulation.sampling import Heard, Sampling

if TYPE_CHECKING:
    from flowjump.systems.simulation.run import Run


def deliver(due: Due, muted: frozenset[Node]) -> Heard:
    """Return what each node hears. A muted alarm runs out, but nothing else hears of it."""
    heard: Heard = {node: {"fired": indices} for node, indices in due.items()}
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
            if (
                port == FORCE
                and FORCE not in listener.block.event_ports
                and listener not in senders
            ):
                ports.setdefault("fired", (0,))
                senders.append(listener)
    for node in senders:
        heard[node]["sent"] = heard[node]["fired"]
    return heard


class Jump:
    """The steps of a jump: its `Sampling`, and then the updates.

    Only what the events can reach is touched.
    """

    def __init__(self, run: "Run", due: Due, muted: frozenset[Node] = frozenset()) -> None:
        self.due, self.muted = dict(due), muted
        model, calls = run.model, run.calls
        heard = dict(sorted(deliver(due, muted).items(), key=lambda item: item[0].number))
        self.stops = any(isinstance(node.block, Stop) for node in heard)
        self.events = [
            (run.events[n], ports["sent"]) for n, ports in heard.items() if "sent" in ports
        ]
        # Being checked at a tick is not yet a reason to jump.
        acting = [node for node, ports in heard.items() if set(ports) != {POLL} or not node.polled]
        resets, samplers, updaters = ([n for n in acting if m in n.methods] for m in JUMPS)

        changed = _spread(run, resets, samplers)
        updaters += {
            n: None for s in sorted(changed) for n in run.taped.get(s, ()) if n not in updaters
        }
        late = model.reads(samplers, "sample") | model.reads(updaters, "update")
        outputs = model.stale(late) | {
            s for s in changed if s in model.needs and s not in model.varying
        }

        self.slots = calls.slots
        sampling = Sampling(model, calls, heard, resets, samplers, outputs)
        self.steps = sampling.steps(run.feeding_through)
        self.steps += [calls.store(n, "update", n.state, heard.get(n)) for n in updaters]

        touched = changed | {node.state for node in updaters}
        self.reset = _unique(run.island_of.get(slot) for slot in sorted(touched))
        watchers = [watcher for slot in sorted(touched) for watcher in run.watchers.get(slot, ())]
        own = [run.watcher_of[node] for node in due if node in run.watcher_of and not node.polled]
        polled = [run.watcher_of[n] for n, ports in heard.items() if n.polled and POLL in ports]
        watching = _unique([*self.reset, *watchers, *own, *polled])
        self.wakes = [watcher for watcher in watching if watcher in run.island_set]
        self.watchers = [w for w in watching if w not in run.island_set or w.search]
        read = sorted(model.upstream(model.reads(resets, "jump") | late))
        self.loads = _unique([*self.reset, *(run.island_of.get(slot) for slot in read)])
        self.alarms = _unique(run.alarms.get(node) for node in (*acting, *updaters))
        self.logs = [(slot, *run.logs[slot]) for slot in sorted(touched) if slot in run.logs]

    def take(self, t: float, j: int) -> None:
        """Carry out jump number `j`."""
        slots = self.slots
        for island in self.wakes:
            island.wake(t)
        for island in self.loads:
            island.field.load(island.x if island.t <= t else island.state(t))
        for step in self.steps:
            step(t)
        for island in self.reset:
            island.reset(j)
        for slot, counts, values in self.logs:
            counts.append(j)
            values.append(slots[slot])


def _spread(run: "Run", resets: list[Node], samplers: list[Node]) -> set[int]:
    """Return the slots that a jump changes, adding the blocks that follow them to `samplers`."""
    model, changed, moving = run.model, set[int](), [*resets, *samplers]
    while moving:
        jumped = {node.state for node in moving}
        reached = (reach(jumped, model.readers, model.live) & model.live | jumped) - changed
        changed |= reached
        following = (node for slot in sorted(reached) for node in run.followers.get(slot, ()))
        moving = _unique(node for node in following if node.state not in changed)
        samplers += moving
    return changed


def _unique(items: Any) -> list[Any]:
    return [item for item in dict.fromkeys(items) if item is not None]
