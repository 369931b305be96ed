"""A flow that runs long is written out, and passed many steps at a time. Nothing may show that."""

import gc
import math

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import final, wired
from pytest import approx
from scipy.integrate import solve_ivp

import flowjump as fj

pytestmark = pytest.mark.usefixtures("both_modes")
METHODS = ["RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA"]


def circle():
    return fj.Flow(lambda t, x, u, p: [x[1], -x[0]], x0=[0, 1])


def watched(guard, flow=None, kind=fj.Crossing):
    return wired({"x": flow or circle(), "watch": kind(guard)}, "x > watch")


@pytest.mark.parametrize("method", METHODS)
def test_steps_taken_together_are_scipys(method):
    def rate(t, x, *unused):
        return [x[1], 5 * (1 - x[0] ** 2) * x[1] - x[0]]

    tolerances, times = {"rtol": 1e-7, "atol": 1e-9}, np.linspace(0, 8, 301)
    arc = fj.simulate(fj.Flow(rate, x0=[2, 0]), 8, method=method, **tolerances)
    exact = solve_ivp(rate, (0, 8), [2, 0], "DOP853", times, rtol=1e-13, atol=1e-13).y
    theirs = solve_ivp(rate, (0, 8), [2, 0], method, times, **tolerances).y
    assert abs(arc.sample(times)["x"] - exact).max() < 5 * abs(theirs - exact).max()


@pytest.mark.parametrize("method", METHODS)
def test_dip_inside_a_step_is_found_after_many_quiet_ones(method):
    loop = watched(lambda t, x: (t - 17.3) ** 2 * (2 + x[0]) - 1e-10)
    arc = fj.simulate(loop, 20, method=method, rtol=1e-7)
    half = math.sqrt(1e-10 / (2 + math.sin(17.3)))
    assert arc.events["watch"].t == approx([17.3 - half, 17.3 + half], abs=1e-8)


@pytest.mark.parametrize("method", ["RK45", "BDF", "LSODA"])
def test_events_between_long_flights_and_short_ones(method):
    times = [3.0, 6.0, 9.0, 9.01, 9.02, 12.0]
    loop = watched(lambda t, x: [t - time for time in times])
    arc = fj.simulate(loop, 13, method=method, rtol=1e-10, atol=1e-12)
    assert arc.events["watch"].t == approx(times)
    assert arc["x"][0] == approx(np.sin(arc.t), abs=1e-7)
    assert (np.diff(arc.t) >= 0).all()


def test_condition_is_watched_all_through_a_long_flight():
    arc = fj.simulate(watched(lambda t, x: x[0] > 0.99 and t > 20), 30, rtol=1e-11)
    edges = [(2 * k + 0.5) * math.pi + side * math.acos(0.99) for k in (3, 4) for side in (-1, 1)]
    assert arc.events["watch"].t == approx(edges)


def test_guard_that_returns_the_same_buffer_each_time():
    buffer = np.zeros(2)

    def guard(t, x):
        buffer[:] = (t - 25) ** 2 - 1e-6, x[0] - 2
        return buffer

    assert fj.simulate(watched(guard), 30).events["watch"].t == approx([24.999, 25.001])


@pytest.mark.parametrize("method", ["RK45", "LSODA"])
def test_rate_may_fail_beyond_the_event_that_ends_its_flow(method):
    def rate(t, x, u, p):
        return [x[1], -x[0], math.sqrt(20.01 - t)]

    loop = watched(lambda t, x: t - 20, fj.Flow(rate, x0=[0, 1, 0]), fj.Trigger)
    loop.add("stop", fj.Stop())
    loop.connect("watch", "stop")
    arc = fj.simulate(loop, 30, method=method)
    assert (arc.status, arc.t[-1]) == ("stopped", approx(20))


@pytest.mark.parametrize("late", [math.nan, None, [1, 2], 1j, "1"])
@pytest.mark.parametrize("where", ["source", "watch"])
def test_late_bad_result_names_its_block_and_time(late, where):
    def value(name):
        return lambda t, *unused: late if t > 25 and name == where else -2.0

    blocks = {
        "source": fj.Signal(value("source")),
        "limit": fj.Saturation(-1, 1),
        "x": fj.Flow(lambda t, x, u, p: [x[1], u[0] - x[0]], x0=[0, 1], inputs=1),
        "watch": fj.Trigger(value("watch")),
    }
    with pytest.raises(fj.SimulationError) as caught:
        fj.simulate(wired(blocks, "source > limit", "limit > x", "x > watch"), 30)
    assert (caught.value.block, caught.value.t) == (where, approx(25))
    assert caught.value.arc.t[-1] == approx(25)


def test_functions_get_real_arrays_of_their_own(both_modes):
    kinds = set()

    def rate(t, x, u, p):
        found = [x[1], u[0] - x[0]]
        if both_modes == "default":
            kinds.update((type(t), type(x), x.dtype, type(u), u.dtype))
        x[:], u[:] = 7, 7
        return found

    blocks = {"zero": fj.Constant(0), "x": fj.Flow(rate, x0=[0, 1], inputs=1)}
    arc = fj.simulate(wired(blocks, "zero > x"), 30)
    assert final(arc, "x") == approx([math.sin(30), math.cos(30)], abs=1e-6)
    assert kinds <= {float, np.ndarray, np.dtype(float)}


@given(st.floats(1, 9), st.floats(0.3, 3), st.floats(0, 0.3), st.sampled_from([1, 2, -1]))
def test_library_blocks_in_a_long_flow_agree_with_one_rate(gain, limit, zone, power):
    blocks = {
        "r": fj.Signal(lambda t: 2 + np.sin(t)),
        "error": fj.Sum(a=1, b=-1, c=0.5),
        "gain": fj.Gain(gain),
        "limit": fj.Saturation(-limit, limit),
        "zone": fj.DeadZone(-zone, zone),
        "scaled": fj.Product(a=1, b=power),
        "lag": ct.tf(1, [0.5, 1]),
        "x": fj.Flow(lambda t, x, u, p: u - x**3, x0=0, inputs=1),
    }
    wires = ["r > error.a", "x > error.b", "lag > error.c", "error > gain", "gain > limit"]
    wires += ["limit > zone", "zone > scaled.a", "r > scaled.b", "scaled > x", "x > lag"]

    def rate(t, x):
        r = 2 + np.sin(t)
        u = np.clip(gain * (r - x[0] + 0.5 * x[1]), -limit, limit)
        return [(u - np.clip(u, -zone, zone)) * r**power - x[0] ** 3, 2 * (x[0] - x[1])]

    exact = solve_ivp(rate, (0, 8), [0, 0], "LSODA", rtol=1e-11, atol=1e-12).y[0, -1]
    assert final(fj.simulate(wired(blocks, *wires), 8), "x") == approx([exact], abs=1e-6)


def test_jumps_that_come_often_agree_with_a_plain_loop():
    A, B, C, D, dt = np.array([[0.9, 0.2], [-0.2, 0.9]]), np.array([0, 1]), [0.3, 0.1], 2, 0.01
    blocks = {
        "r": fj.Signal(lambda t: np.sin(3 * t)),
        "error": fj.Sum(),
        "control": ct.ss(A, B[:, None], [C], D, dt),
        "limit": fj.Saturation(-1, 1),
        "x": fj.Integrator(0),
    }
    wires = ["r > error.a", "x > error.b", "error > control", "control > limit", "limit > x"]
    arc = fj.simulate(wired(blocks, *wires), 6.005)
    x, z, sides = 0.0, np.zeros(2), [0]
    for k in range(601):
        error = np.sin(3 * k * dt) - x
        u, z = C @ z + D * error, A @ z + B * error
        x += np.clip(u, -1, 1) * (dt if k < 600 else dt / 2)
        sides.append(np.sign(u) * (abs(u) > 1))
    assert final(arc, "x") == approx([x], abs=1e-12)
    assert len(arc.events["limit"]) == np.count_nonzero(np.diff(sides)) > 10


def test_sample_that_comes_often_equals_the_signal_that_a_guard_sees():
    def rate(t, x, u, p):
        return [0, 0, 0, 0, -(x[4] ** 3)]

    blocks = {
        "x": fj.Flow(rate, x0=[1, 2, 3, 4, 5], reset=lambda t, x, u, p: np.cos(7 * x + t)),
        "mixed": fj.Sum(a=0.1, b=0.7, c=1 / 3, d=0.9),
        "clock": fj.Clock(0.01),
        "hold": fj.ZeroOrderHold(),
        "changed": fj.RelativeTrigger(0),
    }
    wires = ["clock > x", "mixed > hold", "changed > hold"]
    wires += [f"x[{k}] > mixed.{port}" for k, port in enumerate("abcd")]
    arc = fj.simulate(wired(blocks, *wires, "mixed > changed.signal", "hold > changed.held"), 4)
    assert arc.status == "completed"
    assert arc.events["changed"].t == approx(arc.events["clock"].t)


@pytest.mark.parametrize("was_on", [True, False])
def test_garbage_collector_is_left_as_it_was(was_on):
    (gc.enable if was_on else gc.disable)()
    try:
        fj.simulate(circle(), 30)
        assert gc.isenabled() == was_on
        with pytest.raises(fj.SimulationError):
            fj.simulate(fj.Flow(lambda t, x, u, p: None, x0=0), 1)
        assert gc.isenabled() == was_on
    finally:
        gc.enable()
