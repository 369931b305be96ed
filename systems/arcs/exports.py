"""An arc in the forms that other tools read."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.names import spelled_out
from flowjump.systems.arcs.signals import Points, read_each
from flowjump.systems.arcs.writing import replacing

LONGEST_FIELD = 55
"""MATLAB allows 63 characters, which leaves room to tell like names apart."""


def to_pandas(arc: Arc, names: Sequence[str] | None) -> Any:
    """Do the work of `Arc.to_pandas`."""
    import pandas as pd

    return pd.DataFrame({"t": arc.t, "j": arc.j, **_components(arc, names, None, str)})


def to_control(arc: Arc, names: Sequence[str] | None, times: ArrayLike | None) -> Any:
    """Do the work of `Arc.to_control`."""
    from flowjump.systems.arcs.response import Response

    samples = None if times is None else arc.sample(times)
    t, at = (arc.t, None) if samples is None else (samples.t, samples._at)
    rows = _components(arc, names, at, lambda label: label.replace(".", "_"))
    outputs = np.array(list(rows.values()))
    return Response(np.array(t), outputs, output_labels=list(rows), issiso=False)


def to_mat(arc: Arc, path: str | PathLike[str], names: Sequence[str] | None) -> None:
    """Do the work of `Arc.to_mat`. Time runs down the rows, as it does in MATLAB."""
    from scipy.io import savemat

    groups: dict[str, Mapping[str, Any]] = {
        "signals": {name: values.T for name, values in _signals(arc, names, None).items()},
        "events": {name: events.arrays() for name, events in arc.events.items()},
    }
    contents: dict[str, Any] = {"t": arc.t, "j": arc.j, "status": str(arc.status), "names": {}}
    for group, values in groups.items():
        fields = _apart((name, _identifier(name)) for name in values)
        contents[group] = dict(zip(fields, values.values(), strict=True))
        contents["names"][group] = dict(zip(fields, values, strict=True))
    with nullcontext(path) if hasattr(path, "write") else replacing(path) as file:
        savemat(file, contents, oned_as="column", long_field_names=True)


def _signals(arc: Arc, names: Sequence[str] | None, at: Points | None) -> dict[str, Matrix]:
    given = arc.names if names is None else [names] if isinstance(names, str) else names
    each = [full for name in given for full, _ in spelled_out(arc._signals.catalog, name)]
    return dict(zip(each, read_each(arc._signals, each, at), strict=True))


def _components(
    arc: Arc, names: Sequence[str] | None, at: Points | None, spell: Callable[[str], str]
) -> dict[str, Vector]:
    """Return each component under a label of its own, as `spell` writes it."""
    found: dict[tuple[str, bool], tuple[str, Vector]] = {}
    for name, rows in _signals(arc, names, at).items():
        plain = len(rows) == 1 and name not in ("t", "j")
        for k, row in enumerate(rows):
            label = name if plain else f"{name}[{k}]"
            # A block may be called "x[0]" and be another thing than the first component of "x".
            is_component = not plain or name not in arc._signals.catalog
            found[label, is_component] = name, row
    wanted = [(name, spell(label)) for (label, _), (name, _) in found.items()]
    labels = _apart(wanted)
    for (name, label), given in zip(wanted, labels, strict=True):
        if given != label:
            warnings.warn(
                f"the label '{label}' is taken, so that of '{name}' is '{given}'.", stacklevel=4
            )
    return {label: row for label, (_, row) in zip(labels, found.values(), strict=True)}


def _apart(wishes: Iterable[tuple[str, str]]) -> list[str]:
    """Give each name the label that it wishes for, with a number if another has a better right.

    A name that is its own label goes first, and then the order decides.
    """
    pairs = list(wishes)
    wanted = {label for _, label in pairs}
    counts: dict[str, int] = {}
    labels = [label for _, label in pairs]
    for k in sorted(range(len(pairs)), key=lambda k: pairs[k][0] != pairs[k][1]):
        label = labels[k]
        counts[label] = counts.get(label, 0) + 1
        if counts[label] > 1:
            while f"{label}_{counts[label]}" in wanted:
                counts[label] += 1
            labels[k] = f"{label}_{counts[label]}"
    return labels


def _identifier(name: str) -> str:
    """Return what MATLAB allows as a field: Greek is spelled out, and accents are dropped."""
    letters = []
    for letter in unicodedata.normalize("NFKD", name):
        greek = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(letter, ""))
        if greek:
            word = greek[2].lower().replace("lamda", "lambda")
            letters.append(word.title() if greek[1] == "CAPITAL" else word)
        elif not unicodedata.combining(letter):
            letters.append(letter)
    stem = re.sub(r"\W", "_", "".join(letters), flags=re.ASCII)[:LONGEST_FIELD]
    return stem if stem[:1].isalpha() else f"x{stem}"
