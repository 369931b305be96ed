import numpy as np
import pytest
from models import METHODS, final, wired

import flowjump as fj


def thermostat(**options):
    return fj.Automaton(
        {"off": lambda t, x, u, p: -x, "on": lambda t, x, u, p: p["power"] - x},
        [("off", "on", lambda t, x, u, p: 18 - x), ("on", "off", lambda t, x, u, p: x > 22)],
        **{"x0": 20, "params": {"power": 30}} | options,
    )


def switching_times(power):
    heat, cool = np.log((power - 18) / (power - 22)), np.log(22 / 18)
    times = np.cumsum([np.log(20 / 18), *[heat, cool] * 20])
    return times[times < 3]


@pytest.mark.parametrize("method", METHODS)
def test_thermostat_switches_at_its_closed_form_times(method):
    room = thermostat()
    arc = fj.simulate(room, 3, method=method)
    events = arc.events["x"]
    assert events.t == pytest.approx(switching_times(30), abs=1e-5)
    assert events.index.tolist() == [0, 1] * 5
    assert set(arc["x.mode"][0]) == {0, 1}
    assert room.mode_names(arc.sample([0, 0.2, 0.6])["x.mode"]).tolist() == ["off", "on", "off"]


def test_modes_show_by_name_in_a_saved_arc_and_drive_other_blocks(tmp_path):
    diagram = wired({"room": thermostat(), "bill": fj.Integrator(0)}, "room.on > bill")
    fj.simulate(diagram, 1).save(tmp_path / "arc.npz")
    arc = fj.load(tmp_path / "arc.npz")
    at = arc.sample([0, 0.2, 0.6])
    assert (at["room.on"].tolist(), at["room.off"].tolist()) == ([[0, 1, 0]], [[1, 0, 1]])
    on, off, on_again = switching_times(30)[:3]
    assert final(arc, "bill") == pytest.approx([off - on + 1 - on_again])


@pytest.mark.parametrize("key", ["power", "x.power"])
def test_a_run_overrides_params(key):
    arc = fj.simulate(thermostat(), 3, params={key: 40})
    assert arc.events["x"].t == pytest.approx(switching_times(40), abs=1e-6)


def test_initial_mode_and_a_condition_that_holds_at_the_start():
    arc = fj.simulate(thermostat(mode="on", x0=25), 0.1)
    assert (arc.events["x"].t.tolist(), arc.events["x"].index.tolist()) == ([0], [1])
    assert arc["x.mode"][0, [0, -1]].tolist() == [1, 0]


def test_resume_keeps_the_mode():
    first = fj.simulate(thermostat(), 0.3)
    second = fj.simulate(thermostat(), 3, resume=first)
    assert second.events["x"].t == pytest.approx(switching_times(30)[1:], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_stick_slip(method):
    def stop(t, x, u, p):
        return [x[0], 0]

    mass = fj.Automaton(
        {
            "left": lambda t, x, u, p: [x[1], 1 - x[0]],
            "right": lambda t, x, u, p: [x[1], -1 - x[0]],
            "stuck": None,
        },
        [
            ("left", "stuck", lambda t, x, u, p: [x[1], abs(x[0]) <= 1], stop),
            ("left", "right", lambda t, x, u, p: x[1]),
            ("right", "stuck", lambda t, x, u, p: [-x[1], abs(x[0]) <= 1], stop),
            ("right", "left", lambda t, x, u, p: -x[1]),
        ],
        x0=[5.5, 0],
    )
    arc = fj.simulate(mass, 15, method=method)
    events = arc.events["x"]
    assert events.index.tolist() == [1, 3, 0]
    assert events.t == pytest.approx(np.pi * np.arange(1, 4), abs=1e-5)
    assert arc.sample(events.t)["x"][0] == pytest.approx([-3.5, 1.5, 0.5], abs=1e-5)
    assert final(arc, "x") == pytest.approx([0.5, 0], abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_ball_comes_to_rest(method):
    ball = fj.Automaton(
        {"flying": lambda t, x, u, p: [x[1], -2], "resting": None},
        [
            ("flying", "resting", lambda t, x, u, p: [*-x, x[1] + 0.01], lambda t, x, u, p: 0 * x),
            ("flying", "flying", lambda t, x, u, p: -x, lambda t, x, u, p: [0, -x[1] / 2]),
        ],
        x0=[1, 0],
    )
    arc = fj.simulate(ball, 4, method=method)
    assert arc.status == "completed"
    assert arc.events["x"].t == pytest.approx(3 - 2.0 ** (2 - np.arange(1, 10)), abs=1e-4)
    assert arc.events["x"].index.tolist() == [1] * 8 + [0]
    assert final(arc, "x").tolist() == [0, 0]


def test_pure_logic_reads_its_input_and_its_mode_drives_other_blocks():
    logic = fj.Automaton(
        ["idle", "armed", "done"],
        [("idle", "armed", lambda t, x, u, p: u - 0.5), ("armed", "done", lambda t, x, u, p: -u)],
        inputs=1,
    )
    blocks = {"wave": fj.Signal(np.sin), "logic": logic, "sum": fj.Integrator(0)}
    arc = fj.simulate(wired(blocks, "wave > logic", "logic > sum"), 10)
    assert arc.events["logic"].t == pytest.approx([np.pi / 6, np.pi])
    assert final(arc, "sum") == pytest.approx([5 * np.pi / 6 + 2 * (10 - np.pi)])


def test_flows_and_resets_read_the_input_and_may_change_their_arguments():
    def full(t, x, u, p):
        x -= u
        u[:] = 0
        return x

    tank = fj.Automaton(
        {"fill": lambda t, x, u, p: u},
        [("fill", "fill", full, lambda t, x, u, p: u / 2)],
        x0=0,
        inputs=1,
    )
    arc = fj.simulate(wired({"u": fj.Constant(4), "tank": tank}, "u > tank"), 2.2)
    assert arc.events["tank"].t == pytest.approx([1, 1.5, 2])


def test_logic_around_an_automaton():
    slowed = fj.simulate(fj.Dwell(thermostat(), 1), 3).events["x"]
    assert slowed.t == pytest.approx(np.log(20 / 18) + np.arange(3))
    forced = fj.simulate(fj.Timeout(thermostat(), 0.01), 0.035)
    assert forced.sample([0.005, 0.015, 0.025])["x.mode"][0].tolist() == [0, 1, 0]


def test_bank_of_automata():
    arc = fj.simulate(
        fj.Diagram({"x": fj.Bank(thermostat(params={"power": p}) for p in (30, 40))}), 3
    )
    assert arc.events["x"].of(1).t == pytest.approx(switching_times(40), abs=1e-6)
    assert len(arc["x.mode"]) == 2


def always(t, x, u, p):
    return True


def test_endless_transitions_are_zeno():
    with pytest.warns(fj.ZenoWarning):
        arc = fj.simulate(fj.Automaton(["a", "b"], [("a", "b", always), ("b", "a", always)]), 1)
    assert arc.zeno_time == 0


def test_nan_in_a_condition_is_an_error():
    broken = fj.Automaton(["a", "b"], [("a", "b", lambda t, x, u, p: [-1, np.nan])])
    with pytest.raises(fj.SimulationError, match="NaN"):
        fj.simulate(broken, 1)


@pytest.mark.parametrize(
    ("modes", "transitions", "message"),
    [
        (["a", "b"], [("a", "c", always)], "no mode 'c'. The modes are 'a', 'b'"),
        (["a", "b"], ("a", "b", always), "list of"),
        (["a", "mode"], [("a", "mode", always)], "Rename that mode"),
        (["a"], [], "no transition"),
        ({"a": always}, [("a", "a", always)], "x0="),
    ],
)
def test_mistakes_are_named(modes, transitions, message):
    with pytest.raises(ValueError, match=message):
        fj.Automaton(modes, transitions)
