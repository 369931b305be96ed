"""One method of a block, as a tree of traced paths."""

import math
import traceback
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.blocks.functions import is_installed
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.arrays import boxed, entries_of
from flowjump.systems.compiled.built_ins import signed
from flowjump.systems.compiled.numbers import Choice, Number, Row, Trace, Untraceable, refuse
from flowjump.systems.compiled.program import Program
from flowjump.systems.compiled.rewriting import without_moves
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.model.faults import Unwired
from flowjump.systems.model.feeds import each_component
from flowjump.systems.model.model import Model
from flowjump.systems.model.stages import Call

IMPURE = "it does not give the same for the same arguments, so it is random or keeps a state"
MOST_PATHS = 500
"""A method with more paths indexes by its data. Tracing each would cost more than it saves."""
SAME = 1e-9
"""A program differs from its function by less than this share of the numbers that it works with."""


class Gap(NamedTuple):
    """A path that is not traced yet: the branches that lead to it, and the row that asks for it."""

    unit: "Unit"
    choices: tuple[Choice, ...]
    row: int


class Unit:
    """A method, or a step that only Python can take, with registers for its results.

    Attributes
    ----------
    call : Call or None
        What to trace.
    real : callable
        Makes the function of time that Python calls instead, with the slots `reads` filled in.
    switches : dict or None
        As for `Trace`.
    key : hashable or None
        Under which its body is kept for equal blocks.
    callers : list
        The rows that call it.
    body : list or None
        If it has no branch, its instructions, which a routine may take in place of a call.
    copies : list
        The first row and the end of each place where a routine has done so.
    """

    def __init__(
        self,
        name: str,
        call: Call | None,
        real: Callable[[], Callable[[float], Any]],
        reads: list[int],
        results: int,
        size: int,
        switches: dict[int, bool] | None = None,
    ) -> None:
        self.name, self.call, self._make_real, self.reads = name, call, real, reads
        self.results, self.size, self.switches = results, size, switches
        self.finite = True
        self.key: Hashable = None
        self.row, self.paths, self.callers = 0, 0, list[int]()
        self.body: list[Row] | None = None
        self.copies: list[tuple[int, int]] = []
        self.known: dict[Any, int] = {}
        self._real: Callable[[float], Any] | None = None

    def real(self, t: float) -> Vector:
        """Call the function itself."""
        self._real = self._real or self._make_real()
        return np.array(self._real(t), float, ndmin=1)

    def is_users(self) -> bool:
        """Return whether it is traced, and may run code of the user's."""
        return bool(self.call and self.call.node.is_foreign())

    def is_checked(self) -> bool:
        """Return whether a copy of its body must check its results.

        What the library's blocks make of finite numbers is checked further on.
        """
        call = self.call
        return self.finite and bool(call and (call.method != "output" or call.node.is_foreign()))

    def is_locked(self, program: Program) -> bool:
        """Return whether some switch of it is locked against the side that it is on."""
        r = program.values
        return any(
            r[switch + op.LOCK] * r[switch + op.SURFACE] < 0 for switch in self.switches or ()
        )

    def give_up(self, gap: Gap, program: Program) -> None:
        """Let every path lead to a gap, which Python fills in at each call."""
        self.call = self.body = None
        for first, end in self.copies:
            program.code[first:end] = (op.GOTO, 0, end, 0, 0)
            program.code[first] = (op.CALL, 0, gap.row, 0, 0)
        if gap.row != self.row:
            program.code[self.row] = (op.GOTO, 0, gap.row, 0, 0)

    def called_from(self, row: int) -> Row:
        """Return the instruction that calls it, and note where that goes."""
        self.callers.append(row)
        return (op.CALL, 0, self.row, 0, 0)

    def ending(self) -> Row:
        """Return the instruction that ends each path. Only a time may be infinite."""
        return (op.RETURN, self.results, self.size * self.finite, 0, 0)

    def trace(
        self, gap: Gap, block: Any, program: Program, model: Model, places: Mapping[int, int]
    ) -> tuple[Trace, list[Number]]:
        """Call the method of a stand-in block with the values in the registers."""
        if self.paths >= MOST_PATHS or self.call is None:
            refuse(f"it has over {MOST_PATHS} paths")
        trace = Trace(program, self.known, self.switches, gap.choices)
        return trace, traced_results(trace, self.call, self.size, block, model, places)

    def fill(
        self, gap: Gap, trace: Trace, results: list[Number], program: Program, gaps: list[Gap]
    ) -> None:
        """Write the new part of a path into its gap, with a gap for each branch not taken."""
        shared = len(gap.choices)
        skipped = trace.branch_rows[shared - 1] + 1 if shared else 0
        rows = trace.rows[skipped:]
        moves = [(op.MOVE, self.results + k, n.register, 0, 0) for k, n in enumerate(results)]
        if not trace.choices:
            self.body = without_moves(rows, moves)
        rows = [*(rows + moves if self.body is None else self.body), self.ending()]
        start, opened = program.rows, []
        for depth in range(shared, len(trace.choices)):
            choice, at = trace.choices[depth], trace.branch_rows[depth] - skipped
            ways = (start + at + 1, start + len(rows))
            rows[at] = (op.BRANCH, 0, choice.condition, *(ways if choice.taken else ways[::-1]))
            other = (*trace.choices[:depth], choice._replace(taken=not choice.taken))
            opened.append(Gap(self, other, ways[1]))
            rows += [(op.ASK, 0, len(gaps) + len(opened) - 1, 0, 0), self.ending()]
        program.append(rows)
        gaps += opened
        program.code[gap.row] = (op.GOTO, 0, start, 0, 0)
        self.paths += 1
        if not shared:
            self.row = program.code[self.callers, 2] = start

    def agrees(self, found: Any, real: Vector, terms: list[float]) -> bool:
        """Return whether a program's results, which it made of some terms, are the function's."""
        size = max((abs(term) for term in terms if abs(term) < math.inf), default=0.0)
        if real.size != self.size:
            return False
        pairs = zip(found, real.tolist(), strict=True)
        return all(a == b or abs(a - b) <= SAME * (abs(b) + size) for a, b in pairs)


def traced_results(
    trace: Trace, call: Call, size: int, block: Any, model: Model, places: Mapping[int, int]
) -> list[Number]:
    """Call the method of a stand-in block. `places` gives the first register of each slot."""
    (node, method, _, heard), values, widths = call, trace.program.values, model.widths

    def array(parts: Any) -> Any:
        numbers = [
            Number(trace, places[slot] + k, values.item(places[slot] + k), slot in model.varying)
            for slot, k in each_component(parts, widths)
        ]
        found = np.empty(len(numbers), object)
        found[:] = numbers
        return boxed(found)

    def argument(name: str, is_input: bool) -> Any:
        if is_input:
            is_wired = name in node.feeds
            return array(node.feeds[name].parts(widths)) if is_wired else Unwired(node, name)
        if name == "t":
            return Number(trace, op.TIME, values.item(op.TIME), True)
        if name == "widths":
            return {port: feed.width(widths) for port, feed in node.feeds.items()}
        return array([(node.state, None)]) if name == "x" else (heard or {}).get(name, ())

    given = [
        argument(name, is_input) if read else None for name, is_input, read in node.methods[method]
    ]
    result = getattr(block, method)(*given)
    results = signed(result) if method == "guard" else entries_of(result)
    if method == "guard" and node.gated_by_level:
        for opening in argument(ENABLE, True):
            results = [trace.apply(op.MIN, value, opening) for value in results]
    if len(results) != size:
        refuse(f"it gives {len(results)} values where {size} are needed")
    return [trace.number(value) for value in results]


def _is_ours(value: Any) -> bool:
    return (getattr(value, "__module__", None) or "").startswith("flowjump.")


def where_and_why(error: Exception, call: Call) -> str | None:
    """Describe why a trace failed, or return None if no code of the user's had a part in it."""
    places = [
        f"line {line} of {frame.f_code.co_filename}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_installed(frame.f_globals.get("__name__") or "")
    ]
    if isinstance(error, Untraceable) and error.place:
        places.append(f"line {error.place[1]} of {error.place[0]}")
    if not places:
        block = call.node.block
        own = getattr(block, "functions", {}).get(call.method)
        given = (
            [own]
            if own
            else [v for v in block.arguments().values() if callable(v)]
            if _is_ours(type(block))
            else [getattr(block, call.method)]
        )
        given = [value for value in given if not _is_ours(value)]
        codes = [value.__code__ for value in given if hasattr(value, "__code__")]
        places = [f"line {code.co_firstlineno} of {code.co_filename}" for code in codes[:1]]
        if not given and str(error) != IMPURE:
            return None
    # Code in C may have wrapped the refusal in an error of its own.
    error = error.__cause__ if isinstance(error.__cause__, Untraceable) else error
    why = str(error) if isinstance(error, Untraceable) else f"{type(error).__name__}: {error}"
    if "read-only" in why:
        why = "it changes an array that lives outside it"
    return f"{why.rstrip('.')} ({places[-1]})" if places else why.rstrip(".")
