"""Join several wires into one input, and share one wire among several."""

from functools import partial
from itertools import accumulate

from flowjump.blocks.block import Selection
from flowjump.systems.diagram.ports import select
from flowjump.systems.errors import WiringError, quoted
from flowjump.systems.model.feeds import Feed


def assembled(wires: list[tuple[Selection, Feed]], label: str, width: int | None) -> Feed:
    """Join the wires into one input, which may each fill some of its components."""
    if len(wires) == 1 and wires[0][0] is None:
        return wires[0][1]
    twice = (
        f"'{label}' is wired twice, from {quoted(feed.label for _, feed in wires)}. "
        "Add them with a Sum, or lay them side by side with a list as the source."
    )
    if any(selection is None for selection, _ in wires):
        raise WiringError(twice)
    width = width or max(extent(selection, label) for selection, _ in wires)
    places = [select(selection, width, label) for selection, _ in wires]
    order = [place for some in places for place in some]
    if len(set(order)) < len(order):
        raise WiringError(twice)
    if missing := sorted(set(range(width)) - set(order)):
        raise WiringError(f"'{label}{missing}' is not wired. Connect a signal or a Constant.")
    sized = [
        Feed(feed.label, [feed], partial(_exactly, len(some), f"{label}{some}", feed.label))
        for some, (_, feed) in zip(places, wires, strict=True)
    ]
    return Feed(label, sized, lambda total: sorted(range(total), key=order.__getitem__))


def selected(feed: Feed, selection: Selection, label: str) -> Feed:
    """Return some components of a feed."""
    if selection is None:
        return feed
    return Feed(label, [feed], partial(select, selection, label=label))


def extent(selection: Selection, label: str) -> int:
    """Return the least width that holds a selection, which must not count from the end."""
    ends = [selection.start or 0, selection.stop] if isinstance(selection, slice) else selection
    if not ends or any(end is None or end < 0 for end in ends):
        raise WiringError(f"the width of '{label}' is not known. Select by plain numbers.")
    return max(ends) + (not isinstance(selection, slice))


def _exactly(width: int, label: str, source: str, total: int) -> range:
    if total != width:
        raise WiringError(f"'{label}' takes {width} values but '{source}' gives {total}.")
    return range(total)


def split(feed: Feed, label: str, declared: list[int | None]) -> list[Feed]:
    """Share a signal among the members of a bank."""
    count = len(declared)
    stack = feed
    while stack.pick is None and len(stack.sources) == 1 and isinstance(stack.sources[0], Feed):
        stack = stack.sources[0]
    if stack.pick is None and len(stack.sources) == count:
        return [part if isinstance(part, Feed) else stack for part in stack.sources]
    edges = None if None in declared else [0, *accumulate(filter(None, declared))]

    def share(member: int, total: int) -> range:
        if edges:
            return _exactly(edges[-1], label, feed.label, total)[edges[member] : edges[member + 1]]
        if total % count:
            raise WiringError(
                f"'{label}' is split among {count} members but '{feed.label}' gives {total} "
                "values. Wire the members one by one, as 'bank/0'."
            )
        return range(member * total // count, (member + 1) * total // count)

    return [Feed(feed.label, [feed], partial(share, member)) for member in range(count)]
