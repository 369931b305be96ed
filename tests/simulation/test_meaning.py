"""The rules of a run, beyond the classic cases."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import METHODS, ball, bouncing, decay, final, first_script, ramp, wired
from pytest import approx
from scipy.special import lambertw

import flowjump as fj

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("both_modes")]


def times_of(block, span, **options):
    return fj.simulate(fj.Diagram({"b": block}), span, **options).events["b"].t


@given(st.randoms(use_true_random=False))
def test_order_of_building_never_matters(random):
    loop = first_script()
    loop.add("clock", fj.Clock(0.07))
    loop.connect("clock", "hold.sample")
    blocks, wires = list(loop.blocks.items()), list(loop.wires)
    random.shuffle(blocks)
    random.shuffle(wires)
    shuffled = fj.Diagram(dict(blocks))
    for (source,), destination in wires:
        shuffled.connect(str(source), str(destination))
    first, second = fj.simulate(loop, 0.5), fj.simulate(shuffled, 0.5)
    assert np.array_equal(first.t, second.t)
    assert np.array_equal(first["plant"], second["plant"])


@pytest.fixture(scope="module")
def unscaled():
    return fj.simulate(first_script(), 1).events["trigger"].t


@given(st.floats(-12, 12), st.booleans())
def test_rescaling_time_rescales_the_events(unscaled, exponent, exact):
    speed = 10.0**exponent
    arc = fj.simulate(first_script(speed=speed), 1 / speed, exact=exact)
    assert arc.events["trigger"].t * speed == approx(unscaled, rel=1e-6)
    assert arc.monitors["V"].ok


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("restitution", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("floor", [0, 1000])
@pytest.mark.parametrize("trigger", [fj.Crossing, fj.Trigger])
def test_zeno_at_any_scale(unit, restitution, floor, trigger):
    block = ball(restitution, height=floor + 1, gravity=2 / unit**2)
    with pytest.warns(fj.ZenoWarning, match="'floor'"):
        arc = fj.simulate(bouncing(block, trigger(lambda t, x: floor - x[0])), 100 * unit)
    assert arc.zeno_time == approx(unit * (1 + restitution) / (1 - restitution), rel=1e-5)
    assert arc["ball"][0].min() > floor - 1e-9


@pytest.mark.parametrize("trigger", [fj.Crossing, fj.Trigger])
@pytest.mark.parametrize("method", METHODS)
def test_ball_with_a_condition_for_a_guard(trigger, method):
    arc = fj.simulate(bouncing(ball(1), trigger(lambda t, x: x[0] <= 0)), 6, method=method)
    assert arc.events["floor"].t == approx([1, 3, 5])


@given(st.lists(st.floats(0.01, 0.99), min_size=1, max_size=5, unique_by=lambda r: round(r, 2)))
def test_every_root_of_a_polynomial_guard_is_found(roots):
    roots = np.round(roots, 2)
    guard = fj.Crossing(lambda t, u: np.prod(t - roots))
    assert times_of(guard, 1) == approx(np.sort(roots), abs=1e-12)


@given(st.floats(0.5, 300), st.floats(-0.999, 0.999).filter(lambda level: abs(level) > 1e-3))
def test_every_root_of_an_oscillating_guard_is_found(frequency, level):
    phase = np.arcsin(level) / (2 * np.pi)
    roots = np.sort([(k + p) / frequency for k in range(302) for p in (phase, 0.5 - phase)])
    guard = fj.Crossing(lambda t, u: np.sin(2 * np.pi * frequency * t) - level)
    assert times_of(guard, 1) == approx(roots[(roots > 0) & (roots <= 1)], abs=1e-10)


@pytest.mark.parametrize(
    ("guard", "roots"),
    [
        (lambda t, u: (t - 5) ** 2 - 1e-12, [5 - 1e-6, 5 + 1e-6]),
        (lambda t, u: abs(t - 5) - 1e-6, [5 - 1e-6, 5 + 1e-6]),
        (lambda t, u: (t - 5) ** 3 - 1e-6 * (t - 5), [4.999, 5, 5.001]),
        (lambda t, u: (t - 5) ** 2, []),
        (lambda t, u: np.exp(-(((t - 5) / 0.02) ** 2)) - np.exp(-1), [4.98, 5.02]),
        (lambda t, u: (t - 5) ** 2 < 0.01, [4.9, 5.1]),
        (lambda t, u: 3 * np.sign(t - 3.3), [3.3]),
        (lambda t, u: t * (t - 10), [10]),
        (lambda t, u: np.exp(-(((t - 5.03) / 0.01) ** 2)) - np.exp(-1), [5.02, 5.04]),
        (lambda t, u: 1 + 1e-3 * np.sin(1e7 * t), []),
        (lambda t, u: 0.05 + np.sin(2 * t) - 1.05 - 1e-13, []),
        (lambda t, u: np.sin(t) ** 2 + np.cos(t) ** 2 - 1 - 1e-13, []),
        (lambda t, u: 1e-20 * (np.sin(t) ** 2 + np.cos(t) ** 2 - 1) ** 2, []),
    ],
)
def test_awkward_guards(guard, roots):
    assert times_of(fj.Crossing(guard), 10) == approx(roots, abs=1e-9)


def test_max_step_catches_a_spike_without_a_trace():
    spike = fj.Crossing(lambda t, u: abs(t - 0.5123) < 1e-4)
    assert times_of(spike, 1, max_step=5e-4) == approx([0.5122, 0.5124])


@pytest.mark.parametrize("method", METHODS)
def test_late_bump_of_an_input_is_not_stepped_over(method):
    blocks = {"u": fj.Signal(lambda t: np.exp(-((t - 61) ** 2))), "x": fj.Integrator(0)}
    arc = fj.simulate(wired(blocks, "u > x"), 100, method=method)
    assert final(arc, "x") == approx(np.sqrt(np.pi))


@pytest.mark.parametrize("end", [10, 100])
def test_input_that_rests_half_the_time_is_not_stepped_over(end):
    rectified = fj.Flow(lambda t, x, u, p: max(0, np.sin(2 * np.pi * t)), x0=0)
    assert final(fj.simulate(rectified, end), "x") == approx(end / np.pi, rel=1e-4)


def test_indicator_of_zeros_and_ones_gets_a_warning():
    with pytest.warns(UserWarning, match="return True and False"):
        fj.simulate(timer(jump_set=lambda t, x, u, p: -1, flow_set=lambda t, x, u, p: 0), 1)


def test_one_unseeded_block_in_two_places_gets_a_warning():
    with pytest.warns(fj.SimulationWarning, match="'0', '1' are one random block"):
        fj.simulate(fj.Bank([fj.Noise(1)] * 2), 1)
    arc = fj.simulate(fj.Bank([fj.Noise(1, seed=0)] * 2), 1)
    assert np.array_equal(arc["0"], arc["1"])


def test_block_in_a_diagram_is_not_changed_by_halves():
    with pytest.raises(AttributeError, match=r"replace\(period="):
        fj.Diagram({"clock": fj.Clock(1)}).blocks["clock"].period = 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("floor", "drop", "restitution"), [(0, 1, 0.5), (100, 1, 0.1), (100, 1e-3, 0.8), (1, 1e-3, 0.1)]
)
@pytest.mark.parametrize("below", [np.less_equal, lambda height, floor: floor - height])
def test_zeno_ball_never_falls_through_its_floor(below, floor, drop, restitution, method):
    diagram = bouncing(
        ball(restitution, floor + drop), fj.Crossing(lambda t, x: below(x[0], floor))
    )
    with pytest.warns(fj.ZenoWarning):
        arc = fj.simulate(diagram, 4, method=method)
    assert arc["ball"][0].min() > floor - 1e-6


@pytest.mark.parametrize("slowest", [1e-2, 1e-6])
def test_ball_that_is_put_to_rest_is_not_zeno(slowest):
    def bounce(t, x, u, p):
        return [0, -x[1] / 2, 1] if -x[1] > slowest else [0, 0, 0]

    block = fj.Flow(lambda t, x, u, p: [x[1], -2 * x[2], 0], x0=[1, 0, 1], reset=bounce)
    for guard in (lambda t, x: x[0] <= 0, lambda t, x: -x[0]):
        assert fj.simulate(bouncing(block, fj.Crossing(guard, +1)), 4).status == "completed"


def test_burst_after_a_long_pause_is_not_zeno():
    def condition(t, x):
        return x[0] < 1 or (x[0] > 90 and np.sin(200 * (x[0] - 90) ** 1.1) > 0)

    diagram = wired({"x": ramp(), "watch": fj.Crossing(condition)}, "x > watch")
    assert fj.simulate(diagram, 91, max_step=0.02).status == "completed"


@given(st.floats(0.01, 9.99))
def test_narrow_kink_is_found_wherever_it_lies(place):
    notch = fj.Crossing(lambda t, u: abs(t - place) - 1e-9)
    assert times_of(notch, 10) - place == approx([-1e-9, 1e-9], abs=1e-13)


def test_guard_that_is_flat_between_its_pulses():
    clipped = fj.Crossing(lambda t, u: np.clip(10 * np.sin(t) - 9, -0.5, 0.5), +1)
    assert times_of(clipped, 1000) == approx(np.arcsin(0.9) + 2 * np.pi * np.arange(159))


def test_fast_events_that_come_to_an_end_are_not_zeno():
    assert len(times_of(fj.Schedule(1 - 0.5 ** np.arange(45)), 1e6)) == 45
    blocks = {"x": fj.Integrator(0), "relay": fj.Relay(1e-5, -1e-5, -1, 1)}
    blocks |= {"at": fj.Schedule([0.01]), "stop": fj.Stop()}
    assert (
        fj.simulate(wired(blocks, "x > relay", "relay > x", "at > stop"), 1e9).status == "stopped"
    )


def test_run_does_not_pass_its_params_on_to_the_next():
    def reset(t, x, u, params):
        params["k"] *= 2
        return params["k"] * params["rng"].normal()

    block = fj.Flow(
        lambda t, x, u, p: 0, x0=0, reset=reset, params={"k": 1, "rng": np.random.default_rng(0)}
    )
    diagram = wired({"x": block, "at": fj.Schedule([1])}, "at > x.reset")
    expected = 2 * np.random.default_rng(0).normal()
    assert [final(fj.simulate(diagram, 2), "x")[0] for _ in range(2)] == [expected] * 2


def test_components_of_a_guard_fire_on_their_own():
    guard = fj.Crossing(lambda t, u: [t - 2, t > 1, t - 2])
    events = fj.simulate(fj.Diagram({"g": guard}), 3).events["g"]
    assert (events.t, events.index.tolist(), events.j.tolist()) == (
        approx([1, 2, 2]),
        [1, 0, 2],
        [0, 1, 1],
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [0.3, 0.7, 1.0])
def test_root_joins_a_scheduled_time(method, level):
    blocks = {"x": fj.Integrator(0), "one": fj.Constant(1), "clock": fj.Clock(0.1)}
    blocks |= {"watch": fj.Crossing(lambda t, x: x[0] - level), "hold": fj.ZeroOrderHold()}
    diagram = wired(blocks, "one > x", "x > watch, hold", "clock > hold.sample")
    arc = fj.simulate(diagram, 1, method=method)
    assert (arc.j[-1], arc.events["watch"].j.tolist()) == (11, [round(10 * level)])


def test_what_a_jump_sets_off_is_the_next_jump():
    blocks = {
        "r": fj.Step(1),
        "edge": fj.Crossing(lambda t, r: r[0] - 0.5),
        "hold": fj.ZeroOrderHold(),
    }
    blocks["level"] = fj.Trigger(lambda t, h: h[0] - 0.5)
    diagram = wired(
        blocks | {"stop": fj.Stop()},
        "r > edge, hold",
        "edge > hold.sample",
        "hold > level",
        "level > stop",
    )
    arc = fj.simulate(diagram, 2)
    assert (arc.t[-4:].tolist(), arc.j[-4:].tolist()) == ([1] * 4, [0, 1, 2, 3])
    assert arc["hold"][0, -4:].tolist() == [0, 0, 1, 1]


def test_resets_read_before_and_samplers_after():
    copier = fj.Flow(lambda t, x, u, p: 0, x0=9, inputs=1, reset=lambda t, x, u, p: u)
    blocks = {"r": fj.Step(1), "x": copier, "hold": fj.ZeroOrderHold(), "at": fj.Schedule([1])}
    blocks |= {"of x": fj.ZeroOrderHold(), "late": fj.UnitDelay(7)}
    wires = ["r > x, hold, late", "x > of x", "at > x.reset, hold.sample, of x.sample, late.sample"]
    arc = fj.simulate(wired(blocks, *wires), 2)
    assert [final(arc, name)[0] for name in ("x", "hold", "of x", "late")] == [0, 1, 0, 7]


def test_holds_on_a_cycle_read_the_values_from_before():
    blocks = {"a": fj.ZeroOrderHold(1), "b": fj.ZeroOrderHold(2), "at": fj.Schedule([1])}
    arc = fj.simulate(wired(blocks, "a > b", "b > a", "at > a.sample, b.sample"), 2)
    assert (final(arc, "a"), final(arc, "b")) == (2, 1)


def test_unit_delay_and_map_make_fibonacci_numbers():
    blocks = {"sum": fj.Map(lambda t, x, u, p: x + u, 1), "last": fj.UnitDelay(0), "c": fj.Clock(1)}
    blocks["before"] = fj.UnitDelay(0)
    arc = fj.simulate(
        wired(
            blocks,
            "sum > last",
            "last > before",
            "before > sum",
            "c > sum.sample, last.sample, before.sample",
        ),
        7,
    )
    assert arc.sample(range(8))["sum"][0].tolist() == [1, 1, 2, 3, 5, 8, 13, 21]


def test_self_trigger_keeps_step_with_a_clock():
    arc = fj.simulate(fj.Diagram({"s": fj.SelfTrigger(lambda t, u: 0.1), "c": fj.Clock(0.1)}), 500)
    assert arc.j[-1] == len(arc.events["s"]) == 5001


def test_self_trigger_can_end_and_can_accumulate():
    assert times_of(fj.SelfTrigger(lambda t, u: 1 if t < 1 else np.inf), 5).tolist() == [0, 1]
    with pytest.warns(fj.ZenoWarning):
        assert times_of(fj.SelfTrigger(lambda t, u: (1 - t) / 3), 5)[-1] == approx(1)


@pytest.mark.parametrize("guard", [lambda t, u: 1, lambda t, u: t - 1, lambda t, u: t > 1])
def test_level_trigger_that_nothing_clears_is_zeno(guard):
    with pytest.warns(fj.ZenoWarning, match="'b'"):
        assert len(times_of(fj.Trigger(guard), 2)) < 200


def test_long_cascade_that_ends_is_not_zeno():
    countdown = fj.Map(lambda t, x, u, p: x - 1, 3000)
    arc = fj.simulate(
        wired({"n": countdown, "t": fj.Trigger(lambda t, n: n[0])}, "n > t", "t > n.sample"), 1
    )
    assert (arc.status, arc.j[-1]) == ("completed", 3000)


def test_guard_that_comes_to_rest_on_its_root_is_not_positive():
    tank = fj.Flow(lambda t, x, u, p: [x[1], 0], x0=[0, 0.3], reset=lambda t, x, u, p: [x[0], 0])
    assert (
        len(fj.simulate(bouncing(tank, fj.Trigger(lambda t, x: x[0] - 1)), 9).events["floor"]) == 1
    )


def test_chattering_from_the_very_start():
    diagram = wired(
        {"x": fj.Integrator(0), "relay": fj.Relay(high=-1, low=1)}, "x > relay", "relay > x"
    )
    for span in (1, (5, 6), np.inf):
        with pytest.warns(fj.ZenoWarning, match="chatter"):
            assert fj.simulate(diagram, span, max_jumps=1000).j[-1] < 300


def test_spans():
    assert times_of(fj.Clock(0.1), (0.3, 0.5)) == approx([0.3, 0.4, 0.5])
    assert times_of(fj.Clock(1, offset=-1.5), (-3, 0)).tolist() == [-1.5, -0.5]
    assert times_of(fj.Schedule([3, 0.3, 0.1 * 3, -1]), 1) == approx([0.3])
    assert times_of(fj.Clock(1), 0).tolist() == [0]
    late = fj.simulate(bouncing(ball(1), fj.Crossing(lambda t, x: x[0])), (1e9, 1e9 + 4))
    assert late.events["floor"].t - 1e9 == approx([1, 3], abs=1e-5)
    for span, message in (((1, 0), "reversed"), ([], "end time"), (np.inf, "no Stop")):
        with pytest.raises(ValueError, match=message):
            fj.simulate(decay(), span)


def test_max_jumps_ends_the_run_with_a_word():
    with pytest.warns(fj.SimulationWarning, match="max_jumps"):
        arc = fj.simulate(fj.Clock(1), 10, max_jumps=3)
    assert (arc.status, arc.j[-1]) == ("max_jumps", 3)


@pytest.mark.parametrize("x0", [[1, 0], (1, 0), np.array([[1], [0]]), np.asmatrix([1, 0])])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_careless_functions_and_odd_arrays(x0):
    buffer = np.zeros((2, 1))

    def rate(t, x, u, p):
        buffer[:, 0] = x[1], -x[0]
        x[:] = u[:] = np.nan
        return buffer

    def guard(t, x):
        x -= 0.5
        return x[0]

    blocks = {"x": fj.Flow(rate, x0=x0, inputs=2), "watch": fj.Crossing(guard)}
    arc = fj.simulate(wired(blocks, "x > x, watch"), 2)
    assert arc.events["watch"].t == approx([np.pi / 3])
    assert final(arc, "x") == approx([np.cos(2), -np.sin(2)])


def test_diagram_carries_solver_defaults():
    stiff = fj.Flow(lambda t, x, u, p: -1e12 * (x - np.cos(t)), x0=0)
    outer = fj.Diagram({"inner": fj.Diagram({"x": stiff}, solver={"method": "Radau"})})
    assert final(fj.simulate(outer, 1), "inner/x") == approx(np.cos(1))


def hybrid_ball(restitution=0.5, **sets):
    return fj.HybridSystem(
        lambda t, x, u, p: [x[1], -2],
        lambda t, x, u, p: [x[0], -restitution * x[1]],
        x0=[1, 0],
        **sets,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("priority", ["jump", "flow"])
@pytest.mark.parametrize(
    ("flow_set", "jump_set"),
    [
        (lambda t, x, u, p: x[0], lambda t, x, u, p: -x),
        (lambda t, x, u, p: x[0], lambda t, x, u, p: [x[0], -x[0], -x[1]]),
        (lambda t, x, u, p: x[0] >= 0, lambda t, x, u, p: x[0] <= 0 and x[1] <= 0),
        (lambda t, x, u, p: x[0], lambda t, x, u, p: [-x[0], x[1] < 0]),
    ],
)
def test_textbook_ball(method, priority, flow_set, jump_set):
    block = hybrid_ball(flow_set=flow_set, jump_set=jump_set, priority=priority)
    assert times_of(block, 2.8, method=method) == approx([1, 2, 2.5, 2.75])
    with pytest.warns(fj.ZenoWarning):
        assert fj.simulate(block, 4, method=method).zeno_time == approx(3, rel=1e-5)


def timer(x0=0, **more):
    return fj.HybridSystem(lambda t, x, u, p: 1, lambda t, x, u, p: 0, x0=x0, **more)


def test_priority_decides_where_the_sets_overlap():
    sets = {"flow_set": lambda t, x, u, p: 2 - x, "jump_set": lambda t, x, u, p: x - 1}
    assert times_of(timer(**sets), 4.5) == approx([1, 2, 3, 4])
    assert times_of(timer(**sets, priority="flow"), 4.5) == approx([2, 4])
    assert times_of(timer(1, **sets), 0.5).tolist() == [0]


@pytest.mark.parametrize(("x0", "end"), [(0, 1), (1.5, 0)])
def test_outside_both_sets_is_blocked(x0, end):
    block = timer(x0, flow_set=lambda t, x, u, p: 1 - x, jump_set=lambda t, x, u, p: x - 2)
    with pytest.warns(fj.SimulationWarning, match="neither flow nor jump"):
        arc = fj.simulate(block, 3)
    assert (arc.status, arc.t[-1], len(arc.events["x"])) == ("blocked", approx(end), 0)


@pytest.mark.parametrize("flow_set", [None, lambda t, x, u, p: 5 - x])
@pytest.mark.parametrize(
    "thin", [lambda t, x, u, p: [x[0] - 0.7, 0.7 - x[0]], lambda t, x, u, p: -abs(x - 0.7)]
)
@pytest.mark.parametrize("start", [0, 90])
def test_jump_set_without_thickness_is_not_passed_through(thin, flow_set, start):
    block = timer(jump_set=thin, flow_set=flow_set)
    with pytest.warns(fj.SimulationWarning, match="max_jumps"):
        arc = fj.simulate(block, (start, start + 100), max_jumps=15)
    assert arc.events["x"].t - start == approx(0.7 * np.arange(1, 16), abs=1e-10)


def test_grazing_the_edge_of_the_flow_set_is_no_jump():
    sets = {"flow_set": lambda t, x, u, p: abs(x - 0.7), "jump_set": lambda t, x, u, p: x - 2}
    assert times_of(timer(**sets), 3) == approx([2])


@pytest.mark.parametrize("start", [0, -1, 1e5])
@pytest.mark.parametrize("flow_set", [lambda t, x, u, p: x[0], lambda t, x, u, p: x[0] >= 0])
def test_thin_jump_set_on_the_edge_of_the_flow_set(flow_set, start):
    block = hybrid_ball(1, flow_set=flow_set, jump_set=lambda t, x, u, p: [-abs(x[0]), -x[1]])
    assert times_of(block, (start, start + 6)) - start == approx([1, 3, 5])


def test_blocked_at_any_scale():
    sets = {"flow_set": lambda t, x, u, p: 1e-9 - x, "jump_set": lambda t, x, u, p: x - 2e-9}
    with pytest.warns(fj.SimulationWarning, match="neither flow nor jump"):
        assert fj.simulate(timer(1.005e-9, **sets), 1e-8).status == "blocked"


def sawtooth(trigger):
    """Events of a trigger that resets a ramp."""
    diagram = wired({"x": ramp(lambda t, x, u, p: 0), "t": trigger}, "x > t.u", "t > x.reset")
    return fj.simulate(diagram, 4).events["t"].t


ABOVE = fj.Trigger(lambda t, x: x[0] - 0.7)


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [
        (fj.Dwell(ABOVE, 1), [0.7, 1.7, 2.7, 3.7]),
        (fj.Dwell(ABOVE, 0.5), [0.7, 1.4, 2.1, 2.8, 3.5]),
        (fj.Timeout(ABOVE, 0.6), 0.6 * np.arange(1, 7)),
        (fj.Timeout(ABOVE, 0.7), 0.7 * np.arange(1, 6)),
        (fj.Periodic(ABOVE, 0.3), [0.9, 1.8, 2.7, 3.6]),
        (fj.Gated(ABOVE, lambda t, gate: t > 2), [2, 2.7, 3.4]),
        (fj.Gated(ABOVE, lambda t, gate: [t - 2, 3 - t]), [2, 2.7]),
        (fj.Timeout(fj.Periodic(ABOVE, 2), 1.5), [1.5, 3, 4]),
        (fj.Dwell(fj.Periodic(ABOVE, 0.4), 1), [0.8, 2, 3.2]),
        (fj.Dwell(fj.Crossing(lambda t, x: np.sin(2 * np.pi * t)), 1.2), [0.5, 2, 3.5]),
        (fj.Periodic(fj.Crossing(lambda t, x: t - 1.1), 0.5), [1.5]),
        (fj.Gated(fj.SelfTrigger(lambda t, x: 1), lambda t, gate: t > 1.5), [2, 3, 4]),
    ],
)
def test_logic_applies_to_any_trigger(trigger, expected):
    assert sawtooth(trigger) == approx(expected)


def method_of_steps(delay, end):
    """x(end) for x' = -x(t - delay), with x = 1 up to t = 0."""
    total, log_factorial = 1.0, 0.0
    for k in range(1, min(int(np.ceil(end / delay)), 60) + 1):
        log_factorial += np.log(k)
        total += (-1) ** k * np.exp(k * np.log(end - (k - 1) * delay) - log_factorial)
    return total


def delayed_decay(delay, initial=1):
    blocks = {"x": fj.Integrator(1), "late": fj.Delay(delay, initial), "minus": fj.Gain(-1)}
    return wired(blocks, "x > late", "late > minus", "minus > x")


@pytest.mark.parametrize("delay", [0.003, 0.3, 1.1])
def test_delay_in_a_loop_at_any_length(delay):
    assert final(fj.simulate(delayed_decay(delay), 2), "x") == approx(method_of_steps(delay, 2))


@pytest.mark.parametrize("method", [None, "RK23", "DOP853", "Radau", "BDF"])
@pytest.mark.parametrize("delay", [1e-9, 1e-5, 1e-3])
def test_delay_far_shorter_than_a_step(delay, method):
    # exp(rate t) solves x' = -x(t - delay) for this rate.
    rate = lambertw(-delay).real / delay
    diagram = delayed_decay(delay, lambda t: np.exp(rate * t))
    arc = fj.simulate(diagram, 3, method=method)
    assert arc["x"][0] == approx(np.exp(rate * arc.t), abs=2e-7)
    assert arc["late"][0] == approx(np.exp(rate * (arc.t - delay)), abs=2e-7)
    assert arc.t.size < 2000


def test_short_delay_outside_any_loop():
    arc = fj.simulate(wired({"u": fj.Signal(np.sin), "late": fj.Delay(1e-7)}, "u > late"), 50)
    assert arc.sample(range(1, 50))["late"][0] == approx(np.sin(np.arange(1, 50) - 1e-7), abs=1e-8)


def test_delay_of_zero_and_delay_with_a_history():
    assert final(fj.simulate(delayed_decay(0), 1), "x") == approx(np.exp(-1))
    arc = fj.simulate(delayed_decay(np.pi / 2, np.cos), 10)
    assert arc["x"][0] == approx(np.cos(arc.t), abs=1e-7)
    assert arc["late"][0] == approx(np.sin(arc.t), abs=1e-7)


def test_edges_of_a_varying_signal_come_out_sharp_through_two_delays():
    blocks = {
        "x": ramp(lambda t, x, u, p: 0),
        "c": fj.Clock(1),
        "a": fj.Delay(0.25),
        "b": fj.Delay(1.5),
    }
    blocks["fall"] = fj.Crossing(lambda t, u: u[0] - 0.5, -1)
    arc = fj.simulate(wired(blocks, "c > x.reset", "x > a", "a > b", "b > fall"), 4)
    assert arc.events["fall"].t == approx([2.75, 3.75], abs=1e-14)
    assert arc.sample([1, 2.7, 2.75, 3])["b"][0] == approx([0, 0.95, 0, 0.25], abs=1e-12)


def test_delay_that_feeds_no_flow():
    blocks = {"u": fj.Signal(lambda t: np.sin(5 * t)), "late": fj.Delay(0.55), "c": fj.Clock(0.3)}
    diagram = wired(blocks | {"h": fj.ZeroOrderHold()}, "u > late", "late > h", "c > h.sample")
    ticks = 0.3 * np.arange(2, 11)
    samples = fj.simulate(diagram, 3).sample(ticks)
    assert samples["h"][0] == approx(np.sin(5 * (ticks - 0.55)), abs=1e-8)
    alone = fj.simulate(wired({"u": blocks["u"], "late": blocks["late"]}, "u > late"), 3)
    assert alone.sample(ticks)["late"][0] == approx(np.sin(5 * (ticks - 0.55)), abs=1e-8)


def test_delay_forgets_what_a_step_wrote_beyond_an_event():
    # x turns round at 1, in the middle of a step over which its image is fitted in many pieces.
    blocks = {"x": fj.Integrator(0), "turn": fj.Relay(on=1, off=-9, high=-1, low=1)}
    blocks |= {"f": fj.Function(lambda t, x: np.sin(200 * x)), "late": fj.Delay(0.5)}
    arc = fj.simulate(wired(blocks, "x > turn, f", "turn > x", "f > late"), 3)
    times = np.linspace(0.5, 3, 501)
    expected = np.sin(200 * (1 - abs(times - 1.5)))
    assert arc.sample(times)["late"][0] == approx(expected, abs=1e-7)


def test_delay_of_a_held_signal_does_not_limit_the_steps():
    blocks = {"r": fj.Step(1), "late": fj.Delay(1e-9), "x": ct.tf(1, [1, 0])}
    assert final(fj.simulate(wired(blocks, "r > late", "late > x"), 100), "x") == approx(
        99 - 1e-9, abs=1e-12
    )


def test_edge_goes_round_a_loop_of_delay_and_gain():
    blocks = {"r": fj.Constant([1, 2]), "s": fj.Sum(a=1, b=0.5), "late": fj.Delay(1)}
    arc = fj.simulate(wired(blocks, "r > s.a", "late > s.b", "s > late"), 3)
    assert arc.sample([0.5, 1, 2.5, 3])["s"][1].tolist() == [2, 3, 3.5, 3.75]
