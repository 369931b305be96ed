"""The past of an island's state, or of a delay's input."""

import math
from bisect import bisect_left, bisect_right
from itertools import accumulate
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.pieces import Piece, Steps, constant
from flowjump.systems.arcs.tracks import BATCH, Track


class History:
    """Pieces in order of time.

    They are kept in columns. An object for each would keep the garbage collector busy for a
    quarter of the time of a clocked run. Pieces that came in bulk, and all before them, are in
    `earlier`, where only `track` and `forget` look.
    """

    def __init__(self) -> None:
        self.earlier: list[Track] = []
        self.start: list[float] = []
        self.j: list[int] = []
        self.scale: list[float] = []
        self.data: list[Any] = []
        self.basis: list[Matrix | None] = []

    def add(self, piece: Piece, j: int) -> None:
        """Append a piece that comes after `j` jumps."""
        self.start.append(piece.start)
        self.j.append(j)
        self.scale.append(piece.scale)
        self.data.append(piece.data)
        self.basis.append(piece.basis)

    def add_steps(self, steps: Steps, j: int) -> None:
        """Append several pieces that come after `j` jumps."""
        self.start += steps.start.tolist()
        self.j += [j] * len(steps)
        self.scale += steps.scale.tolist()
        self.data += list(steps.coefs)
        self.basis += [None] * len(steps)

    def add_track(self, track: Track) -> None:
        """Append many pieces."""
        self.earlier += [self._latest(0), track] if self.start else [track]
        self.drop(slice(None))

    def __len__(self) -> int:
        return len(self.start)

    def size(self) -> int:
        """Return the number of pieces, the earlier ones included."""
        return len(self) + sum(track.start.size for track in self.earlier)

    def __getitem__(self, k: int) -> Piece:
        return Piece(self.start[k], self.scale[k], self.data[k], self.basis[k])

    def at(self, t: float) -> Any:
        """Return the value at a time that the pieces cover."""
        return self[bisect_right(self.start, t) - 1].at(t)

    def extend(self, track: Track, before: float = math.inf) -> None:
        """Append the pieces of a track that start before a time."""
        columns = (track.start.tolist(), track.j.tolist(), track.scale.tolist(), track.coefs)
        for start, j, scale, coefs in zip(*columns, strict=True):
            if start < before:
                self.add(Piece(start, scale, coefs), j)

    def cut(self, t: float) -> None:
        """Drop the pieces that start after `t`."""
        self.drop(slice(bisect_right(self.start, t), None))

    def forget(self, t: float) -> None:
        """Drop the pieces that end before `t`."""
        if self.earlier:
            whole, self.earlier = self.track(), []
            self.drop(slice(None))
            first = max(0, int(np.searchsorted(whole.start, t)) - 1)
            self.extend(Track(*(column[first:].copy() for column in vars(whole).values())))
        self.drop(slice(max(0, bisect_left(self.start, t) - 1)))

    def ending_in(self, t: float, j: int, x: Vector, until: float) -> "History":
        """Return a copy with this last point, but with nothing that starts after `until`."""
        twin = History()
        vars(twin).update({name: list(column) for name, column in vars(self).items()})
        twin.add(constant(t, x), j)
        twin.cut(until if twin.earlier else max(until, twin.start[0]))
        return twin

    def track(self, first: int = 0) -> Track:
        """Return the pieces from the `first` on as arrays, padded to one degree."""
        tracks = [*self.earlier, *([self._latest(first)] if self.start else [])]
        if len(tracks) == 1:
            return tracks[0]
        start, j, scale = (
            np.concatenate([getattr(some, name) for some in tracks])
            for name in ("start", "j", "scale")
        )
        coefs = np.zeros((start.size, *np.max([some.coefs.shape[1:] for some in tracks], axis=0)))
        for some, end in zip(tracks, accumulate(some.start.size for some in tracks), strict=True):
            rows = slice(end - some.start.size, end)
            coefs[rows, : some.coefs.shape[1]] = some.coefs
            # Another history may share the part, whose own arrays would then double the memory.
            vars(some).update(start=start[rows], j=j[rows], scale=scale[rows], coefs=coefs[rows])
        self.earlier = [Track(start, j, scale, coefs)]
        self.drop(slice(None))
        return self.earlier[0]

    def _latest(self, first: int) -> Track:
        data, bases = self.data[first:], self.basis[first:]
        terms = np.array([len(a if b is None else b) for a, b in zip(data, bases, strict=True)])
        padded = np.zeros((len(data), terms.max(), self[first].coefs.shape[1]))
        # In batches, so that a long history needs no further copy.
        batch = 1 + BATCH // max(1, padded[0].size)
        for row in range(0, len(data), batch):
            rows = slice(row, row + batch)
            pairs = zip(data[rows], bases[rows], strict=True)
            coefs = np.concatenate([a if b is None else b.dot(a) for a, b in pairs])
            padded[rows][np.arange(padded.shape[1]) < terms[rows, None]] = coefs
        start, scale = np.array(self.start[first:], float), np.array(self.scale[first:], float)
        return Track(start, np.array(self.j[first:], np.int64), scale, padded)

    def drop(self, rows: slice) -> None:
        """Drop pieces by their place."""
        del self.start[rows], self.j[rows], self.scale[rows], self.data[rows], self.basis[rows]
