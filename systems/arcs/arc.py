"""The result of a run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector, vector
from flowjump.systems.arcs.events import ENDS, Events, abridged
from flowjump.systems.arcs.names import matches, outermost
from flowjump.systems.arcs.reports import MonitorReport
from flowjump.systems.arcs.signals import Points, Signals, Stored, read
from flowjump.systems.arcs.status import Status
from flowjump.systems.arcs.tracks import Counts

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot

Reports = Mapping[str, MonitorReport]
_COLUMNS = 9
"""The most columns of samples that are printed."""
Checkpoint = Mapping[str, Mapping[str, Any]]
"""Arrays by block and then by role. Those of the whole run are under the empty name."""


class Arc:
    """A solution in hybrid time, made by `simulate` or `load`.

    ``arc["plant"]`` is a signal with shape (components, points). Any port can be named, as in
    ``arc["plant.u"]``, ``arc["agents/3"]`` or ``arc["plant[0]"]``. A ``*`` stands for every member
    of a bank, as in ``arc["agents/*/x"]``.

    Attributes
    ----------
    status : Status
        Why the run ended.
    span : tuple
        The times at which it began and ended.
    zeno_time : float or None
        The estimated time at which events accumulate.
    events : dict
        The `Events` of each block that can fire.
    """

    def __init__(
        self,
        signals: Signals,
        *,
        span: tuple[float, float],
        jumps: tuple[int, int],
        status: Status,
        zeno_time: float | None,
        events: Mapping[str, Events],
        monitors: Reports | Callable[[], Reports],
        blocks: list[str],
        checkpoint: Checkpoint | None,
    ) -> None:
        self.span, self.status, self.zeno_time, self.events = span, status, zeno_time, events
        self._signals, self._jumps, self._monitors = signals, jumps, monitors
        self._blocks, self._checkpoint = blocks, checkpoint

    @property
    def t(self) -> Vector:
        """The time of each point. Both sides of every jump are points."""
        return _read_only(self._signals.points[0])  # type: ignore[no-any-return]

    @property
    def j(self) -> Counts:
        """The number of jumps before each point."""
        return _read_only(self._signals.points[1])  # type: ignore[no-any-return]

    @cached_property
    def monitors(self) -> Reports:
        """The `MonitorReport` of each monitor."""
        return self._monitors() if callable(self._monitors) else self._monitors

    @property
    def names(self) -> list[str]:
        """The names of the outermost signals, in the order in which their blocks were added."""
        catalog = self._signals.catalog
        kept = self._signals.kept if isinstance(self._signals, Stored) else ()
        if names := outermost(catalog, self._blocks):
            return list(dict.fromkeys([*names, *kept]))
        return [name for name in catalog if name.rpartition(".")[0] not in catalog]

    def __getitem__(self, name: str) -> Matrix:
        return read(self._signals, name, None)

    def __contains__(self, name: object) -> bool:
        catalog = self._signals.catalog
        return name in catalog or (isinstance(name, str) and bool(matches(catalog, name)))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def sample(self, times: ArrayLike) -> "Samples":
        """Return the signals at any times, to solver accuracy, after the last jump at each."""
        wanted = vector(times, "the times to sample")
        self._check_times(wanted, "sample")
        return Samples(self, wanted)

    def between(self, t0: float, t1: float) -> "Arc":
        """Return the stretch from `t0` to `t1` as an arc, with the jumps at both of its ends.

        Times and jump counts stay as they are. The monitors list the violations that reach into
        the stretch, and measure no rate. Only a stretch that runs to the end can be resumed.
        """
        from flowjump.systems.arcs.window import between

        return between(self, t0, t1)

    def integral(self, f: Callable[..., Any], *names: str) -> Any:
        """Integrate ``f(t, *signals)`` over the arc, to the accuracy of the run.

        `f` gets each named signal as a vector. The result is a float if `f` gives one value, and
        else an array. ``arc.integral(lambda t, e: t * abs(e), "error")`` is the ITAE.
        """
        from flowjump.systems.arcs.measures import integral

        return integral(self._signals, f, names)

    def step_info(
        self,
        name: str,
        *,
        final_output: ArrayLike | None = None,
        SettlingTimeThreshold: float = 0.02,
        RiseTimeLimits: Sequence[float] = (0.1, 0.9),
    ) -> Any:
        """Return what ``control.step_info`` gives, found on the curve and not on a grid.

        As there, levels are shares of the final value, and times are those of the run. What does
        not exist, such as the overshoot of a signal that ends at zero, is NaN.

        Parameters
        ----------
        name : str
            The signal. One with several components gives a list, with a dict for each.
        final_output : array_like, optional
            The steady state. By default it is the last value.
        SettlingTimeThreshold : float
            Half the width of the band in which the signal counts as settled.
        RiseTimeLimits : pair of floats
            The levels between which the rise is timed.

        Warns
        -----
        SimulationWarning
            If the last value is taken for the steady state, and is reached only near the end.
        """
        from flowjump.systems.arcs.measures import step_info

        return step_info(self._signals, name, final_output, SettlingTimeThreshold, RiseTimeLimits)

    def plot(self, *names: str | Sequence[str], **options: Any) -> "Plot":
        """Plot signals against time, with jumps and events marked. See `plot_signals`."""
        from flowjump.systems.plotting.arcs.signals import plot_signals

        return plot_signals(self, *names, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the arc to an ``.npz`` file without pickle, which `load` reads."""
        from flowjump.systems.arcs.files import save

        save(self, path)

    def to_pandas(self, names: Sequence[str] | None = None) -> Any:
        """Return a DataFrame with the columns ``t``, ``j`` and one for each component."""
        from flowjump.systems.arcs.exports import to_pandas

        return to_pandas(self, names)

    def to_control(self, names: Sequence[str] | None = None, times: ArrayLike | None = None) -> Any:
        """Return python-control's ``TimeResponseData``, with the signals as its outputs.

        By default it holds the arc's own points, so each time of a jump appears twice.
        ``control.step_info(response, response.time)`` reads it.
        """
        from flowjump.systems.arcs.exports import to_control

        return to_control(self, names, times)

    def to_mat(self, path: str | PathLike[str], names: Sequence[str] | None = None) -> None:
        """Write ``t``, ``j``, ``status``, ``signals`` and ``events`` to a MATLAB file.

        ``names.signals`` and ``names.events`` give the name on the arc that each field stands for.
        """
        from flowjump.systems.arcs.exports import to_mat

        to_mat(self, path, names)

    def _check_times(self, times: Vector, verb: str) -> None:
        first, last = self.span
        slack = ROUNDING * max(abs(first), abs(last))
        if (outside := times[(times < first - slack) | (times > last + slack)]).size:
            raise ValueError(
                f"cannot {verb} at t = {outside[0]:.9g}: the arc runs from {first:.9g} to "
                f"{last:.9g} (status '{self.status}')."
            )

    def __getstate__(self) -> dict[str, Any]:
        # So that an arc can leave a worker process without its diagram.
        return vars(self) | {"_signals": self._signals.stored(), "_monitors": self.monitors}

    def __repr__(self) -> str:
        jumps = self._jumps[1] - self._jumps[0]
        first, last = self.span
        return (
            f"<Arc {self.status}, t = {first:.6g} to {last:.6g}, {jumps} jump{'s' * (jumps != 1)}>"
        )

    def __str__(self) -> str:
        rows = [(name, str(self.events[name])) for name in self._blocks if name in self.events]
        shown = {name for name, _ in rows}
        rows += [
            (name, str(events))
            for name, events in self.events.items()
            if len(events) and name.partition("/")[0] not in shown
        ]
        if len(rows) > 12:
            rows[10:] = [("...", f"and {len(rows) - 10} more blocks with events")]
        reports = sorted(self.monitors.items(), key=lambda item: item[1].ok)
        rows += [(name, str(report)) for name, report in reports[:10]]
        if len(reports) > 10:
            rows.append(("...", f"and {len(reports) - 10} more monitors"))
        head = repr(self)[1:-1].replace("Arc ", "Arc: ", 1)
        if self.zeno_time is not None:
            head += f"; events accumulate at t = {self.zeno_time:.9g}"
        width = max((len(name) for name, _ in rows), default=0)
        return "\n".join([head, *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class Samples(Mapping[str, Matrix]):
    """The signals of an arc at chosen times `t`, by name, each with shape (components, times)."""

    def __init__(self, arc: Arc, t: Vector) -> None:
        self.t, self._arc = t, arc
        self._at = hybrid_times(arc._signals.points, t)

    def __getitem__(self, name: str) -> Matrix:
        return read(self._arc._signals, name, self._at)

    def __iter__(self) -> Iterator[str]:
        return iter(self._arc.names)

    def __len__(self) -> int:
        return len(self._arc.names)

    def __repr__(self) -> str:
        counts = {"signal": len(self), "time": self.t.size}
        signals, times = (f"{count} {word}{'s' * (count != 1)}" for word, count in counts.items())
        return f"<Samples of {signals} at {times}>"

    def __str__(self) -> str:
        # Only the rows that are printed are computed. In a long table, two more turn into the dots.
        rows = np.arange(self.t.size)
        rows = np.r_[rows[: ENDS + 2], rows[ENDS + 2 :][-ENDS:]]
        few, columns = Samples(self._arc, self.t[rows]), [["t", *abridged(self.t[rows])]]
        for name in list(self)[:_COLUMNS] if rows.size else ():
            values = few[name][:_COLUMNS]
            for k, row in enumerate(values):
                columns.append([f"{name}[{k}]" if len(values) > 1 else name, *abridged(row)])
        if len(columns) > _COLUMNS:
            columns[_COLUMNS:] = [["..."] * len(columns[0])]
        cells = [[text.rjust(max(map(len, column))) for text in column] for column in columns]
        return "\n".join([repr(self)[1:-1], *map("  ".join, zip(*cells, strict=True))])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def hybrid_times(points: Points, times: Vector) -> Points:
    """Return the point after the last jump at each time, counting jumps within rounding of it."""
    t, j = points
    rounding = ROUNDING * np.maximum(abs(times), abs(t[0]))
    last = np.maximum(np.searchsorted(t, times + rounding, "right") - 1, 0)
    return np.where(times - rounding <= t[last], t[last], times), j[last]


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
