"""Play recorded samples back."""

import datetime
import math
import re
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import (
    ROUNDING,
    Matrix,
    Vector,
    number,
    real_array,
    require_distinct,
    vector,
)
from flowjump.blocks.block import Block

_TIME_LABEL = re.compile(r"\s*(t\s*($|[\[(])|(?i:time(stamp)?|seconds)($|[\s_\[(]))")
"""Headings such as ``t``, ``t [s]``, ``Time`` and ``time_ms``. A capital T is a temperature."""


class Replay(Block):
    """Play recorded samples back. Each sample time is a scheduled instant, and fires an event.

    ``y = values[k]`` for ``times[k] <= t < times[k + 1]``, or the line between the two samples.

    The first value holds before the record, and the last after it.

    Parameters
    ----------
    times : array_like, or pandas Series or DataFrame
        Times that never fall; one that repeats makes an edge. They may be dates or durations.
        A Series or DataFrame gives both: the times are its index, or its one column of dates or
        durations if the index only numbers the rows.
    values : array_like, optional
        Shape (points,) or (components, points), as in an arc. A DataFrame, or an array that fits
        only that way, is read as (points, components). Masked values are left out.
    interpolation : {"hold", "linear"}
        What happens between samples.
    origin : optional
        The recorded time at which ``t = 0``. For dates it is the first one by default, so give
        records that belong together the same origin. For durations, a number is in `unit`.
    unit : str
        The unit of ``t`` for dates and durations, such as ``"ms"``, ``"s"``, ``"h"`` or ``"D"``.
    """

    def __init__(
        self,
        times: Any,
        values: ArrayLike | None = None,
        *,
        interpolation: Literal["hold", "linear"] = "hold",
        origin: Any = None,
        unit: str = "s",
    ) -> None:
        if interpolation not in ("hold", "linear"):
            raise ValueError(f"Replay: interpolation is 'hold' or 'linear', not {interpolation!r}.")
        if values is None:
            if not hasattr(times, "iloc"):
                raise ValueError(
                    "Replay takes times and values, or one pandas Series or DataFrame."
                )
            times, values = _split(times)
        self.holds = interpolation == "hold"
        known = ~np.ravel(np.ma.getmaskarray(times)) if np.ma.isMaskedArray(times) else None
        elapsed = _elapsed(times if known is None else times.compressed(), origin, unit)
        rows = _rows(values, elapsed.size if known is None else known.size)
        self.times, self.values = _unmasked(
            elapsed, rows if known is None else rows[known], self.holds
        )
        falls = np.diff(self.times) < -ROUNDING * abs(self.times[1:])
        if falls.any():
            k = int(falls.argmax()) + 1
            raise ValueError(f"Replay: the times fall at sample {k}. Sort the record by time.")
        require_distinct(self.times, "Replay: the times")

    def widths(self) -> Mapping[str, int | str]:
        return {"y": self.values.shape[1]}

    def ignores(self, method: str) -> Collection[str]:
        return ("t",) if method == "output" and self.holds else ()

    def start(self, t: float) -> int:
        """Return the number of samples before `t`."""
        return int(np.searchsorted(self.times, t - ROUNDING * abs(t)))

    def output(self, t: float, x: Vector) -> Any:
        k = int(x[0])
        last = self.values[max(k - 1, 0)]
        if self.holds or not 0 < k < self.times.size:
            return last
        share = (t - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return last + share * (self.values[k] - last)

    def next_time(self, x: Vector) -> float:
        return self.times.item(int(x[0])) if x[0] < self.times.size else math.inf

    def jump(self, x: Vector) -> int:
        due = self.next_time(x)
        return int(np.searchsorted(self.times, due + ROUNDING * abs(due), "right"))


def _split(table: Any) -> tuple[Any, Any]:
    """Return the times and the values of a Series or a DataFrame."""
    index = table.index
    if index.nlevels > 1:
        raise ValueError("Replay: the index has several levels. Keep the times with droplevel().")
    if table.ndim == 1 or index.name is not None or index.dtype.kind not in "iu":
        return index, table
    dated = [name for name, column in table.items() if _is_time(column)]
    if len(dated) == 1:
        return table[dated[0]], table.drop(columns=dated)
    for name, column in table.items():
        if _TIME_LABEL.match(str(name)):
            _check_numeric(name, column)
            warnings.warn(
                f"Replay: the column {name!r} is played as a signal, and the times are the numbers "
                f"of the rows. If it holds the times, use set_index({name!r}); if not, pass "
                "table.index as the times and the table as the values.",
                stacklevel=3,
            )
    return index, table


def _is_time(column: Any) -> bool:
    from pandas.api.types import infer_dtype

    return str(infer_dtype(column)).startswith(("date", "timedelta", "period"))


def _elapsed(times: Any, origin: Any, unit: str) -> Vector:
    """Return numbers, dates or durations as times of the run."""
    if not np.size(times):
        raise ValueError("Replay: the record is empty.")
    given = np.ravel(times) if np.ndim(times) > 1 else np.asarray(times)
    if given.dtype.kind in "mMO" and _is_time(given):
        return vector(
            _counted(times if np.ndim(times) == 1 else given, origin, unit), "Replay: times"
        )
    if given.dtype.kind in "iu" and _is_number(origin) and isinstance(origin, int | np.integer):
        # As floats, nanoseconds since 1970 would lose their last digits.
        times, origin = np.asarray(times).astype(object) - int(origin), None
    try:
        return vector(times, "Replay: times") - number(origin or 0, "Replay: origin")
    except ValueError:
        text = next((time for time in given.flat if isinstance(time, str | datetime.time)), None)
        if text is None:
            raise
    raise ValueError(
        f"Replay: times such as '{text}' are neither numbers, dates nor durations. Convert them "
        "with pd.to_datetime(times, format=...), or times of day with pd.to_timedelta(times."
        "astype(str)). For numbers with commas, read the file with decimal= or thousands=."
    )


def _counted(times: Any, origin: Any, unit: str) -> Any:
    """Return dates or durations as numbers of `unit` since `origin`."""
    import pandas as pd

    index = pd.Index(times)
    try:
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        elif index.inferred_type in ("date", "datetime"):
            # Offsets differ in a record that spans a change to summer time.
            index = pd.to_datetime(index, utc=all(getattr(time, "tzinfo", 0) for time in index))
        # pandas takes a bare number for nanoseconds.
        if not isinstance(index, pd.DatetimeIndex):
            since = pd.Timedelta(origin, unit) if _is_number(origin) else pd.Timedelta(origin or 0)
            return (pd.to_timedelta(index) - since) / pd.Timedelta(1, unit)
        if _is_number(origin) and origin:
            raise ValueError(f"for dates, give a date, such as pd.Timestamp({origin}, unit='s')")
        since = index[0] if origin is None else pd.Timestamp(origin)
        return (index - since) / pd.Timedelta(1, unit)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Replay: origin or unit does not fit the times: {error}") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, np.timedelta64)


def _rows(values: Any, count: int) -> Any:
    """Return the values as a masked array with one row for each of `count` samples."""
    is_table = hasattr(values, "iloc")
    if is_table:
        for name, column in values.items() if values.ndim == 2 else [(values.name, values)]:
            _check_numeric(name, column)
        values = values.to_numpy(dtype=None if np.iscomplexobj(values) else float, na_value=np.nan)
    given = np.ma.array(
        real_array(values, "Replay: values"), mask=np.ma.getmaskarray(np.ma.array(values))
    )
    rows = np.ma.atleast_2d(given.T if is_table else given).T
    if len(rows) != count:
        rows = rows.T
    if is_table and not given.size:
        raise ValueError("Replay: the table has no values. If it is from a file, check sep=.")
    if rows.ndim != 2 or len(rows) != count or not rows.size:
        raise ValueError(f"Replay: there are {count} times but values has shape {given.shape}.")
    return rows


def _check_numeric(name: Any, column: Any) -> None:
    try:
        if column.dtype.kind not in "biufc":
            column.dropna().astype(object).astype(float)
    except (TypeError, ValueError):
        first = column.dropna().iloc[0]
        raise ValueError(
            f"Replay: the values must be numbers, but the column {name!r} holds others, and starts "
            f"with '{first}'. If it holds the times, make it the index, as with read_csv(..., "
            f"index_col={name!r}, parse_dates=True). Otherwise drop it, or convert it with "
            "pd.to_numeric."
        ) from None


def _unmasked(times: Vector, rows: Any, holds: bool) -> tuple[Vector, Matrix]:
    """Leave out what is masked. A component that lacks a sample goes on from its other ones."""
    values, masked = np.array(rows.data), np.ma.getmaskarray(rows)
    missing = ~(np.isfinite(values) | masked).all(axis=1)
    if missing.any():
        raise ValueError(
            f"Replay: sample {missing.argmax()}, at t = {times[missing][0]:g}, is not finite. "
            "Drop or fill the gaps, as with dropna() or ffill()."
        )
    for k in np.flatnonzero(masked.any(axis=0)):
        gaps, known = np.flatnonzero(masked[:, k]), np.flatnonzero(~masked[:, k])
        if not known.size:
            raise ValueError(f"Replay: every value of component {k} is masked. Leave it out.")
        held = values[known[np.maximum(np.searchsorted(known, gaps) - 1, 0)], k]
        values[gaps, k] = held if holds else np.interp(times[gaps], times[known], values[known, k])
    kept = ~masked.all(axis=1)
    return times[kept], values[kept]
