"""Arcs on disk. The format is described in docs/files.md."""

import json
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.events import ByName, Events, EventsByName
from flowjump.systems.arcs.reports import MonitorReport, Violation
from flowjump.systems.arcs.signals import Stored
from flowjump.systems.arcs.status import Status
from flowjump.systems.arcs.tracks import Track
from flowjump.systems.arcs.writing import replacing

FORMAT, VERSION = "flowjump arc", 1


def save(arc: Arc, path: str | os.PathLike[str]) -> None:
    """Do the work of `Arc.save`."""
    stored = arc._signals.stored()
    arrays: dict[str, Any] = {}

    def put(array: Any) -> str:
        # Users' names stay in the header, since they may hold any character.
        arrays[key := f"a{len(arrays)}"] = array
        return key

    def put_all(groups: Mapping[Any, Mapping[str, Any]]) -> dict[str, dict[str, str]]:
        return {str(name): {k: put(v) for k, v in some.items()} for name, some in groups.items()}

    header = {
        "format": FORMAT,
        "version": VERSION,
        "status": arc.status,
        "span": arc.span,
        "jumps": arc._jumps,
        "zeno_time": arc.zeno_time,
        "blocks": arc._blocks,
        "signals": stored.catalog,
        "tracks": put_all({slot: vars(track) for slot, track in stored.tracks.items()}),
        "tables": {slot: put(table) for slot, table in stored.tables.items()},
        "events": put_all({name: events.arrays() for name, events in arc.events.items()}),
        "banks": [name for name, events in arc.events.items() if events.of_members],
        "kept": list(stored.kept),
        "monitors": {name: vars(report) for name, report in arc.monitors.items()},
        "checkpoint": None if arc._checkpoint is None else put_all(arc._checkpoint),
    }
    text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with replacing(path) as file:
        np.savez_compressed(file, header=text, t=arc.t, j=arc.j, **arrays)


def load(path: str | os.PathLike[str]) -> Arc:
    """Read an arc that `Arc.save` wrote. It needs no diagram, and no code in the file is run.

    Raises
    ------
    ValueError
        If the file is damaged, is not an arc, or comes from a newer release.
    """
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"cannot load '{path}': it is not a flowjump arc, nor any .npz file.")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as contents:
                return _arc(_header(contents), contents)
        except _Refused as refusal:
            raise ValueError(f"cannot load '{path}': {refusal}") from None
        except Exception as error:  # Damage shows in zip, zlib, numpy or JSON, each in its way.
            cause = f"{type(error).__name__}: {error}"
            raise ValueError(f"cannot load '{path}': the file is damaged ({cause}).") from error


class _Refused(Exception):
    pass


def _header(contents: Any) -> dict[str, Any]:
    header = json.loads(contents["header"].tobytes()) if "header" in contents else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _Refused("it is not a flowjump arc.")
    if header["version"] > VERSION:
        raise _Refused(
            f"it has format version {header['version']}, which is newer than this release's "
            f"{VERSION}. Upgrade flowjump."
        )
    return header


def _arc(header: dict[str, Any], contents: Any) -> Arc:
    def get_all(groups: dict[str, dict[str, str]]) -> dict[str, dict[str, Any]]:
        return {name: {k: contents[v] for k, v in some.items()} for name, some in groups.items()}

    stored = Stored(
        {
            name: [(slot, None if some is None else tuple(some)) for slot, some in parts]
            for name, parts in header["signals"].items()
        },
        (contents["t"], contents["j"]),
        {int(slot): Track(**fields) for slot, fields in get_all(header["tracks"]).items()},
        {int(slot): contents[key] for slot, key in header["tables"].items()},
        header.get("kept", ()),
    )
    fired = get_all(header["events"])
    banks = set(header["banks"]) if "banks" in header else _banks(fired)
    events = EventsByName({name: Events(**fired[name], of_members=name in banks) for name in fired})
    _check(stored, events)
    monitors = ByName[MonitorReport]()
    for name, fields in header["monitors"].items():
        fields |= {"violations": [Violation(*row) for row in fields["violations"]]}
        monitors[name] = MonitorReport(**fields | {"start": tuple(fields["start"])})
    return Arc(
        stored,
        span=tuple(header["span"]),
        jumps=tuple(header["jumps"]),
        status=Status(header["status"]),
        zeno_time=header["zeno_time"],
        events=events,
        monitors=monitors,
        blocks=header["blocks"],
        checkpoint=None if header["checkpoint"] is None else get_all(header["checkpoint"]),
    )


def _banks(events: Mapping[str, Mapping[str, Any]]) -> set[str]:
    """Tell from the names which events are by member, for a file that does not say."""
    members = (re.finditer(r"/0(?=/|$)", name) for name in events)
    banks = {found.string[: found.start()] for each in members for found in each} & events.keys()
    # A diagram around a bank may pass its events on.
    around = ((bank[:k], bank) for bank in banks for k, letter in enumerate(bank) if letter == "/")
    return banks | {
        outer
        for outer, bank in around
        if outer in events and np.array_equal(events[outer]["index"], events[bank]["index"])
    }


def _check(stored: Stored, events: Mapping[str, Events]) -> None:
    """Find now what would otherwise fail, or mislead, when a signal is read."""
    groups = [[*stored.points, *stored.tables.values()]]
    groups += [list(vars(track).values()) for track in stored.tracks.values()]
    groups += [list(some.arrays().values()) for some in events.values()]
    if any(len({len(array) for array in group}) != 1 for group in groups):
        raise ValueError("arrays that belong together differ in length")
    named = {slot for parts in stored.catalog.values() for slot, _ in parts}
    if named - stored.tracks.keys() - stored.tables.keys():
        raise ValueError("the values of a signal are missing")
