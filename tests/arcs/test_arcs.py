"""Reading, thinning, saving, exporting and continuing arcs."""

import json
import pickle
import tracemalloc
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from models import ball, bouncing, decay, final, first_script, ramp, wired
from pytest import approx
from scipy.io import loadmat

import flowjump as fj
from flowjump.systems import progress
from flowjump.systems.arcs import signals

VERSION_1 = Path(__file__).parent / "arc_version_1.npz"


@pytest.fixture(scope="module")
def arc():
    return fj.simulate(first_script(), 1)


def test_both_sides_of_each_jump_are_stored(arc):
    events = arc.events["trigger"]
    before = np.flatnonzero(np.diff(arc.j))
    assert np.array_equal(arc.t[before], events.t)
    assert np.array_equal(arc.t[before + 1], events.t)
    assert np.array_equal(arc["hold"][:, before + 1], arc["plant"][:, before])
    assert np.array_equal(arc.sample(events.t)["hold"], arc["hold"][:, before + 1])
    assert np.array_equal(events.gaps, np.diff(events.t))


def test_wrong_names_and_times_are_explained(arc):
    with pytest.raises(KeyError, match="Did you mean 'plant'"):
        arc["plnt"]
    with pytest.raises(KeyError, match="Did you mean 'trigger'"):
        arc.events["triger"]
    with pytest.raises(ValueError, match="runs from 0 to 1"):
        arc.sample([0.5, 2])


def test_signal_too_large_to_hold_can_be_read_in_parts(monkeypatch):
    monkeypatch.setattr(signals, "MOST_NUMBERS", 1000)
    arc = fj.simulate(fj.Diagram({"x": fj.Bank(map(fj.Constant, range(200)))}), 1)
    with pytest.raises(MemoryError, match=r"arc\['x\[0:10\]'\]"):
        arc["x"]
    assert final(arc, "x[7, 3]").tolist() == [7, 3]


def test_summary(arc):
    lines = str(arc).splitlines()
    assert lines[0] == f"Arc: completed, t = 0 to 1, {arc.j[-1]} jumps"
    assert lines[1].startswith(f"  trigger  {arc.j[-1]} events; gaps")
    assert "holds" in lines[2]


def test_signals_are_those_of_the_run_although_the_script_moved_on():
    arcs = []
    for k in (1, 2):
        blocks = {"x": decay(), "V": fj.LyapunovMonitor(lambda t, x: k * x[0])}  # noqa: B023
        arcs.append(fj.simulate(wired(blocks, "x > V"), 1))
    assert [arc["V"][0, 0] for arc in arcs] == [1, 2]


@dataclass
class Settings:
    limit: float

    def clip(self, t, u):
        return np.minimum(u, self.limit)


@pytest.mark.parametrize(
    "function",
    [
        lambda settings: settings.clip,
        lambda settings: partial(Settings.clip, settings),
        lambda settings: lambda t, u: np.minimum(u, settings.limit),
        lambda settings: lambda t, u, given=[settings]: np.minimum(u, given[0].limit),
    ],
)
def test_signals_are_those_of_the_run_although_an_object_was_changed(function):
    settings = Settings(1)
    arc = fj.simulate(wired({"x": ramp(), "f": fj.Function(function(settings))}, "x > f"), 3)
    settings.limit = 2
    assert arc.sample([0.5, 2.5])["f"][0] == approx([0.5, 1])


def test_function_that_has_changed_beyond_reach_gives_a_warning():
    class Shared:
        limit = 1

    clip = fj.Function(lambda t, u: np.minimum(u, Shared.limit))
    arc = fj.simulate(wired({"x": ramp(), "f": clip}, "x > f"), 3)
    Shared.limit = 2
    with pytest.warns(fj.SimulationWarning, match="'f' no longer"):
        arc.sample(2.5)["f"]


def busy():
    """A loop with every kind of memory: held values, a timer, an edge, a delay and an output."""
    blocks = {
        "x": fj.Flow(lambda t, x, u, p: [x[1], -x[0] - u[0]], x0=[1, 0], inputs=1),
        "hold": fj.ZeroOrderHold(),
        "late": fj.Delay(0.37),
        "f": fj.Function(lambda t, u: 0.2 * np.tanh(u[1] + u[2])),
        "clock": fj.Clock(0.01),
        "zero": fj.Dwell(fj.Crossing(lambda t, x: x[0]), 1),
        "V": fj.LyapunovMonitor(lambda t, x: x @ x),
    }
    diagram = wired(blocks, "x > hold, zero, V", "f > late", "late > x")
    diagram.connect(["x", "hold"], "f")
    diagram.connect(["clock", "zero"], "hold.sample")
    return diagram


@pytest.fixture(scope="module")
def whole():
    return fj.simulate(busy(), 6)


TIMES = np.linspace(0, 6, 61)


def test_keep_and_t_eval_give_the_same_values(whole):
    kept = fj.simulate(busy(), 6, keep=["f", "hold", "x"])
    grid = fj.simulate(busy(), TIMES)
    assert np.array_equal(
        kept.t[np.diff(kept.j, prepend=0) > 0], whole.t[np.diff(whole.j, prepend=0) > 0]
    )
    assert np.array_equal(grid.t, TIMES)
    for name in ("f", "hold", "x"):
        assert kept.sample(TIMES)[name] == approx(whole.sample(TIMES)[name], abs=1e-9)
        assert grid[name] == approx(whole.sample(TIMES)[name], abs=1e-12)
    assert "late" not in kept
    assert grid.monitors["V"].first_violation == approx(whole.monitors["V"].first_violation)
    with pytest.raises(ValueError, match="only the times in t_eval"):
        grid.sample(0.123)["x"]


def test_memory_on_a_grid_does_not_grow_with_the_steps():
    blocks = {"x": fj.Integrator(1), "late": fj.Delay(0.5, 1), "k": fj.Gain(-3)}
    diagram = wired(blocks, "x > late", "late > k", "k > x")

    def peak(end):
        tracemalloc.start()
        fj.simulate(diagram, end, t_eval=[end], max_step=0.01, rtol=1e-5)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(40) < 1.3 * peak(13)


@pytest.mark.parametrize("split", [0, 1.234, 3])
def test_continued_run_equals_the_uninterrupted_one(whole, split, tmp_path):
    fj.simulate(busy(), split).save(tmp_path / "first.npz")
    first = fj.load(tmp_path / "first.npz")
    second = fj.simulate(busy(), 6, resume=first)
    assert (second.t[0], second.j[0], second.j[-1]) == (split, first.j[-1], whole.j[-1])
    for name in ("zero", "clock"):
        assert [*first.events[name].t, *second.events[name].t] == approx(whole.events[name].t)
    assert final(second, "x") == approx(final(whole, "x"), abs=1e-8)


def test_run_can_be_continued_from_an_impact_or_a_limit():
    diagram = bouncing(ball(1), fj.Crossing(lambda t, x: x[0]))
    with pytest.warns(fj.SimulationWarning):
        limited = fj.simulate(diagram, 6, max_jumps=1)
    assert fj.simulate(diagram, 6, resume=limited).events["floor"].t == approx([3, 5])
    assert fj.simulate(diagram, 6, resume=fj.simulate(diagram, 1)).events["floor"].t == approx(
        [3, 5]
    )
    with pytest.raises(fj.WiringError, match="another diagram"):
        fj.simulate(first_script(), 6, resume=limited)


def test_continued_run_keeps_to_the_parameters_of_the_first(tmp_path):
    block = fj.Flow(lambda t, x, u, p: -p["k"] * x, x0=1, params={"k": 1})
    fj.simulate(block, 1, params={"k": 3}).save(tmp_path / "first.npz")
    first = fj.load(tmp_path / "first.npz")
    with pytest.raises(ValueError, match="params for 'k'"):
        fj.simulate(block, 2, resume=first)
    assert final(fj.simulate(block, 2, resume=first, params={}), "x") == approx(np.exp(-4))
    with pytest.raises(fj.WiringError, match="'late'"):
        fj.simulate(busy(), 2, resume=fj.simulate(busy(), 1), params={"late.time": 0.9})


def test_saved_arc_is_whole(whole, tmp_path):
    whole.save(tmp_path / "arc.npz")
    for copy in (fj.load(tmp_path / "arc.npz"), pickle.loads(pickle.dumps(whole))):
        assert str(copy) == str(whole)
        assert copy.monitors == whole.monitors
        assert np.array_equal(copy.events["zero"].t, whole.events["zero"].t)
        for name in [*whole.names, "x.u", "f.y"]:
            assert np.array_equal(copy[name], whole[name])
            assert copy.sample(TIMES * 0.997)[name] == approx(
                whole.sample(TIMES * 0.997)[name], abs=1e-8
            )
    assert [path.name for path in tmp_path.iterdir()] == ["arc.npz"]


def test_file_of_version_1_still_opens():
    # A ball that falls from 1 with gravity 2 and restitution 1/2, up to t = 2.6.
    old = fj.load(VERSION_1)
    assert (old.status, old.events["floor"].t) == ("completed", approx([1, 2, 2.5]))
    assert old.sample([0.5, 1.5])["ball"] == approx(np.array([[0.75, 0.25], [-1, 0]]))
    assert old.sample([0.5, 1.5])["energy"][0] == approx([2, 0.5])
    assert old.monitors["energy"].ok
    diagram = bouncing(ball(0.5), fj.Crossing(lambda t, x: x[0]))
    diagram.add("late", fj.Delay(0.25))
    diagram.connect("ball", "late")
    rest = fj.simulate(diagram, 2.8, resume=old)
    assert rest.events["floor"].t == approx([2.75])
    assert rest.sample(2.7)["late"] == approx(old.sample(2.45)["ball"])


def rewritten(path, **changes):
    arrays = dict(np.load(VERSION_1))
    header = json.loads(arrays["header"].tobytes()) | changes
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_text("t,x"), "not a flowjump arc"),
        (lambda path: np.savez(path, x=[1]), "not a flowjump arc"),
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:900]), "damaged"),
        (lambda path: np.savez(path, header=np.array([{}])), "damaged"),
        (lambda path: rewritten(path, tracks={}), "damaged"),
        (lambda path: rewritten(path, version=2), "newer"),
    ],
)
def test_bad_file_is_named_with_the_cause(write, cause, tmp_path):
    write(tmp_path / "odd.npz")
    with pytest.raises(ValueError, match=f"odd.npz.*{cause}"):
        fj.load(tmp_path / "odd.npz")


def test_failed_save_leaves_the_old_file(arc, tmp_path, monkeypatch):
    (tmp_path / "arc.npz").write_text("old")
    monkeypatch.setattr(np, "savez_compressed", lambda file, **arrays: file.write(b"half") / 0)
    with pytest.raises(ZeroDivisionError):
        arc.save(tmp_path / "arc.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_exports(arc, tmp_path):
    table = arc.to_pandas()
    assert list(table) == ["t", "j", "plant[0]", "plant[1]", "hold[0]", "hold[1]", "gain", "V"]
    assert np.array_equal(table["plant[1]"], arc["plant"][1])
    response = arc.to_control(["plant"], times=[0, 0.5])
    assert response.output_labels == ["plant[0]", "plant[1]"]
    assert np.array_equal(response.outputs, arc.sample([0, 0.5])["plant"])
    arc.to_mat(tmp_path / "arc.mat")
    contents = loadmat(tmp_path / "arc.mat", simplify_cells=True)
    assert np.array_equal(contents["signals"]["plant"], arc["plant"].T)
    assert np.array_equal(contents["events"]["trigger"]["t"], arc.events["trigger"].t)


@pytest.mark.parametrize(
    ("terminal", "patience", "shown"), [(True, 0, True), (False, 0, False), (True, 1e9, False)]
)
def test_progress_shows_only_for_long_runs_in_a_terminal(
    terminal, patience, shown, monkeypatch, capsys
):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr(progress, "PATIENCE", patience)
    fj.simulate(first_script(), 5)
    assert (" jumps [" in capsys.readouterr().err) == shown
