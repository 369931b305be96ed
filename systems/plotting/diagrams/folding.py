"""Fold the boxes and ports of a large diagram."""

import re
from collections import defaultdict

from flowjump.systems.plotting.diagrams.boxes import Outline, together
from flowjump.systems.plotting.names import families, stem

_PINS = 8
"""The most ports that one side of a box shows."""


def fold_boxes(whole: Outline, most: int) -> Outline:
    """Fold the blocks whose names differ by a number, and then if need be those of one type."""
    boxes, links = whole
    groups = [[number] for number in range(len(boxes))]
    stems = {
        name: title
        for title, names in families([b.name for b in boxes], 0).items()
        for name in names
    }
    # Ports are told apart by their way, so that inputs are not folded with outputs.
    fed = {link.target for link in links}
    ways = [box.role == "port" and 1 + (number in fed) for number, box in enumerate(boxes)]
    # A dense network is as hard to read as a large one.
    dense = len(links) > 4 * most
    for keys in ([stems[b.name] for b in boxes], [b.caption.partition("(")[0] for b in boxes]):
        alike = defaultdict(list)
        for group in groups:
            alike[keys[group[0]], ways[group[0]]].append(group)
        excess = len(groups) - most
        if excess <= 0 and not dense:
            break
        # All large families are folded or none, since they tend to be wired member to member.
        least, dense = 4, False
        for size in sorted(map(len, alike.values()), reverse=True):
            if excess > 0:
                excess, least = excess - size + 1, min(size, 4)
        groups = []
        for some in alike.values():
            groups += [[k for group in some for k in group]] if len(some) >= least else some
        groups.sort()

    folded = []
    for group in groups:
        members = [boxes[number] for number in group]
        names = list(dict.fromkeys(stems[box.name] for box in members))
        name = names[0] if len(names) == 1 else f"{names[0]}, ..., {names[-1]}"
        folded.append(together(name, members) if members[1:] else members[0])
    new = {number: place for place, group in enumerate(groups) for number in group}
    moved = (link._replace(source=new[link.source], target=new[link.target]) for link in links)
    return Outline(folded, list(dict.fromkeys(moved)))


def fold_ports(whole: Outline) -> Outline:
    """Merge the like ports of a bank's members, and then those of a side that has too many."""
    sides: dict[tuple[int, bool], dict[str, str]] = defaultdict(dict)
    for link in whole.links:
        sides[link.source, True][link.out] = sides[link.target, False][link.into] = ""
    for (box, _), labels in sides.items():
        merged = defaultdict(list)
        for label in labels:
            of_member = whole.boxes[box].several and re.match(r"\d+[./]", label)
            merged[stem(label).removesuffix(" (*)") if of_member else label].append(label)
        groups = families(list(merged), _PINS)
        for title, group in groups.items():
            old = [label for name in group for label in merged[name]]
            new = "..." if len(groups) > 2 * _PINS else title if old[1:] else old[0]
            labels.update(dict.fromkeys(old, new))
    links = (
        link._replace(
            out=sides[link.source, True][link.out], into=sides[link.target, False][link.into]
        )
        for link in whole.links
    )
    return Outline(whole.boxes, list(dict.fromkeys(links)))
