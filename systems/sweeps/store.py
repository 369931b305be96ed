"""The file that lets a sweep resume.

It is JSON, one object a line: a header that identifies the grid, then one line for each finished
point, with a digest of the code that computed it. Lines are only ever appended, so a kill can spoil
the last one at most.
"""

import json
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from flowjump.systems.sweeps.encoding import decode, encode
from flowjump.systems.sweeps.fingerprints import code_fingerprint, fingerprint

_FORMAT = "flowjump sweep 1"


class SweepStore:
    """The finished points of one grid."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        axes: Mapping[str, list[Any]],
        seed: int | None,
        run: Callable[..., Any],
    ) -> None:
        self.path = Path(path) / "sweep.jsonl" if Path(path).is_dir() else Path(path)
        self.code = code_fingerprint(run)
        self.header = {
            "format": _FORMAT,
            "names": list(axes),
            "values": [fingerprint(values) for values in axes.values()],
            "seed": None if seed is None else int(seed),
        }

    def load(self) -> dict[int, dict[str, Any]]:
        """Return the results of the finished points by row, starting the file if it is new."""
        content = self.path.read_bytes() if self.path.exists() else b""
        if _line(self.header).startswith(content):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_bytes(_line(self.header))
            return {}
        self._check_header(content.partition(b"\n")[0])
        _, *lines, unfinished = content.split(b"\n")
        finished, foreign = {}, 0
        for number, line in enumerate(lines, start=2):
            try:
                record = json.loads(line)
                finished[record["row"]] = decode(record["results"])
                foreign += record.get("code", self.code) != self.code
            except (ValueError, KeyError, TypeError) as error:
                raise ValueError(
                    f"line {number} of the store {self.path} is damaged. Delete that line, and "
                    "its point will run again."
                ) from error
        os.truncate(self.path, len(content) - len(unfinished))
        if foreign:
            warnings.warn(
                f"sweep: {foreign} of the {len(finished)} points in the store {self.path} come "
                "from a run function with different code, or from another version of Python. They "
                "are kept. To compute them again, delete the file or give another path.",
                stacklevel=3,
            )
        return finished

    def add(self, row: int, results: Any) -> Any:
        """Keep a point's results, and return them as `load` will."""
        for name, value in results.items():
            try:
                json.dumps(encode(value))
            except TypeError as error:
                raise TypeError(
                    f"sweep: the result {name!r} cannot be stored: {error}. A store holds numbers, "
                    "strings, arrays, and lists, tuples and dicts of them."
                ) from None
        line = _line({"row": row, "code": self.code, "results": encode(results)})
        with self.path.open("ab") as file:
            file.write(line)
        return decode(json.loads(line)["results"])

    def _check_header(self, line: bytes) -> None:
        try:
            found = json.loads(line)
        except ValueError:
            found = None
        ours: dict[str, Any] = self.header
        if not isinstance(found, dict) or found.keys() != ours.keys() or found["format"] != _FORMAT:
            raise ValueError(
                f"{self.path} is not a sweep's store that this version reads. Give another path."
            )
        if found == ours:
            return
        if found["names"] != ours["names"]:
            cause = f"its parameters are {found['names']}, not {ours['names']}"
        elif found["seed"] != ours["seed"]:
            cause = f"its seed is {found['seed']}, not {ours['seed']}"
        else:
            axes = zip(ours["names"], ours["values"], found["values"], strict=False)
            cause = f"it has other values of {[name for name, new, old in axes if new != old]}"
        raise ValueError(
            f"the store {self.path} belongs to another grid: {cause}. Give another path, or "
            "delete the file to start again."
        )


def _line(record: object) -> bytes:
    return json.dumps(record).encode() + b"\n"
