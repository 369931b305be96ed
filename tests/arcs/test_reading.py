"""Reading an arc: its points, its names and its summary."""

import json

import numpy as np
import pytest
from arc_models import agents, thermostat
from models import final, first_script, ramp, wired
from pytest import approx

import flowjump as fj
from flowjump.systems import progress
from flowjump.systems.arcs import signals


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


def test_summary_gives_the_gaps_between_all_events_of_a_block():
    arc = fj.simulate(thermostat(), 1.5)
    assert "5 events; gaps 0.2 to 0.4, mean 0.3" in str(arc)
    assert "member" not in str(arc)
    assert arc.events["room"].intervals == approx([0.4, 0.2, 0.4, 0.2])
    assert arc.events["room"].gaps == approx([0.6] * 3)


def test_components_that_fire_in_one_jump_leave_no_gap():
    both = fj.Crossing(lambda t, x: [np.cos(np.pi * x[0])] * 2)
    arc = fj.simulate(wired({"x": ramp(), "both": both}, "x > both"), 3)
    assert "6 events; gaps 1 to 1, mean 1" in str(arc)


@pytest.mark.parametrize("nested", [False, True])
def test_summary_of_a_bank_also_gives_the_gaps_by_member(nested, tmp_path):
    diagram = agents(2)
    if nested:
        diagram.expose_output("event", "agents")
        diagram = fj.Diagram({"network": diagram})
    arc = fj.simulate(diagram, 1.5)
    arc.save(tmp_path / "arc.npz")
    # Release 0.1.0 did not note which blocks are banks.
    arrays = dict(np.load(tmp_path / "arc.npz"))
    header = json.loads(arrays["header"].tobytes())
    del header["banks"], header["kept"]
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(tmp_path / "old.npz", **arrays)
    for copy in (arc, fj.load(tmp_path / "arc.npz"), fj.load(tmp_path / "old.npz")):
        assert "4 events; gaps 0.01 to 0.99, mean 0.3367; gaps by member 1 to 1" in str(copy)


@pytest.mark.parametrize("keep", [None, ["agents/*/x", "agents/*", "one"]])
def test_a_star_stands_for_the_members_of_a_bank_in_their_order(keep, tmp_path):
    run = fj.simulate(agents(12), 1, keep=keep)
    run.save(tmp_path / "arc.npz")
    k = np.arange(12)
    for arc in (run, fj.load(tmp_path / "arc.npz")):
        assert arc["agents/*/x"][:, 0].tolist() == np.c_[k, -k].ravel().tolist()
        assert arc["agents/*/x.y[1]"][:, 0].tolist() == (-k).tolist()
        assert arc["agents/11/x"][:, 0].tolist() == [11, -11]
        assert arc.sample(0.5)["agents/*"][:, 0] == approx(k * np.exp(-0.5))
        assert "agents/*/x" in arc
        assert "agents/*/clock" in arc.events
        ticks = arc.events["agents/*/clock"]
        assert ticks.index.tolist() == [*k, 0]
        assert ticks.t == approx([*k / 100, 1])
        assert list(arc.to_pandas("agents/*/x[0]"))[2:] == [f"agents/{n}/x[0]" for n in k]
        assert ("agents/3/x" in arc.names) == bool(keep)


def test_stars_in_banks_of_banks_and_stars_that_fit_nothing():
    rows = (fj.Bank(fj.Constant(10 * row + k) for k in range(2)) for row in range(2))
    diagram = fj.Diagram({"grid": fj.Bank(rows), "*": fj.Constant(7)})
    arc = fj.simulate(diagram, 1)
    assert final(arc, "grid/*/*").tolist() == [0, 1, 10, 11]
    assert final(arc, "grid/*/1").tolist() == [1, 11]
    assert final(arc, "*").tolist() == [7]
    assert "grid/*/x" not in arc
    with pytest.raises(KeyError, match=r"bank's member. Did you mean 'grid/\*'"):
        arc["gird/*"]
    with pytest.raises(fj.WiringError, match=r"keep: .*'grid/\*/x'"):
        fj.simulate(diagram, 1, keep="grid/*/x")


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
