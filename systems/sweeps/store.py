"""The file that lets a sweep resume.

It is JSON, one object a line: a header that identifies the grid, then one line for each finished
point, with digests of the code that computed it and of the values that this code read. Lines are
only ever appended, so a kill can spoil the last one at most.
"""

import itertools
import json
import os
import warnings
from collections.abc import Callable, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from flowjump.systems.errors import quoted
from flowjump.systems.sweeps import format1
from flowjump.systems.sweeps.captures import Captures
from flowjump.systems.sweeps.encoding import decode, encode
from flowjump.systems.sweeps.fingerprints import Digests
from flowjump.systems.sweeps.grid import Grid
from flowjump.systems.sweeps.points import Outcome

_FORMAT_1, _FORMAT = "flowjump sweep 1", "flowjump sweep 2"

SAME_RESULT = {"rtol": 1e-5, "atol": 1e-8}
"""How far a result may move from one release to the next: some multiples of a run's tolerances."""

Results = dict[str, Any]
Compute = Callable[[list[int]], dict[int, Outcome]]


class SweepStore:
    """The finished points of one grid."""

    def __init__(
        self, path: str | os.PathLike[str], grid: Grid, seed: int | None, run: Callable[..., Any]
    ) -> None:
        given = Path(path).absolute()  # `run` may change the working directory.
        self.path = given / "sweep.jsonl" if given.is_dir() else given
        self.grid, self.run = grid, run
        self.header: dict[str, Any] = {
            "format": _FORMAT,
            "names": list(grid.axes),
            "values": [Digests()(values) for values in grid.axes.values()],
            "seed": None if seed is None else int(seed),
        }
        captures = Captures(run)
        self.code, self.reads = captures.code, captures.values
        self.added = 0

    def load(self, compute: Compute) -> dict[int, Results]:
        """Return the results of the finished points by row, starting the file if it is new.

        `compute` runs some rows, for a store that cannot be matched to its grid in any other way.
        """
        content = self.path.read_bytes() if self.path.exists() else b""
        if b"\n" not in content and _is_cut_header(content):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(_line(self.header))
            return {}
        first, *lines = content.split(b"\n")
        header = self._read_header(first)
        finished, records = {}, {}
        for number, line in enumerate(lines[:-1], start=2):
            try:
                record = json.loads(line)
                if "format" in record:
                    header = self._read_header(line)
                else:
                    finished[int(record["row"])] = decode(record.pop("results"))
                    records[record["row"]] = record
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                raise ValueError(
                    f"line {number} of the store {self.path} is damaged. Delete that line, and "
                    "its point will run again."
                ) from error
        unknown = self._unknown_axes(header)
        if unknown:
            self._confirm(unknown, finished, compute)
        os.truncate(self.path, len(content) - len(lines[-1]))
        if unknown:
            self._append(self.header)
        self._warn_of_changes(list(records.values()))
        return finished

    def add(self, row: int, results: Results) -> Results:
        """Keep a point's results, and return them as `load` will."""
        kept = {}
        for name, value in results.items():
            try:
                kept[name] = decode(json.loads(json.dumps(encode(value))))
            except TypeError as error:
                raise TypeError(
                    f"sweep: the result {name!r} cannot be stored: {error}. A store holds numbers, "
                    "strings, arrays, and lists, tuples and dicts of them."
                ) from None
        self.added += 1
        if self.reads and self.added.bit_count() == 1:  # ever more rarely, as it is not cheap
            # What the points themselves change, such as a log or a cache, is no setting.
            now = Captures(self.run).values
            self.reads = {name: old for name, old in self.reads.items() if now.get(name) == old}
        self._append(
            {"row": row, "code": self.code, "reads": self.reads, "results": encode(results)}
        )
        return kept

    def _append(self, record: object) -> None:
        with self.path.open("ab") as file:
            file.write(_line(record))

    def _read_header(self, line: bytes) -> dict[str, Any]:
        try:
            found = json.loads(line)
        except ValueError:
            found = None
        fits = isinstance(found, dict) and found.keys() == self.header.keys()
        if not fits or found["format"] not in (_FORMAT_1, _FORMAT):
            raise ValueError(
                f"{self.path} is not a sweep's store that this version reads. Give another path."
            )
        return dict(found)

    def _unknown_axes(self, found: dict[str, Any]) -> list[str]:
        """Refuse the header of another grid, and return the axes on which it leaves a doubt."""
        ours = self.header
        if found["names"] != ours["names"]:
            raise self._refusal(f"its parameters are {found['names']}, not {ours['names']}")
        if found["seed"] != ours["seed"]:
            raise self._refusal(f"its seed is {found['seed']}, not {ours['seed']}")
        if found["values"] is None:
            return []
        same = {
            name: new == old
            if found["format"] == _FORMAT
            else format1.is_axis(self.grid.axes[name], old)
            for name, new, old in zip(ours["names"], ours["values"], found["values"], strict=True)
        }
        if other := [name for name, verdict in same.items() if verdict is False]:
            raise self._refusal(f"it has other values of {other}")
        return [name for name, verdict in same.items() if verdict is None]

    def _confirm(self, axes: list[str], finished: dict[int, Results], compute: Compute) -> None:
        """Run the first and last stored point of each value again; refuse if a result differs."""
        if max(finished, default=-1) >= self.grid.size:
            raise self._refusal(f"it has other values of {axes}")
        rows_of: dict[tuple[str, int], list[int]] = {}
        for row, axis in itertools.product(sorted(finished), axes):
            rows_of.setdefault((axis, self.grid.places(row)[axis]), []).append(row)
        fresh = compute(sorted({rows[end] for rows in rows_of.values() for end in (0, -1)}))
        moved = {row: _differences(finished[row], outcome) for row, outcome in fresh.items()}
        for row in (row for row, names in moved.items() if names):
            # A result that never repeats, such as a time taken, tells nothing.
            names = moved[row] - _differences(fresh[row], compute([row])[row])
            if names or moved[row] >= finished[row].keys():
                raise self._refusal(
                    f"it has other values of {axes}, to judge by row {row}, which now gives "
                    f"another {quoted(sorted(map(str, names or moved[row])))}",
                    ' If the grid is the same, set "values" to null in the first line of the file.',
                )
        if len(fresh) < len(finished):
            warnings.warn(
                f"sweep: the store {self.path} is of an earlier release, whose digest of {axes} "
                f"cannot be checked. It is taken to be of this grid, since {len(fresh)} of its "
                f"{len(finished)} points were run again and gave the same results.",
                stacklevel=4,
            )

    def _refusal(self, cause: str, more: str = "") -> ValueError:
        return ValueError(
            f"the store {self.path} belongs to another grid: {cause}. Give another path, or "
            f"delete the file to start again.{more}"
        )

    def _warn_of_changes(self, records: list[dict[str, Any]]) -> None:
        earlier = [record.get("code") for record in records if "reads" not in record]
        digest = format1.code_digest(self.run) if earlier else None
        count = sum(code not in (None, digest) for code in earlier)
        reads = [r["reads"] for r in records if "reads" in r and r.get("code") == self.code]
        count += len(records) - len(earlier) - len(reads)
        settings = set(self.reads).intersection(*reads)
        changed = [{name for name in settings if read[name] != self.reads[name]} for read in reads]
        count += sum(map(bool, changed))
        if count:
            names = sorted(set().union(*changed))
            cause = (
                f"or values: {quoted(names)} changed"
                if names
                else "or from another version of Python"
            )
            warnings.warn(
                f"sweep: {count} of the {len(records)} points in the store {self.path} come from "
                f"a run function with different code, {cause}. They are kept. To compute them "
                "again, delete the file or give another path.",
                stacklevel=4,
            )


def _is_cut_header(content: bytes) -> bool:
    start = b'{"format": "flowjump sweep '
    return start.startswith(content) or content.startswith(start)


def _differences(first: Outcome, second: Outcome) -> set[Any]:
    """Return the names of the results that differ. A failure counts as the result "error"."""
    one, other = ({"error": o} if isinstance(o, str) else o for o in (first, second))
    return {name for name in one if name not in other or not _agree(one[name], other[name])}


def _agree(first: Any, second: Any) -> bool:
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and not _differences(dict(first), dict(second))
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_agree, first, second))
    if not all(isinstance(value, Number | np.ndarray | np.generic) for value in (first, second)):
        return type(first) is type(second) and bool(first == second)
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape or not {first.dtype.kind, second.dtype.kind} <= set("fc"):
        return np.array_equal(first, second)
    return np.allclose(first, second, **SAME_RESULT, equal_nan=True)


def _line(record: object) -> bytes:
    return json.dumps(record).encode() + b"\n"
