"""Tables of real numbers, read at a place that is a stand-in. No entry is a path of its own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Number, Trace, refuse


def each(function: Callable[[Any], Any], a: Any) -> Any:
    """Apply a function to each entry of an array. The axes of its results come last."""
    found = np.array([function(entry) for entry in a.flat], object)
    return found.reshape(a.shape + found.shape[1:])


def _fixed(values: Any) -> Any:
    if values.dtype == object and any(isinstance(entry, Number) for entry in values.flat):
        refuse("it looks a value up in a table that is itself computed")
    if values.dtype.kind == "c":
        refuse("it computes with complex numbers")
    return values.astype(float)


def _stored(trace: Trace, values: Any, *head: float) -> int:
    """Return the first register of a table, which is stored once for each method."""
    entries = np.append(head, _fixed(values))
    if (key := ("table", entries.tobytes())) not in trace.known:
        trace.known[key] = trace.program.table(entries)
    return trace.known[key]


def gather(trace: Trace, table: Any, place: Number) -> Any:
    """Return ``table[place]``, or NaN beyond the table."""

    def entry(values: Any) -> Any:
        key = (op.GATHER, place.register, _stored(trace, values), values.size)
        value = float(values[int(place.value)]) if 0 <= place.value < values.size else math.nan
        return trace.done[key] if key in trace.done else trace.note(key, key, value, False)

    if table.ndim == 1:
        return entry(table)
    columns = table.reshape(len(table), -1).T
    return np.array([entry(column) for column in columns], object).reshape(table.shape[1:])


def indexed(table: Any, places: tuple[Any, ...]) -> Any:
    """Index a table with integers, slices and stand-ins."""
    axes = [axis for axis, place in enumerate(places) if isinstance(place, Number)]
    trace = places[axes[0]].trace
    flat: Any = 0
    for axis in axes:
        index, length = places[axis], table.shape[axis]
        index = index + (index < 0) * length
        # An index beyond its axis must not reach into the next row.
        flat = flat * length + trace.apply(op.PICK, index, math.nan, (index + 1) * (length - index))
    rest = tuple(place for place in places if not isinstance(place, Number))
    moved = np.moveaxis(table, axes, range(len(axes)))
    return gather(trace, moved.reshape(-1, *moved.shape[len(axes) :])[:, *rest], flat)


def cell(trace: Trace, points: Any, a: Any, right: bool) -> Any:
    """Return how many of some rising points lie below a number, which in a flow is a switch."""
    a = trace.number(a)
    key = (op.CELL, a.register, _stored(trace, points, points.size, right))
    if key in trace.done:
        return trace.done[key]
    value = np.searchsorted(points.astype(float), a.value, "right" if right else "left")
    switch = trace.switch(("switch", *key), a.varies, edge=False)
    return trace.note(key, (*key, switch), float(value), False)


def search(trace: Trace, points: Any, a: Any, side: str = "left") -> Any:
    """Return what `numpy.searchsorted` does."""
    return each(lambda entry: cell(trace, points, entry, side == "right"), a)


def polynomials(trace: Trace, a: Any, edges: Any, origins: Any, coefficients: Any) -> Any:
    """Evaluate the polynomial between the edges that each number lies between.

    There is one more polynomial than edges. Their coefficients come by falling power of the
    distance from their origins, then by polynomial, and then by component.
    """

    def at(x: Any) -> Any:
        piece = cell(trace, edges, x, True)
        distance, found = x - gather(trace, origins, piece), gather(trace, coefficients[0], piece)
        for power in coefficients[1:]:
            found = found * distance + gather(trace, power, piece)
        return np.asarray(found, object).tolist()

    return each(at, a)


def interpolate(trace: Trace, a: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """Return what `numpy.interp` does."""
    xp, fp, gaps = _fixed(xp), _fixed(fp), np.diff(_fixed(xp))
    if (gaps < 0).any():
        refuse("it interpolates between points that do not rise")
    slopes = np.r_[0, np.diff(fp) / np.where(gaps, gaps, 1), 0]
    starts = np.r_[fp[0] if left is None else left, fp[:-1], fp[-1] if right is None else right]
    # The last point itself still belongs to the table.
    edges = xp if right is None else np.r_[xp[:-1], np.nextafter(xp[-1], np.inf)]
    return polynomials(trace, a, edges, np.r_[xp[0], xp], np.array([slopes, _fixed(starts)]))
