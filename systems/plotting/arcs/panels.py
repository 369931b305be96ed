"""Which signals a plot shows, and which of them share a panel."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from flowjump.systems.arcs.arc import Arc
from flowjump.systems.plotting.names import families, listed, sounds_like

PANELS = 8
"""The most panels that are drawn unasked."""


def panels_of(arcs: list[Arc], names: Sequence[Any]) -> tuple[dict[str, list[str]], list[str]]:
    """Return the signals of each panel by its heading, and the headings that found no room."""
    if names:
        groups = [listed([name]) for name in names]
        if not all(groups):
            raise ValueError("an empty list names no signal to plot.")
        return {", ".join(map(str, group)): group for group in groups}, []
    first = arcs[0]
    inputs, moving = _wiring(first)
    plants = [name for name in first.names if sounds_like(name, "plant") and inputs[name]] or [
        name
        for name in first.names
        if name in moving and not (sounds_like(name, "controller") or sounds_like(name, "sensor"))
    ]
    offered = [*first.names, *(name for plant in plants for name in inputs[plant])]
    shared = [name for name in dict.fromkeys(offered) if all(name in arc for arc in arcs)]
    every = families(shared, PANELS)

    errors = [name for name in shared if sounds_like(name, "error")]
    # What the error is taken from stands for a plant whose state has no name, such as a `Mass`.
    compared = [source for error in errors for source in inputs[error]]
    wanted = [
        *(name for plant in plants for name in (plant, *inputs[plant])),
        *first.monitors,
        *(name for name in shared if sounds_like(name, "reference")),
        *errors,
        *(name for source in compared for name in (source, *inputs[source])),
        *(name for name in shared if name in moving),
        # A limiter or a switch that fired is likely to be an actuator.
        *(name for name in shared if name in first.events and inputs[name]),
        *shared,
    ]
    heading = {name: title for title, group in every.items() for name in group}
    chosen = list(dict.fromkeys(heading[name] for name in wanted if name in heading))[:PANELS]
    panels = {title: group for title, group in every.items() if title in chosen}
    return panels, [title for title in every if title not in panels]


def _wiring(arc: Arc) -> tuple[dict[str, list[str]], set[str]]:
    """Return the signals that show the input of each outermost block, and the blocks with a state.

    Both are read from the names of the signals, which a saved arc has too.
    """
    catalog = arc._signals.catalog
    shows = {slot: name for name in arc.names for slot, _ in catalog[name]}
    inputs, moving = defaultdict[str, list[str]](list), set()
    for name, parts in catalog.items():
        if not (match := re.fullmatch(r"([^/]+)(/.*)?\.([^.]+)", name, re.DOTALL)):
            continue
        block, nested, port = match.groups()
        sources = [shows.get(slot) for slot, _ in parts]
        if port == "x" and set(sources) <= {None, block}:
            moving.add(block)
        elif port == "u" and None in sources and not nested:
            inputs[block].append(name)  # It comes from a port that has no panel of its own.
        else:
            inputs[block] += [source for source in sources if source and source != block]
    return inputs, moving
