"""Monitors neither cry wolf nor sleep."""

import control as ct
import numpy as np
import pytest
from models import METHODS, decay, first_script, ramp, wired
from pytest import approx

import flowjump as fj


def report(block, V, span=10, *, rate=0, floor=0, **options):
    diagram = wired({"x": block, "V": fj.LyapunovMonitor(V, rate, floor)}, "x > V")
    return fj.simulate(diagram, span, **options).monitors["V"]


def square(t, x):
    return x @ x


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_tight_claims_hold_despite_solver_error(method, rtol):
    oscillator = fj.Flow(lambda t, x, u, p: [x[1], -x[0]], x0=[1, 0])
    assert report(oscillator, square, 20, method=method, rtol=rtol).ok
    assert report(decay(), square, 60, rate=2, method=method, rtol=rtol).ok


def test_rounding_in_V_is_no_violation():
    settle = fj.Flow(lambda t, x, u, p: 1 - x, x0=0)
    assert report(settle, lambda t, x: x[0] ** 2 - 2 * x[0] + 1, 60, rate=2).ok


def test_rate_is_measured_and_a_slightly_larger_claim_fails():
    verdict = report(decay(), square, rate=2.001)
    assert (verdict.ok, verdict.first_violation) == (False, 0)
    assert verdict.measured_rate == approx(2, rel=1e-5)
    assert "VIOLATED 1 time," in str(verdict)


def test_short_rise_inside_one_step_is_found():
    # V' = 1e-4 - (t - 5)^2 is positive from 4.99 to 5.01 only.
    ramp = fj.Flow(lambda t, x, u, p: 1, x0=0)
    verdict = report(ramp, lambda t, x: 50 + 1e-4 * x[0] - (x[0] - 5) ** 3 / 3)
    assert [(v.t, v.until, v.kind) for v in verdict.violations] == [
        (approx(4.99), approx(5.01), "flow")
    ]


def test_rise_late_in_a_long_decay_is_found():
    turning = fj.Flow(lambda t, x, u, p: x * np.tanh(t - 10), x0=1)
    assert report(turning, square, 11).first_violation == approx(10, abs=1e-3)


def kicked(size, floor=0):
    blocks = {"x": decay(reset=lambda t, x, u, p: size * x), "at": fj.Schedule([1])}
    diagram = wired(blocks | {"V": fj.LyapunovMonitor(square, 2, floor)}, "at > x.reset", "x > V")
    return fj.simulate(diagram, 2).monitors["V"]


def test_jumps():
    assert kicked(1).ok
    assert kicked(-0.5).ok
    assert kicked(1.5, floor=0.5).ok
    (violation,) = kicked(1.0001).violations
    assert (violation.t, violation.j, violation.kind) == (1, 0, "jump")
    assert not kicked(2.5, floor=0.5).ok


def test_V_may_wander_below_the_floor_but_not_leave_it():
    wave = fj.Signal(lambda t: 1 - np.cos(t))
    assert report(wave, lambda t, x: x[0], floor=2).ok
    assert report(wave, lambda t, x: x[0], floor=1).first_violation == approx(np.pi / 2)


def test_monitor_never_alters_the_run():
    loop = first_script()
    watched = fj.simulate(loop, 1)
    loop.swap("V", fj.LyapunovMonitor(lambda t, x: np.sqrt(0.5 - t)))
    broken = fj.simulate(loop, 1)
    assert np.array_equal(watched["plant"], broken["plant"])
    assert not broken.monitors["V"].ok
    assert "not finite" in str(broken)


@pytest.mark.parametrize(("rho", "ok"), [(1, True), (1.001, False)])
def test_dissipation_of_a_lag(rho, ok):
    monitor = fj.DissipationMonitor(lambda t, x: x @ x / 2, lambda t, u, y: u @ y - rho * y @ y)
    blocks = {"u": fj.Signal(np.sin), "G": ct.ss(-1, 1, 1, 0), "S": monitor}
    arc = fj.simulate(wired(blocks, "u > G, S.u", "G > S.y", "G.x > S.x"), 10)
    assert arc.monitors["S"].ok == ok


def test_negative_storage_is_a_violation():
    monitor = fj.DissipationMonitor(lambda t, x: -t, None)
    arc = fj.simulate(wired({"x": decay(), "S": monitor}, "x > S.x, S.u, S.y"), 1)
    assert [violation.kind for violation in arc.monitors["S"].violations] == ["negative"]


def test_long_run_that_keeps_little_gives_the_same_verdict():
    def verdict(**options):
        blocks = {"x": fj.Flow(lambda t, x, u, p: x * np.tanh(t - 2), x0=1), "c": fj.Clock(1e-3)}
        diagram = wired(blocks | {"V": fj.LyapunovMonitor(square)}, "x > V")
        return fj.simulate(diagram, 3, **options).monitors["V"]

    assert verdict(t_eval=[3]).first_violation == approx(2, abs=1e-3) == verdict().first_violation


@pytest.mark.parametrize("method", METHODS)
def test_tight_claim_holds_while_the_state_passes_through_zero(method):
    # The error x - sin 3t decays at exactly the rate 1.
    follower = fj.Flow(lambda t, x, u, p: 3 * np.cos(3 * t) + np.sin(3 * t) - x, x0=1)
    V = fj.LyapunovMonitor(lambda t, x: (x[0] - np.sin(3 * t)) ** 2, rate=2)
    arc = fj.simulate(wired({"x": follower, "V": V}, "x > V"), 4, method=method)
    assert arc.monitors["V"].ok


def test_rounding_inside_a_function_is_no_violation():
    # 1 - cos x is a staircase once x is small. Along x' = -x it decays at the rate 2.
    V = fj.LyapunovMonitor(lambda t, x: 1 - np.cos(x[0]), rate=1.9)
    blocks = {"x": fj.Integrator(0.01), "minus": fj.Gain(-1), "V": V}
    assert fj.simulate(wired(blocks, "x > minus, V", "minus > x"), 15).monitors["V"].ok


def test_function_that_is_only_rounding_is_not_followed_for_ever():
    calls = []

    def V(t, x):
        calls.append(t)
        return (x[0] - 0.7 - t / 3) ** 2

    blocks = {"x": fj.Integrator(0.7), "rate": fj.Constant(1 / 3), "V": fj.LyapunovMonitor(V)}
    assert fj.simulate(wired(blocks, "rate > x", "x > V"), 7).monitors["V"].ok
    assert len(calls) < 10_000


def test_slow_rise_is_not_put_down_to_a_loose_tolerance():
    growing = fj.Flow(lambda t, x, u, p: [x[1], 1e-3 * x[1] - x[0]], x0=[1, 0])
    diagram = wired({"x": growing, "V": fj.LyapunovMonitor(lambda t, x: x @ x)}, "x > V")
    assert not fj.simulate(diagram, 600, rtol=1e-4).monitors["V"].ok


def test_monitor_says_from_when_it_is_undefined():
    blocks = {"x": ramp(), "V": fj.LyapunovMonitor(lambda t, x: np.sqrt(2.001 - x[0]))}
    report = fj.simulate(wired(blocks, "x > V"), 4).monitors["V"]
    assert (report.ok, report.first_violation) == (False, approx(2.001))
