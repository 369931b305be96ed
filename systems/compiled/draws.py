"""The draws of `Noise` as tables, so that the kernel need not ask Python for each.

Each draw has a generator of its own, and numpy takes ten times as long to seed one as to draw from
it. So its seeding is done here for many at once. numpy promises never to change that rule.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from flowjump.blocks import seeds
from flowjump.blocks.arrays import Matrix
from flowjump.systems.compiled.arrays import boxed
from flowjump.systems.compiled.lookups import gather
from flowjump.systems.compiled.numbers import Number, refuse

FIRST_TABLE, GROWTH, LARGEST_TABLE = 2048, 4, 131_072
"""Tables hold so many numbers and grow so, since a run may stop long before the end of its span."""
_PCG_FACTOR, _WORD = 0x2360ED051FC65DA44385DF649FCCF645, 2**32


def normals(key: int, count: Number, size: int, period: float) -> Any:
    """Stand for `seeds.normals`. Each table is a path, which is traced when the run comes to it."""
    trace, most = count.trace, FIRST_TABLE
    if (until := trace.program.until) is None:
        refuse("it draws random numbers")
    while True:
        place = len(trace.choices)
        first = trace.forced[place].tried if place < len(trace.forced) else count.value
        length = int(max(1, min(until / period - first + 2, most / size)))
        if trace.branch((count - first + 0.5) * (first + length - 0.5 - count) > 0, first):
            return boxed(gather(trace, _table(key, int(first), length, size), count - first))
        most = min(GROWTH * most, LARGEST_TABLE)


@lru_cache(maxsize=1)
def _table(key: int, first: int, length: int, size: int) -> Matrix:
    """Return some draws. The last table is kept, for a trace that found no room for it."""
    rng, table = seeds.draws(key, first), np.empty((length, size))
    bits, state, draw = rng.bit_generator, dict(rng.bit_generator.state), rng.standard_normal
    counts = np.arange(first, first + length).astype(np.uint64)
    for row, (a, b, c, d) in zip(table, _seeds(key, counts).tolist(), strict=True):
        step = (c << 65 | d << 1 | 1) % 2**128
        state["state"] = {
            "state": ((step + (a << 64 | b)) * _PCG_FACTOR + step) % 2**128,
            "inc": step,
        }
        bits.state = state
        draw(out=row)
    if not np.array_equal(table[-1], seeds.normals(key, first + length - 1, size, 1.0)):
        refuse("it draws random numbers")
    return table


def _seeds(key: int, counts: Any) -> Any:
    """Return ``SeedSequence([key, count]).generate_state(4, np.uint64)`` for each count."""
    entropy = [key % _WORD, *[key // _WORD] * (key >= _WORD), counts % _WORD, counts // _WORD, 0]
    hashed = _hash(0x43B0D7E5, 0x931E8875)
    pool = [hashed(np.broadcast_to(word, counts.shape).astype(np.uint32)) for word in entropy[:4]]
    for source in range(4):
        for target in (k for k in range(4) if k != source):
            mixed = np.uint32(0xCA01F9DD) * pool[target]
            mixed -= np.uint32(0x4973F715) * hashed(pool[source])
            pool[target] = mixed ^ mixed >> 16
    words = np.array(list(map(_hash(0x8B51F9DD, 0x58F38DED), 2 * pool)), np.uint64)
    return (words[::2] + words[1::2] * np.uint64(_WORD)).T


def _hash(constant: int, factor: int) -> Callable[[Any], Any]:
    """Return a hash of words, whose constant moves on with each call."""

    def hashed(words: Any) -> Any:
        nonlocal constant
        before, constant = constant, constant * factor % _WORD
        words = (words ^ np.uint32(before)) * np.uint32(constant)
        return words ^ words >> 16

    return hashed
