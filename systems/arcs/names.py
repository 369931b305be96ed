"""The names of an arc's signals and events, with ``*`` for the members of a bank."""

import re
from collections.abc import Collection, Mapping, Sequence

from flowjump.systems.diagram.ports import split_selection
from flowjump.systems.errors import WiringError, suggest
from flowjump.systems.model.feeds import Part

Catalog = Mapping[str, list[Part]]
"""What each signal's name is made of."""

_STAR = re.compile(r"(?<=/)\*(?=[/.]|$)")


def matches(known: Collection[str], name: str) -> dict[tuple[int, ...], str]:
    """Return the known names that a name with ``*`` stands for, by member and in that order."""
    if not (isinstance(name, str) and _STAR.search(name)):
        return {}
    pattern = re.compile("([0-9]+)".join(map(re.escape, _STAR.split(name))))
    found = filter(None, map(pattern.fullmatch, known))
    return dict(sorted((tuple(map(int, match.groups())), match[0]) for match in found))


def spelled_out(catalog: Catalog, name: str) -> list[tuple[str, str]]:
    """Return each signal that a name stands for: with any selection, and without."""
    try:
        stem = name if name in catalog else split_selection(name)[0]
    except (TypeError, WiringError):
        stem = str(name)
    stems = [stem] if stem in catalog else matches(catalog, stem).values()
    if not stems:
        raise KeyError(f"the arc has no signal '{name}'. {nearest(stem, catalog)}")
    return [(each + name.removeprefix(stem), each) for each in stems]


def nearest(name: str, known: Collection[str]) -> str:
    """Return a sentence that points from a wrong name to a right one."""
    if "*" not in str(name):
        return suggest(name, known)
    starred = {re.sub(r"(?<=/)[0-9]+(?=[/.]|$)", "*", each): each for each in known}
    of_banks = [pattern for pattern, each in starred.items() if pattern != each]
    return f"A * stands for the number of a bank's member. {suggest(name, of_banks)}"


def outermost(catalog: Catalog, blocks: Sequence[str]) -> list[str]:
    """Return the signal of each block, or every output of a nested diagram that has no main one."""
    shown = {block: [block] if block in catalog else [] for block in blocks}
    # The other blocks without a signal are triggers and the like, whose ports are inputs.
    nested = {name.partition("/")[0] for name in catalog if "/" in name} - catalog.keys()
    for name in catalog if nested else ():
        block = name.rpartition(".")[0]
        if block in nested and block in shown and name not in shown:
            shown[block].append(name)
    return [name for names in shown.values() for name in names]
