"""How an engineer reads the loops of a diagram: where each begins, and what is its way back.

A loop begins where the reference is compared or, without a reference, at the controller. Its
forward path leads from there to the plant. Its other blocks are the way back, and face left.
"""

from collections import defaultdict
from typing import TypeAlias

import networkx as nx

from flowjump.systems.plotting.diagrams.boxes import Link, Outline
from flowjump.systems.plotting.names import sounds_like, stem

Graph: TypeAlias = "nx.DiGraph[int]"

_TRIED = 8
"""The most boxes that are tried as the beginning of an inner loop."""


class Loops:
    """The `onward` wires, which are all but the feedback, and the boxes that are `mirrored`."""

    def __init__(self, outline: Outline) -> None:
        self.boxes = outline.boxes
        self.inputs: dict[int, list[Link]] = defaultdict(list)
        self.whole: Graph = nx.DiGraph()
        self.whole.add_nodes_from(range(len(self.boxes)))
        for link in outline.links:
            if link.source != link.target:
                self.whole.add_edge(link.source, link.target)
                self.inputs[link.target] += [] if link.event else [link]
        self.onward, self.mirrored = self.whole.copy(), set[int]()

        loops = _loops(self.whole)
        looped = set[int]().union(*loops)
        waiting = [inner for loop in loops for inner in self._open_outer(loop)]
        while waiting:
            waiting += self._open_inner(*waiting.pop())
        # What serves only the way back, such as its clock, faces the same way.
        for box in reversed(list(nx.topological_sort(self.onward))):
            if box not in looped and self.boxes[box].role != "port":
                served = set(self.whole.succ[box])
                self.mirrored |= {box} if served and served <= self.mirrored else set()

    def _open_outer(self, loop: set[int]) -> list[tuple[set[int], set[int]]]:
        graph = self.whole.subgraph(loop)
        first: dict[tuple[str, str], int] = {}
        kinds = {box: (stem(self.boxes[box].name), self.boxes[box].role) for box in sorted(loop)}
        leader = {box: first.setdefault(kind, box) for box, kind in kinds.items()}
        if 2 * len(first) <= len(loop) and graph.number_of_edges() >= len(loop) + 2:
            # Numbered blocks with much feedback are a network. Its agents go one above the other,
            # each with its blocks in the same order, instead of in one long row.
            agent = nx.DiGraph((leader[a], leader[b]) for a, b in graph.edges)
            start = min(agent, key=lambda box: (self.boxes[box].role != "sum", box))
            order = list(nx.dfs_postorder_nodes(agent, start))
            back = [
                (a, b) for a, b in graph.edges if order.index(leader[a]) <= order.index(leader[b])
            ]
            self.onward.remove_edges_from(back)
            return []

        plants = self._plants(loop)
        head = max(sorted(loop), key=lambda box: self._comparing(box, loop, plants))
        if self._comparing(head, loop, plants) > 0:
            return self._open(loop, {head}, set(plants) or self._exits(loop) or loop)
        # There is no reference. A loop that leads to an exposed port is a part of something larger.
        after = nx.descendants(self.whole, head)
        passes = any(self.boxes[box].role == "port" for box in after) and self._entries(loop)
        if not plants or (passes and not sounds_like(self.boxes[plants[0]].name, "plant")):
            return self._open_inner(loop, self._exits(loop) or loop)
        plant = self._chain(plants[0], loop)
        return self._open(loop, self._controllers(plant, loop) or {plants[0]}, plant)

    def _open_inner(self, loop: set[int], goals: set[int]) -> list[tuple[set[int], set[int]]]:
        """Begin a loop at the entry that leaves the most of it on the way to the goals."""
        # Feedback is expected to end at a sum, and events to lead onwards.
        expected = {"sum": 0, "event": 1}
        entries = sorted(self._entries(loop) or loop)
        entries.sort(key=lambda box: expected.get(self.boxes[box].role, 2))
        head = max(entries[:_TRIED], key=lambda box: len(self._leading(loop, {box}, goals)))
        return self._open(loop, {head}, goals)

    def _open(
        self, loop: set[int], heads: set[int], goals: set[int]
    ) -> list[tuple[set[int], set[int]]]:
        """Cut a loop before its heads. Return the loops left in it, each with its own goals."""
        forward = self._leading(loop, heads, goals)
        back = loop - forward
        self.mirrored ^= back
        self.onward.remove_edges_from(
            [(a, b) for b in heads for a in self.whole.pred[b] if a in loop]
        )
        found = []
        for inner in _loops(self.onward.subgraph(loop)):
            further = (forward - heads if inner <= forward else back | heads) - inner
            exits = {box for box in inner if further.intersection(self.whole.succ[box])}
            found.append((inner, exits | (goals & inner) or inner))
        return found

    def _leading(self, loop: set[int], heads: set[int], goals: set[int]) -> set[int]:
        """Return the boxes of a loop that lie between its heads and its goals."""
        found, waiting = heads | goals, list(goals - heads)
        while waiting:
            new = loop.intersection(self.onward.pred[waiting.pop()]) - found
            found |= new
            waiting += new
        return found

    def _entries(self, loop: set[int]) -> set[int]:
        return {box for box in loop if any(link.source not in loop for link in self.inputs[box])}

    def _exits(self, loop: set[int]) -> set[int]:
        beyond = {b for a in loop for b in self.whole.succ[a] if self.boxes[b].role != "monitor"}
        return {box for box in loop if (beyond - loop).intersection(self.whole.succ[box])}

    def _is(self, box: int, kind: str) -> bool:
        path = self.boxes[box].name.split("/")
        return self.boxes[box].job == kind or any(sounds_like(name, kind) for name in path)

    def _comparing(self, box: int, loop: set[int], plants: list[int]) -> int:
        """Score the signs that a box compares the loop's output with a reference.

        The best is a sum that adds a signal from outside and subtracts all that come round.
        """
        own = [link.into for link in self.inputs[box] if link.source in loop]
        scores = [0]
        for link in (link for link in self.inputs[box] if link.source not in loop):
            sources = {link.source, *nx.ancestors(self.whole, link.source)}
            score = 2 * any(self._is(source, "reference") for source in sources)
            score += 2 * (sounds_like(self.boxes[box].name, "error"))
            if self.boxes[link.source].job == "noise" or self._is(link.source, "disturbance"):
                score -= 3
            if self.boxes[box].role == "sum":
                minus = [label.startswith("-") for label in own]
                score += (any(minus) + 2 * all(minus)) * link.into.startswith("+")
            elif box not in plants[:1] and self.boxes[box].job not in ("actuator", "carrier"):
                score += 1
            scores.append(score)
        return max(scores)

    def _plants(self, loop: set[int]) -> list[int]:
        """List the boxes that may be the plant or a part of it, the likeliest first."""
        jobs = {box: self.boxes[box].job for box in sorted(loop)}
        moving = [box for box, job in jobs.items() if job == "dynamics"]
        moving = moving or [box for box, job in jobs.items() if job == "discrete"]
        likely = [b for b in moving if not (self._is(b, "controller") or self._measures(b, loop))]
        if named := [box for box in likely if self._is(box, "plant")]:
            return named

        def driven(box: int) -> bool:
            return any(jobs.get(before) == "actuator" for before in self._behind(box, loop))

        return sorted(likely or moving, key=lambda box: not driven(box))

    def _behind(self, box: int, loop: set[int]) -> set[int]:
        """Return what feeds a box in its loop, looking through holds, links, gains and sums."""
        found, waiting = set[int](), [box]
        while waiting:
            new = {link.source for link in self.inputs[waiting.pop()]} & loop - found - {box}
            found |= new
            waiting += [before for before in new if self.boxes[before].job in ("", "carrier")]
        return found

    def _measures(self, box: int, loop: set[int]) -> bool:
        """Say whether a box is a sensor, or an observer, which reads a plant and its input."""
        read = {link.source for link in self.inputs[box]}
        return self._is(box, "sensor") or (
            self.boxes[box].job in ("dynamics", "discrete")
            and any(
                self.boxes[other].job == "dynamics" and read & set(self.whole.pred[other]) & loop
                for other in read & loop
            )
        )

    def _chain(self, plant: int, loop: set[int]) -> set[int]:
        """Return a plant with the integrators that it feeds, as a speed feeds a position."""
        pure = [box for box in loop if self.boxes[box].caption.startswith("Integrator")]
        chain = self.whole.subgraph([plant, *pure] if plant in pure else [plant])
        return {plant, *nx.descendants(chain, plant)}

    def _controllers(self, plant: set[int], loop: set[int]) -> set[int]:
        """Return the first boxes after the plant that do more than measure and carry its output."""
        seen, heads, waiting = set(plant), set(), list(plant)
        while waiting:
            for box in loop.intersection(self.whole.succ[waiting.pop()]) - seen:
                seen.add(box)
                noisy = self.boxes[box].role == "sum" and box in self._entries(loop)
                if self.boxes[box].job == "carrier" or noisy or self._measures(box, loop):
                    waiting.append(box)
                else:
                    heads.add(box)
        # One that lies between another and the plant, as where friction acts, closes an inner loop.
        ahead = self.whole.subgraph(loop - seen | heads)
        return heads.difference(*(nx.descendants(ahead, head) for head in heads)) or heads


def _loops(graph: Graph) -> list[set[int]]:
    return sorted(
        (part for part in nx.strongly_connected_components(graph) if len(part) > 1), key=min
    )
