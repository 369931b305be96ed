"""Diagrams that other simulators get wrong, with default options and with every method."""

import control as ct
import numpy as np
import pytest
from models import METHODS, ball, bouncing, decay, final, first_script, ramp, wired
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import brentq

import flowjump as fj

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("both_modes")]


@pytest.fixture(params=METHODS)
def run(request):
    return lambda diagram, span, **more: fj.simulate(diagram, span, method=request.param, **more)


def watched(block, guard, direction=0):
    return wired({"x": block, "watch": fj.Crossing(guard, direction)}, "x > watch")


def test_first_script(run):
    arc = run(first_script(), 10)
    assert len(arc.events["trigger"]) == 219
    assert final(arc, "plant") == approx([0.03011514, -0.12196772], abs=1e-5)
    assert arc.monitors["V"].ok


def test_first_script_equals_a_plain_loop_on_the_matrix_exponential():
    joint = np.array([[0, 1, 0, 0], [-2, 3, 1, -4], [0, 0, 0, 0], [0, 0, 0, 0]])

    def after(h, x):
        return (expm(h * joint) @ np.tile(x, 2))[:2]

    def guard(h, x):
        return np.linalg.norm(after(h, x) - x) - 0.05 * np.linalg.norm(after(h, x))

    x, times = np.array([10.0, 20.0]), [0.0]
    while times[-1] + (gap := brentq(guard, 0, 0.1, args=(x,), xtol=1e-16)) < 10:
        x = after(gap, x)
        times.append(times[-1] + gap)
    arc = fj.simulate(first_script(), 10)
    assert arc.events["trigger"].t == approx(times[1:], abs=1e-11)
    assert final(arc, "plant") == approx(after(10 - times[-1], x), abs=1e-11)
    assert final(arc, "plant") == approx([0.03011514, -0.12196772], abs=2e-8)


def test_guard_that_dips_inside_one_step_fires_twice(run):
    arc = run(watched(ramp(), lambda t, x: (x[0] - 5) ** 2 - 0.01), 10)
    assert arc.events["watch"].t == approx([4.9, 5.1], abs=1e-10)


def test_guard_faster_than_the_flow(run):
    still = fj.Flow(lambda t, x, u, p: 0 * x, x0=0)
    arc = run(watched(still, lambda t, x: np.sin(100 * np.pi * t) - 0.5 + x[0], +1), 1)
    assert arc.events["watch"].t == approx((np.arange(50) + 1 / 12) / 50, abs=1e-13)


def test_root_on_the_end_of_a_step_fires_once(run):
    arc = run(watched(ramp(), lambda t, x: t - 1 + 0 * x[0]), 2, max_step=0.25)
    assert arc.events["watch"].t == approx([1], abs=1e-14)


def test_earlier_root_in_a_step_comes_first(run):
    blocks = {
        "at 0.7": fj.Crossing(lambda t, x: x[0] - 0.7),
        "stop": fj.Stop(),
        "at 0.4": fj.Crossing(lambda t, x: x[0] - 0.4),
        "x": ramp(reset=lambda t, x, u, p: 0),
    }
    arc = run(wired(blocks, "x > at 0.7, at 0.4", "at 0.7 > stop", "at 0.4 > x.reset"), 1.9)
    assert arc.status == "completed"
    assert arc.events["at 0.4"].t == approx([0.4, 0.8, 1.2, 1.6])
    assert final(arc, "x") == approx(0.3)


@pytest.mark.parametrize("islands", [True, False])
def test_two_equal_balls_bounce_in_one_jump(run, islands):
    blocks = {name: ball(1) for name in "ab"}
    blocks |= {f"{name} floor": fj.Crossing(lambda t, x: x[0], -1) for name in "ab"}
    wires = ["a > a floor", "b > b floor", "a floor > a.reset", "b floor > b.reset"]
    arc = run(wired(blocks, *wires), 2, islands=islands)
    assert arc.events["a floor"].t == approx([1]) == arc.events["b floor"].t
    assert arc.j[-1] == 1


def test_resets_swap_values(run):
    def swapper(x0):
        return fj.Flow(lambda t, x, u, p: 0, x0=x0, inputs=1, reset=lambda t, x, u, p: u)

    blocks = {"a": swapper(1), "b": swapper(2), "at": fj.Schedule([1])}
    arc = run(wired(blocks, "a > b", "b > a", "at > a.reset, b.reset"), 2)
    assert (final(arc, "a"), final(arc, "b")) == (2, 1)


def test_restart_on_the_guard(run):
    arc = run(bouncing(ball(1), fj.Crossing(lambda t, x: x[0])), 100)
    assert arc.events["floor"].t == approx(np.arange(1, 100, 2), rel=1e-6)


def test_jump_sees_the_fired_side_of_the_root(run):
    blocks = {
        "x": decay(),
        "watch": fj.Crossing(lambda t, x: x[0] - 0.3),
        "below": fj.Function(lambda t, x: x[0] <= 0.3),
        "stored": fj.ZeroOrderHold(),
    }
    arc = run(wired(blocks, "x > watch, below", "below > stored", "watch > stored.sample"), 2)
    assert arc.events["watch"].t == approx([np.log(10 / 3)])
    assert final(arc, "stored") == 1


def test_roots_on_a_stiff_interpolant(run):
    stiff = fj.Flow(lambda t, x, u, p: -200 * (x - np.cos(t)) - np.sin(t), x0=1)
    arc = run(watched(stiff, lambda t, x: x[0]), 8)
    assert arc.events["watch"].t == approx(np.pi * np.array([0.5, 1.5, 2.5]))


def test_level_trigger_that_is_active_at_the_start(run):
    arc = run(bouncing(decay(2, lambda t, x, u, p: 0.5), fj.Trigger(lambda t, x: x[0] - 1)), 1)
    assert (arc.events["floor"].t.tolist(), arc.events["floor"].j.tolist()) == ([0], [0])


def test_equilibrium_fires_nothing(run):
    arc = run(first_script(x0=[0, 0]), 10)
    assert (arc.status, len(arc.events["trigger"])) == ("completed", 0)


def test_zeno_ball_never_falls_through(run):
    with pytest.warns(fj.ZenoWarning, match="'floor' accumulate"):
        arc = run(bouncing(ball(0.5), fj.Crossing(lambda t, x: x[0], -1)), 4)
    assert arc.status == "zeno"
    assert arc.events["floor"].t[:10] == approx(3 - 2.0 ** (2 - np.arange(1, 11)))
    assert arc.zeno_time == approx(3)
    assert arc["ball"][0].min() > -1e-12


def relay_loop(bias, x0, relay):
    flow = fj.Flow(lambda t, x, u, p: bias - u, x0=x0, inputs=1)
    return wired({"x": flow, "relay": relay}, "x > relay", "relay > x")


def test_chattering_ends_promptly(run):
    with pytest.warns(fj.ZenoWarning, match="'relay' chatter"):
        arc = run(relay_loop(0.5, 1, fj.Relay()), 3)
    assert (arc.status, arc.zeno_time) == ("zeno", approx(2))
    assert arc.j[-1] < 200


def test_fast_switching_is_not_zeno(run):
    arc = run(relay_loop(0, 0, fj.Relay(on=0.002, off=-0.002)), 1)
    assert (arc.status, len(arc.events["relay"])) == ("completed", 250)


def test_stick_slip(run):
    def turn(t, x, u, p):
        return [x[0], 0, 0 if abs(x[0]) <= 1 else -np.sign(x[0])]

    mass = fj.Flow(
        lambda t, x, u, p: [x[1], abs(x[2]) * (-x[0] - x[2]), 0], x0=[5.5, 0, -1], reset=turn
    )
    arc = run(bouncing(mass, fj.Crossing(lambda t, x: x[1])), 12)
    turns = arc.events["floor"].t
    assert turns == approx(np.pi * np.arange(1, 4))
    assert arc.sample([*turns, 12])["ball"][0] == approx([-3.5, 1.5, 0.5, 0.5], abs=1e-5)


def test_scheduled_event_at_the_start(run):
    blocks = {"x": decay(0, lambda t, x, u, p: x + 1), "at": fj.Schedule([0, 1, 2])}
    assert final(run(wired(blocks, "at > x.reset"), 2.5), "x") == approx(0.9117458)


def sampled(gain, period):
    blocks = {"x": fj.Integrator(1), "hold": fj.ZeroOrderHold(), "k": fj.Gain(gain)}
    blocks["clock"] = fj.Clock(period)
    return wired(blocks, "x > hold", "hold > k", "k > x", "clock > hold.sample")


def test_clock_does_not_drift(run):
    arc = run(sampled(-0.1, 0.1), 20)
    assert arc.events["clock"].t.tolist() == [k * 0.1 for k in range(201)]
    assert final(arc, "x") == approx(0.99**200, rel=1e-12)


def test_two_rates_share_their_instants(run):
    arc = run(fj.Diagram({"fast": fj.Clock(0.1), "slow": fj.Clock(0.3)}), 3)
    assert arc.j[-1] == 31
    assert np.isin(arc.events["slow"].j, arc.events["fast"].j).sum() == 11


def test_period_past_the_end(run):
    arc = run(sampled(-0.5, 4), 1.5)
    assert (arc.t[-1], final(arc, "x")) == (1.5, approx(0.25))


def test_sampler_controller_and_hold_add_no_delay(run):
    plant, controller = ct.tf(1, [1, 1, 0]), ct.tf([2, -1.5], [1, -0.2], 0.1)
    blocks = {"plant": plant, "c": controller, "r": fj.Constant(1), "e": fj.Sum(a=1, b=-1)}
    blocks |= {"in": fj.ZeroOrderHold(), "out": fj.ZeroOrderHold(), "clock": fj.Clock(0.1)}
    wires = ["r > e.a", "plant > e.b", "e > in", "in > c", "c > out", "out > plant"]
    arc = run(wired(blocks, *wires, "clock > in.sample, out.sample"), 3)
    times = np.arange(31) * 0.1
    expected = ct.step_response(ct.feedback(controller * plant.sample(0.1, "zoh")), times)
    assert arc.sample(times)["plant"][0] == approx(expected.outputs, abs=1e-6)


def test_all_discrete_loop(run):
    plant, controller = ct.tf(0.5, [1, -0.9], 0.1), ct.tf([1, -0.5], [1, -1], 0.1)
    blocks = {"plant": plant, "c": controller, "r": fj.Constant(1), "e": fj.Sum(a=1, b=-1)}
    arc = run(wired(blocks, "r > e.a", "plant > e.b", "e > c", "c > plant"), 3)
    times = np.arange(31) * 0.1
    expected = ct.step_response(ct.feedback(controller * plant), times)
    assert arc.sample(times)["plant"][0] == approx(expected.outputs, abs=1e-12)


def test_short_pulse_is_not_stepped_over(run):
    blocks = {"up": fj.Step(50, 0, 1000), "down": fj.Step(50.001, 0, 1000), "u": fj.Sum(a=1, b=-1)}
    arc = run(wired(blocks | {"x": fj.Integrator(0)}, "up > u.a", "down > u.b", "u > x"), 100)
    assert final(arc, "x") == approx(1, rel=1e-9)


def test_edge_is_not_smeared(run):
    seen = set()

    def rate(t, x, u, p):
        seen.add(u[0])
        return -x + 40 * (u - x)

    arc = run(wired({"r": fj.Step(0.35), "x": fj.Flow(rate, x0=0, inputs=1)}, "r > x"), 1)
    assert seen == set(arc["r"][0]) == {0, 1}
    assert arc.sample(0.4)["x"].item() == approx(40 / 41 * (1 - np.exp(-2.05)))


def test_stop_between_samples(run):
    blocks = {"x": decay(8), "low": fj.Trigger(lambda t, x: 1 - x[0]), "stop": fj.Stop()}
    arc = run(wired(blocks, "x > low", "low > stop"), np.inf)
    assert (arc.status, arc.t[-1], final(arc, "x")) == ("stopped", approx(np.log(8)), approx(1))


def test_delayed_edge(run):
    blocks = {"r": fj.Step(0.3), "late": fj.Delay(0.45), "x": ct.tf(1, [1, 1])}
    arc = run(wired(blocks, "r > late", "late > x"), 2)
    assert set(arc["late"][0]) == {0, 1}
    assert final(arc, "x") == approx(1 - np.exp(-1.25))


def test_delay_in_a_loop(run):
    blocks = {"x": fj.Integrator(1), "late": fj.Delay(1, initial=1), "minus": fj.Gain(-1)}
    arc = run(wired(blocks, "x > late", "late > minus", "minus > x"), 3)
    assert arc.sample([2, 3])["x"][0] == approx([-1 / 2, -1 / 6])


def test_algebraic_loop(run):
    blocks = {"y": fj.Function(lambda t, y: 10 - y**3), "x": fj.Integrator(0)}
    arc = run(wired(blocks, "y > y, x"), 1)
    assert arc["y"] == approx(2, rel=1e-12)
    assert final(arc, "x") == approx(2)


def test_finite_escape(run):
    with pytest.raises(fj.SimulationError, match="'rocket'") as failure:
        run(fj.Diagram({"rocket": fj.Flow(lambda t, x, u, p: x**2, x0=1)}), 2)
    arc = failure.value.arc
    assert arc.t[-1] == approx(1, abs=1e-4)
    assert arc.sample(0.5)["rocket"].item() == approx(2)
