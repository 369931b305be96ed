"""The values that a sweep's store can hold, to JSON and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def encode(value: Any) -> Any:
    """Turn a value into JSON, in which every object is a tag for a type that JSON lacks."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcU":
        return {"array": [value.dtype.str, value.shape, encode(np.ravel(value).tolist())]}
    if isinstance(value, np.bool_ | np.number):
        value = value.item()
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"it holds a {type(value).__name__}")


def decode(value: Any) -> Any:
    match value:
        case list():
            return [decode(item) for item in value]
        case {"array": [dtype, shape, items]}:
            return np.array(decode(items), dtype=dtype).reshape(shape)
        case {"complex": parts}:
            return complex(*parts)
        case {"dict": pairs}:
            return dict(decode(pairs))
        case {"tuple": items}:
            return tuple(decode(items))
    return value
