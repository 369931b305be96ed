"""The limited Integrator, RateLimiter, Backlash and PID."""

import control as ct
import numpy as np
import pytest
from models import METHODS, final, ramp, wired
from pytest import approx
from scipy.integrate import solve_ivp

import flowjump as fj

pytestmark = pytest.mark.usefixtures("both_modes")

SINE = fj.Signal(np.sin)


def through(block, source, end, **options):
    return fj.simulate(wired({"u": source, "y": block}, "u > y"), end, **options)


def test_integrator_stays_within_its_limits():
    arc = through(fj.Integrator(0, lower=-1, upper=1), fj.Signal(lambda t: -2 * np.sin(t)), 20)
    assert final(arc, "y") == approx([2 * np.cos(20) - 1], abs=1e-7)
    assert arc.events["y"].t[:4] == approx(np.pi * np.array([1 / 3, 1, 1.5, 2]), abs=1e-7)
    assert abs(arc["y"]).max() == approx(1, abs=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_integrator_has_limits_for_each_component(method):
    block = fj.Integrator([0, 0, 1], lower=[-np.inf, -0.5, 0], upper=[0.5, np.inf, 1])
    arc = through(block, fj.Step(2, [1, -1, 3], [-2, 1, -3]), 3, method=method)
    assert approx(np.array([[0.5, -0.5, 1], [-1.5, 0.5, 0]])) == arc.sample([1, 3])["y"].T


def test_integrator_on_a_limit_may_start_with_no_input():
    arc = through(fj.Integrator(0, lower=0), fj.Replay([0, 1, 2], [0, -1, 1]), 3)
    assert arc.sample([0.5, 1.5, 3])["y"][0] == approx([0, 0, 1])


def test_limited_integrators_in_a_row():
    blocks = {"u": fj.Constant(1), "v": fj.Integrator(0, upper=1), "q": fj.Integrator(0, upper=2)}
    arc = fj.simulate(wired(blocks, "u > v", "v > q"), 4)
    assert [*arc.events["v"].t, *arc.events["q"].t] == approx([1, 2.5])
    assert final(arc, "q") == approx([2])


@pytest.mark.parametrize("method", METHODS)
def test_rate_limiter_meets_and_loses_a_sine(method):
    arc = through(fj.RateLimiter(0.7), SINE, 4, method=method)
    assert arc.events["y"].t == approx([1.4101854, 2.3461938], abs=1e-7)
    assert final(arc, "y") == approx([-0.4435215], abs=1e-7)
    assert arc.sample(2)["y"].item() == approx(np.sin(2), abs=1e-10)


@pytest.mark.parametrize(
    "source",
    [fj.Pulse(9, 1, offset=1), fj.Signal(lambda t: 1.0 * (1 < t < 2))],
    ids=["edges", "hidden"],
)
def test_rate_limiter_turns_steps_into_ramps(source):
    arc = through(fj.RateLimiter(2, 4), source, 3)
    assert arc.events["y"].t == approx([1, 1.5, 2, 2.25])
    assert arc.sample([0.5, 1.25, 1.75, 2.125, 3])["y"][0] == approx([0, 0.5, 1, 0.5, 0])


def test_rate_limiter_starts_where_it_is_told_for_each_component():
    arc = through(fj.RateLimiter([1, 4], initial=0), fj.Constant([2, -2]), 1)
    assert approx(np.array([[0.25, -1], [1, -2]])) == arc.sample([0.25, 1])["y"].T


def test_rate_limiter_follows_a_slow_input_round_its_corners():
    blocks = {"u": SINE, "clipped": fj.Saturation(-0.5, 0.5), "y": fj.RateLimiter(2)}
    arc = fj.simulate(wired(blocks, "u > clipped", "clipped > y"), 3)
    assert len(arc.events["y"]) == 0
    assert arc["y"][0] == approx(np.clip(np.sin(arc.t), -0.5, 0.5), abs=1e-9)


def test_rate_limiter_is_not_held_up_by_the_rounding_of_a_large_input():
    arc = through(fj.RateLimiter(0.7), fj.Signal(lambda t: 1e6 + np.sin(t)), 4)
    assert arc.events["y"].t == approx([1.4101854, 2.3461938], abs=1e-6)
    assert arc.t.size < 200


def test_rate_limiter_in_a_loop():
    # The command is 1 - x. The output ramps to meet it where t = 1 - t^2 / 2, and follows.
    blocks = {"x": fj.Integrator(-1), "k": fj.Gain(-1), "y": fj.RateLimiter(1, initial=0)}
    arc, meets = fj.simulate(wired(blocks, "x > k", "k > y", "y > x"), 3), 3**0.5 - 1
    assert arc.events["y"].t == approx([meets])
    assert final(arc, "y") == approx([meets * np.exp(meets - 3)])


def test_two_rate_limiters_in_a_row_act_as_the_slower():
    blocks = {"u": SINE, "fast": fj.RateLimiter(2), "y": fj.RateLimiter(0.7)}
    arc = fj.simulate(wired(blocks, "u > fast", "fast > y"), 4)
    assert final(arc, "y") == approx([-0.4435215], abs=1e-7)


@pytest.mark.parametrize("method", [None, "Radau", "LSODA"])
def test_backlash_moves_only_when_pushed(method):
    arc = through(fj.Backlash(0.4), SINE, 5, method=method)
    assert arc.sample([0.1, 2, np.pi, 5])["y"][0] == approx([0, 0.8, 0.2, -0.8], abs=1e-8)
    contacts = [np.arcsin(0.2), np.pi / 2, np.pi - np.arcsin(0.6), 1.5 * np.pi]
    assert arc.events["y"].t == approx(contacts, abs=1e-7)


def test_backlash_goes_along_with_jumps():
    arc = through(fj.Backlash(0.4), fj.Replay(range(5), [0, 1, 0.9, 0.5, -1]), 5)
    assert arc.sample(np.arange(5) + 0.5)["y"][0] == approx([0, 0.8, 0.8, 0.7, -0.8])


def test_backlash_of_no_width_is_a_wire():
    assert final(through(fj.Backlash(0), SINE, 1), "y") == approx([np.sin(1)])


def closed(pid, reference=0.9):
    blocks = {"r": fj.Constant(reference), "e": fj.Sum(), "c": pid, "p": ct.tf(1, [1, 1])}
    return wired(blocks, "r > e.a", "p > e.b", "e > c", "c > p")


@pytest.mark.parametrize("gains", [(2, 0, 0), (2, 3, 0), (2, 0, 0.5), (2, 3, 0.5), (0, 1, 0)])
def test_pid_without_limits_is_python_control_s(gains):
    (kp, ki, kd), s, t = gains, ct.tf("s"), np.linspace(0, 4, 41)
    law = kp + ki / s + kd * s / (0.1 * s + 1)
    expected = ct.step_response(ct.feedback(law / (s + 1)), t).outputs
    arc = fj.simulate(closed(fj.PID(*gains, filter=0.1), 1), 4)
    assert arc.sample(t)["p"][0] == approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("method", "sign"),
    [(None, 1), (None, -1), ("DOP853", 1), ("Radau", 1), ("BDF", 1), ("LSODA", -1)],
)
def test_clamped_pid_slides_along_its_limit(method, sign):
    arc = fj.simulate(closed(fj.PID(1, 2, limits=(-1, 1)), 0.9 * sign), 5, method=method)
    assert arc.events["c/beyond upper" if sign > 0 else "c/beyond lower"].t == approx(
        [0.1264209, 1.6157117], abs=2e-7
    )
    assert arc.sample(np.linspace(0.13, 1.61, 9))["c"] == approx(sign, abs=1e-12)
    assert final(arc, "p") == approx([0.9024761 * sign], abs=2e-7)


def test_clamped_pid_that_starts_beyond_its_limit_keeps_its_integral():
    arc = fj.simulate(closed(fj.PID(4, 0.5, limits=(None, 1))), 4)
    # With the integral still at zero, 4 (0.9 - y) falls to 1 at y = 0.65.
    leaves = -np.log(0.35)
    free = ct.ss([[-5, 1], [-0.5, 0]], [[4], [0.5]], [[1, 0]], 0)
    expected = ct.forced_response(free, [0, 4 - leaves], 0.9, [0.65, 0]).outputs[-1]
    assert final(arc, "p") == approx([expected], abs=1e-7)


@pytest.mark.parametrize(("antiwindup", "pull"), [("back", 4), (None, 0)])
def test_pid_with_back_calculation_or_none(antiwindup, pull):
    def rate(t, x):
        y, integral, lag = x
        slope = (0.9 - y - lag) / 0.1
        v = 0.9 - y + integral + 0.125 * slope
        u = np.clip(v, -1, 1)
        return [u - y, 2 * (0.9 - y) + pull * (u - v), slope]

    expected = solve_ivp(rate, (0, 5), [0, 0, 0], rtol=1e-11, atol=1e-12).y[0, -1]
    pid = fj.PID(1, 2, 0.125, filter=0.1, limits=(-1, 1), antiwindup=antiwindup)
    assert final(fj.simulate(closed(pid), 5), "p") == approx([expected], abs=1e-7)


def test_clamped_pid_with_negative_gains_mirrors_the_positive():
    loop = closed(fj.PID(-1, -2, limits=(-1, 1)))
    loop.swap("p", ct.tf(-1, [1, 1]))
    assert final(fj.simulate(loop, 5), "p") == approx([0.9024761], abs=2e-7)


def test_clamped_pid_drives_a_rate_limiter_while_it_slides():
    # The actuator ramps to the limit at t = 1 / 3. The command stays there until y = 0.8, where
    # the error 0.9 - y, doubled, no longer makes up for y' = 1 - y.
    blocks = {"r": fj.Constant(0.9), "e": fj.Sum(), "c": fj.PID(1, 2, limits=(-1, 1))}
    blocks |= {"a": fj.RateLimiter(3, 0.3, initial=0), "p": ct.tf(1, [1, 1])}
    arc = fj.simulate(wired(blocks, "r > e.a", "p > e.b", "e > c", "c > a", "a > p"), 2)
    leaves = 1 / 3 + np.log((3 - 3 * np.exp(-1 / 3)) / 0.2)
    assert arc.events["a"].t == approx([1 / 3])
    assert arc.events["c/beyond upper"].t[-1] == approx(leaves)
    assert arc.sample(np.linspace(0.34, 2, 20))["a"] == approx(
        arc.sample(np.linspace(0.34, 2, 20))["c"]
    )
    assert arc.t.size < 300


def test_hold_after_a_clamped_pid_sees_it_leave_its_limit_in_the_same_jump():
    blocks = {"u": fj.Replay([0, 1, 2], [0.5, -0.2, 9]), "c": fj.PID(1, 2, limits=(-1, 1))}
    blocks |= {"clock": fj.Clock(1), "y": fj.ZeroOrderHold()}
    arc = fj.simulate(wired(blocks, "u > c", "c > y", "clock > y.sample"), 2.5)
    assert arc.sample([0.5, 1.5, 2.5])["y"][0] == approx([0.5, 0.3, 1])
    assert abs(arc["c"]).max() == 1


def test_gains_of_a_pid_are_parameters_of_a_run():
    arc = fj.simulate(closed(fj.PID(5, limits=(-1, 1))), 5, params={"c.kp": 1, "c.ki": 2})
    assert final(arc, "p") == approx([0.9024761], abs=2e-7)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fj.Integrator(0, lower=1, upper=-1), r"Integrator: lower = 1 .* upper = -1"),
        (lambda: fj.Integrator(2, upper=1), r"Integrator: x0 = 2 is outside"),
        (lambda: fj.Integrator(0, lower=np.nan), r"Integrator: lower"),
        (lambda: fj.RateLimiter(1, -2), r"RateLimiter: fall .* -2"),
        (lambda: fj.Backlash(-0.4), r"Backlash: width .* -0.4"),
        (lambda: fj.PID(1, limits=(1, -1)), r"PID: limits .* 1 is not below -1"),
        (lambda: fj.PID(1, limits=1), r"PID: limits is a pair"),
        (lambda: fj.PID(1, 1, 0.5), r"PID: kd = 0.5 needs .* filter"),
        (lambda: fj.PID(1, antiwindup="clip"), r"PID: antiwindup .* 'clip'"),
    ],
)
def test_bad_arguments_name_the_block_and_the_value(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_backlash_that_starts_out_of_reach_is_refused():
    with pytest.raises((fj.SimulationError, fj.WiringError), match=r"'y.*initial = \[1"):
        through(fj.Backlash(0.4, initial=1), SINE, 1)


@pytest.mark.parametrize("method", [None, "LSODA"])
@pytest.mark.parametrize("source", [fj.Signal(lambda t: t), ramp()], ids=["time", "state"])
@pytest.mark.parametrize("corner", [0.37, 1, 1.9])
def test_rate_limiter_falls_behind_at_a_corner_of_its_input(corner, source, method):
    curve = fj.Lookup([0, corner, corner + 3], [0, corner / 2, corner / 2 + 9])
    blocks = {"u": source, "curve": curve, "y": fj.RateLimiter(1)}
    arc = fj.simulate(wired(blocks, "u > curve", "curve > y"), 3, method=method)
    assert arc.events["y"].t == approx([corner], abs=1e-6)
    assert final(arc, "y") == approx(3 - corner / 2, abs=1e-6)


@pytest.mark.parametrize("source", [fj.Signal(lambda t: t), ramp()], ids=["time", "state"])
def test_rate_limiter_at_rest_falls_behind_where_a_dead_zone_ends(source):
    blocks = {"u": source, "zone": fj.DeadZone(-1, 0.7), "y": fj.RateLimiter(0.5)}
    arc = fj.simulate(wired(blocks, "u > zone", "zone > y"), 2)
    assert (arc.status, final(arc, "y")) == ("completed", approx(0.65, abs=1e-6))
