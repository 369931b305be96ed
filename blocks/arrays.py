"""Turn what users pass and return into clean numbers."""

import math
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]

EPS = sys.float_info.epsilon
ROUNDING = 32 * EPS
"""Times that differ by less than this share of their size are one instant."""
TINY = 1e-300
"""Below this, floats lose digits, so that no relative accuracy can be asked."""
DROWNING = 2.0**60
"""A step this much longer than an offset drowns it, so a linear difference loses no digits."""
IDLE = -2.0
"""The value of a guard that cannot fire for now. -1 would be searched densely, as a condition."""
SHORT = 48
"""Below this length, Python's own loops over a vector are quicker than numpy's."""
TOUCH = math.ulp(0.0)
"""The guard value for a point on the edge of a closed set: positive, and nothing more."""


def real_array(value: Any, what: str) -> NDArray[np.float64]:
    """Return a float copy of `value`, refusing anything that would lose meaning."""
    try:
        array = np.array(value)
        if array.dtype == object and not any(item is None for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} must be real numbers of a regular shape, not {value!r:.80}.")
    return array.astype(float, copy=False)


def flat(value: Any, what: str) -> Vector:
    """Return a scalar, row or column as a new 1-D float array."""
    array = real_array(value, what)
    if sum(length > 1 for length in array.shape) > 1:
        raise ValueError(f"{what} must be a vector but has shape {array.shape}. Flatten it.")
    return array.reshape(-1)


def vector(value: Any, what: str) -> Vector:
    """Like `flat`, for an argument that must be finite."""
    array = flat(value, what)
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite, not {array}.")
    return array


def scalar(value: Any, what: str) -> float:
    """Return one number, which need not be finite."""
    if isinstance(value, float):
        return value
    array = flat(value, what)
    if array.size != 1:
        raise ValueError(f"{what} must be one number, not {array.size}.")
    return float(array[0])


def number(
    value: Any, what: str, *, above: float | None = None, at_least: float | None = None
) -> float:
    """Return one finite number, checked against its lower limit."""
    result = float(scalar(value, what))
    if not math.isfinite(result):
        raise ValueError(f"{what} must be finite, not {result}.")
    if above is not None and result <= above:
        raise ValueError(f"{what} must be above {above:g}, not {result:g}.")
    if at_least is not None and result < at_least:
        raise ValueError(f"{what} must be at least {at_least:g}, not {result:g}.")
    return result


def count(value: Any, what: str) -> int:
    """Return a whole number of zero or more; `what` says what it counts."""
    if not isinstance(value, int | np.integer) or value < 0:
        raise ValueError(f"{what}, not {value!r}.")
    return int(value)


def spread(values: Vector, width: int) -> Vector:
    """Repeat a single value to fill `width`; leave a longer vector as it is."""
    return np.full(width, values[0]) if values.size == 1 else values


def require_distinct(times: Vector, what: str) -> None:
    """Refuse rising times that are each one instant with the next, but not all with the first."""
    starts = np.flatnonzero(np.diff(times, prepend=-math.inf) > ROUNDING * abs(times))
    first, last = times[starts], times[np.append(starts[1:] - 1, -1)[: starts.size]]
    if (merged := first[last - first > 2 * ROUNDING * abs(last)]).size:
        raise ValueError(
            f"{what} come closer together than {ROUNDING * abs(merged[0]):.2g} at {merged[0]:.9g}, "
            "and times that close are one instant there. Subtract the first time from them all."
        )


def one_width(kind: str, **given: Vector) -> list[Vector]:
    """Bring a block's vectors to one width. A single number stands for every component."""
    width = max(values.size for values in given.values())
    if not width or any(values.size not in (1, width) for values in given.values()):
        first, *rest = (f"{name} has {values.size}" for name, values in given.items())
        sizes = f"{first} values but {' and '.join(rest)}"
        raise ValueError(f"{kind}: {sizes}. Give them one width, or a single number.")
    return [spread(values, width) for values in given.values()]


def signed(result: Any) -> list[float]:
    """Read the result of a guard or a set: true is +1 and false is -1, never zero."""
    if isinstance(result, float):
        return [float(result)]
    if isinstance(result, list | tuple):
        # One by one, since numpy would turn a false among numbers into zero.
        values: list[float] = []
        for item in result:
            values += (item,) if type(item) is float else signed(item)
        return values
    if isinstance(result, bool | np.bool_):
        return [1.0 if result else -1.0]
    array = flat(result, "the result")
    return list((2 * array - 1 if np.asarray(result).dtype == bool else array).tolist())


def sparse_diagonal(blocks: Iterable[Any]) -> Any:
    """Return a sparse block diagonal matrix. scipy 1.18 warns if it is given only dense blocks."""
    return sparse.block_diag([sparse.coo_matrix(block) for block in blocks])


def pick(sign: float, positive: float, otherwise: float) -> float:
    """Choose by a sign. Unlike an `if`, it is one operation when it is traced, and no branch."""
    return positive if sign > 0 else otherwise


def is_traced() -> bool:
    """Return False. A function that is being compiled sees a stand-in for this, which says True.

    A costly check may skip then: the run also calls the real function now and then.
    """
    return False
