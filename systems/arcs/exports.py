"""An arc in the forms that other tools read."""

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.arc import Arc, Samples


def _chosen(arc: Arc, names: Sequence[str] | None) -> Sequence[str]:
    return arc.names if names is None else [names] if isinstance(names, str) else names


def _components(source: Arc | Samples, names: Sequence[str]) -> dict[str, Vector]:
    found: dict[str, Vector] = {}
    for name in names:
        rows = source[name]
        plain = len(rows) == 1 and name not in ("t", "j")
        found |= {name if plain else f"{name}[{k}]": row for k, row in enumerate(rows)}
    return found


def to_pandas(arc: Arc, names: Sequence[str] | None) -> Any:
    """Do the work of `Arc.to_pandas`."""
    import pandas as pd

    return pd.DataFrame({"t": arc.t, "j": arc.j, **_components(arc, _chosen(arc, names))})


def to_control(arc: Arc, names: Sequence[str] | None, times: ArrayLike | None) -> Any:
    """Do the work of `Arc.to_control`."""
    import control

    source = arc if times is None else arc.sample(times)
    rows = _components(source, _chosen(arc, names))
    return control.TimeResponseData(
        np.array(source.t),
        np.array(list(rows.values())),
        output_labels=[name.replace(".", "_") for name in rows],
        issiso=False,
    )


def to_mat(arc: Arc, path: str | PathLike[str], names: Sequence[str] | None) -> None:
    """Do the work of `Arc.to_mat`. Time runs down the rows, as it does in MATLAB."""
    from scipy.io import savemat

    contents = {
        "t": arc.t,
        "j": arc.j,
        "status": str(arc.status),
        "signals": _fields({name: arc[name].T for name in _chosen(arc, names)}),
        "events": _fields({name: vars(events) for name, events in arc.events.items()}),
    }
    savemat(path, contents, oned_as="column", long_field_names=True)


def _fields(values: Mapping[str, Any]) -> dict[str, Any]:
    """Rename to the identifiers that a MATLAB struct allows, keeping them apart."""
    fields: dict[str, Any] = {}
    for name, value in values.items():
        stem = re.sub(r"\W", "_", name, flags=re.ASCII)[:55]
        field = stem = stem if stem[0].isalpha() else f"x{stem}"
        while field in fields:
            field = f"{stem}_{len(fields)}" if field == stem else f"{field}_"
        fields[field] = value
    return fields
