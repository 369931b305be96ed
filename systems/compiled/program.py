"""Operations over registers. A program is data, so no diagram waits for a compiler."""

import numpy as np

# An instruction is a row (operation, result, a, b, c) of registers, unless said otherwise.
(
    MOVE, ADD, SUB, MUL, DIV, NEG, ABS, MAX, MIN, POW, MOD, SQRT, EXP, EXPM1, LOG, LOG1P,
    SIN, COS, TAN, ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH, ERF, RINT, GT, GE, EQ,
) = range(31)  # fmt: skip
PICK = 31
"""a where c is positive, and else b."""
DOT = 32
"""The sum of products over the next `a` rows, each of which names two registers."""
NORM = 33
"""The Euclidean norm over the next `a` rows, each of which names one register."""
GATHER = 34
"""The register `b` plus the value of a, which must be a whole number below `c`."""
SIDE = 35
"""The sign of a - b, or the side on which the switch c is locked."""
FLOOR = 36
"""The floor of a, or the one that the switch c is locked on. Its other side is the nearer next."""
UP, TO_EVEN, OUTWARDS = range(3)
"""The b of a floor: to which of the two stairs beside it a whole number belongs."""
CELL = 37
"""How many of a table lie below a, or as the switch c is locked. The register b holds the table's
length, the next whether equal entries count, and the table follows."""
BRANCH = 38
"""Go on at the row `b` unless a is 0, and else at the row `c`."""
GOTO = 39
"""Go on at the row `a`."""
CALL = 40
"""Run the method at the row `a`. Methods call no others."""
RETURN = 41
"""End a method, whose `a` results from `result` on must be finite."""
COPY = 42
"""Copy `b` registers from a on."""
ASK = 43
"""Ask Python about the gap number `a`: it traces what belongs here, or gives the `b` results."""
END = 44
CHECK = 45
"""Fail unless the `a` registers from `result` on are finite."""
MUL_ADD, MUL_SUB, MUL_FROM = 46, 47, 48
"""``a b + c``, ``a b - c`` and ``c - a b``, only in routines that need no derivatives."""
SPREAD, STATE = 49, 50
"""Only for lanes: fill one from the register a, or from the component `a` of an island's piece."""
POINTS = 6

# The first registers.
CALLBACK, ANSWER, TIME, STALE, JUMPS, ZERO, UNLOCKED = range(7)
"""The address of Python's callback and its answer; the time; whether Python has added what the
kernel's tables lack; the count of jumps; zero; and a switch that is never locked."""
LOCK, SURFACE, LEVEL = range(3)
"""The registers of a switch: the side that it is locked on or 0, its surface, and its integer."""
FIRST_FREE = UNLOCKED + 3

# The callback's answers.
UNANSWERED, FAILED, TRACED, GIVEN = range(4)

ROOM = 4096
"""The first size of the arrays. Some of it is kept free, for what is traced as the kernel runs."""


class NoRoom(Exception):
    """The arrays are full, and cannot move while the kernel holds them."""


class Program:
    """Instructions, the registers that they work on, and the derivatives of those."""

    def __init__(self) -> None:
        self.code = np.zeros((ROOM, 5), np.int32)
        self.values, self.slopes = np.zeros(ROOM), np.zeros(ROOM)
        self.rows, self.registers = 0, FIRST_FREE
        self.spare, self.pinned = ROOM // 2, False
        """Whether the kernel is running."""
        self.until: float | None = None
        """The end of the span, if it serves a run."""
        self._constants = {0.0: ZERO}

    def allocate(self, count: int) -> int:
        """Return the first of some new registers."""
        if self.registers + count > self.values.size:
            self.make_room(0, count)
        self.registers += count
        return self.registers - count

    def constant(self, value: float) -> int:
        """Return a register that holds a number."""
        if (register := self._constants.get(value)) is None:
            register = self._constants[value] = self.table([value])
        return register

    def table(self, values: "list[float] | np.ndarray") -> int:
        """Return the first of some new registers that hold numbers."""
        first = self.allocate(len(values))
        self.values[first : first + len(values)] = values
        return first

    def append(self, rows: list[tuple[int, int, int, int, int]]) -> int:
        """Add instructions, and return the row of the first."""
        if self.rows + len(rows) > len(self.code):
            self.make_room(len(rows), 0)
        self.code[self.rows : self.rows + len(rows)] = rows
        self.rows += len(rows)
        return self.rows - len(rows)

    def make_room(self, rows: int = 0, registers: int = 0) -> None:
        """Grow the arrays until they have this much more room than is kept free."""
        if self.pinned:
            self.spare = 2 * self.spare + rows + registers
            raise NoRoom
        rows, registers = rows + self.spare, registers + self.spare
        if (needed := self.rows + rows) > len(self.code):
            self.code = np.concatenate([self.code, np.zeros((needed, 5), np.int32)])
        if (needed := self.registers + registers) > self.values.size:
            self.values = np.append(self.values, np.zeros(needed))
            self.slopes = np.append(self.slopes, np.zeros(needed))
