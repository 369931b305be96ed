"""Let a run go on from other states than those that it came to."""

from collections.abc import Mapping

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.blocks.block import Block
from flowjump.blocks.channels import Channel, _packets
from flowjump.blocks.delays import Transport
from flowjump.blocks.media import SharedMedium
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.tracks import Track


def moved_to(arc: Arc, states: Mapping[str, Vector], lines: Mapping[str, Block] = {}) -> Arc:
    """Return something to resume from: the end of an arc, with other states for some blocks.

    For the delays and channels in `lines`, the "state" is the value that fills them.
    """
    # What the guards remember of their sides no longer holds.
    saved = {
        name: {
            role: value for role, value in arrays.items() if role not in ("guards", "due", "next")
        }
        for name, arrays in (arc._checkpoint or {}).items()
    }
    for name, value in states.items():
        line = lines.get(name)
        if isinstance(line, Transport):
            # Its past begins earlier than it can reach back.
            length = 2 * saved[name]["time"]
            since = np.array(arc.span[1] - length)
            past = Track(since[None], np.array([1]), np.array([length]), value[None, None])
            saved[name] |= vars(past) | {"origin": since, "state": np.ones(1)}
        elif isinstance(line, SharedMedium):
            saved[name]["state"] = np.append(value, saved[name]["state"][value.size :])
        elif isinstance(line, Channel):
            saved[name]["state"] = state = np.array(saved[name]["state"])
            _packets(state)[:, 1:] = value
        else:
            saved[name]["state"] = value.copy()
    twin = object.__new__(Arc)
    vars(twin).update(vars(arc), _checkpoint=saved)
    return twin
