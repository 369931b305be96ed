"""Bad scales, edges of domains, coarse clocks and steep loops give the right value or say why."""

import math

import control as ct
import numpy as np
import pytest
from models import METHODS, ball, bouncing, decay, final, wired
from pytest import approx
from scipy import signal
from scipy.optimize import brentq

import flowjump as fj
from flowjump.systems.simulation import budgets

pytestmark = pytest.mark.filterwarnings(
    "error::flowjump.SimulationWarning", "error::flowjump.ZenoWarning"
)
UNIX = 1.7e9


def failure_of(diagram, span, **options):
    with pytest.raises(fj.SimulationError) as caught:
        fj.simulate(diagram, span, **options)
    return caught.value


def lowpass(order, corner):
    return ct.tf(*signal.butter(order, corner, analog=True))


@pytest.mark.parametrize(
    ("make", "unit"),
    [
        (lambda: ct.tf(*ct.pade(1e-9, 4)), 1e-9),
        (lambda: ct.ss(ct.tf(*ct.pade(1e-6, 3))), 1e-6),
        (lambda: ct.tf(*ct.pade(1e4, 4)), 1e4),
        (lambda: lowpass(4, 3e6), 1e-6),
        (lambda: ct.tf([1e14], [1, 1e7, 1e14]), 1e-7),
    ],
)
def test_transfer_function_follows_a_sine_at_any_scale(make, unit):
    system, w = make(), 1 / (3 * unit)
    diagram = wired({"u": fj.Signal(lambda t: np.sin(w * t)), "G": system}, "u > G")
    settled = (system(1j * w) * np.exp(10j)).imag
    assert final(fj.simulate(diagram, 30 * unit, rtol=1e-7), "G") == approx(settled, abs=1e-6)


def test_transfer_function_is_scaled_inside_a_nonlinear_interconnection():
    cube = ct.nlsys(None, lambda t, x, u, p: np.cbrt(u), inputs=1, outputs=1)
    system = ct.series(cube, ct.ss(ct.tf(*ct.pade(1e-9, 4))))
    diagram = wired({"u": fj.Signal(lambda t: np.sin(t / 3e-9) ** 3), "G": system}, "u > G")
    assert final(fj.simulate(diagram, 6e-9, rtol=1e-6), "G") == approx(np.sin(5 / 3), abs=1e-5)


def test_pade_form_of_high_order_settles_in_few_points():
    arc = fj.simulate(wired({"u": fj.Step(0), "G": ct.tf(*ct.pade(1e-3, 8))}, "u > G"), 0.05)
    assert final(arc, "G") == approx(1)
    assert arc.t.size < 500


def test_scaled_states_keep_the_coordinates_of_python_control():
    system, x0 = ct.tf([1e8], [1, 1e4, 1e8]), [1e-4, 1e-8]
    arc = fj.simulate(wired({"u": fj.Constant(0), "G": fj.from_control(system, x0)}, "u > G"), 3e-4)
    expected = ct.initial_response(ct.ss(system), [0, 3e-4], x0).states
    assert arc.sample([0, 3e-4])["G.x"] == approx(expected, rel=1e-7, abs=0)


def two_scales():
    tiny = fj.Flow(lambda t, x, u, p: [0, -30 * x[1]], x0=[1, 1e-14])
    return fj.Diagram({"part": fj.Diagram({"tiny": tiny}), "other": decay()})


@pytest.mark.parametrize(
    "atol", [{"part/tiny": [1e-8, 1e-30]}, {"part": 1e-30}, {"other": 1e-6, "*": 1e-30}]
)
def test_atol_by_block_and_by_state(atol):
    arc = fj.simulate(two_scales(), 0.5, atol=atol)
    assert final(arc, "part/tiny")[1] == approx(1e-14 * np.exp(-15), rel=1e-6, abs=0)


def test_atols_of_a_nested_diagram_and_of_the_run_add_up():
    tiny = fj.Flow(lambda t, x, u, p: -30 * x, x0=1e-14)
    diagram = fj.Diagram(
        {"a": fj.Diagram({"x": tiny}, solver={"atol": {"x": 1e-30}}), "c": decay()}
    )
    for atol in (None, {"c": 1e-6}):
        arc = fj.simulate(diagram, 0.5, atol=atol)
        assert final(arc, "a/x") == approx(1e-14 * np.exp(-15), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("atol", "message"),
    [
        ({"othre": 1e-6}, "'other'"),
        ({"part/tiny": [1, 2, 3]}, "2 states"),
        ({"other": -1}, "at least 0"),
        ([1e-8, 1e-9], "by block"),
    ],
)
def test_bad_atol_is_named(atol, message):
    with pytest.raises(ValueError, match=message):
        fj.simulate(two_scales(), 1, atol=atol)


@pytest.mark.parametrize("method", [None, "DOP853", "Radau", "LSODA"])
@pytest.mark.parametrize("guard", [lambda t, x: x[0] + 1, lambda t, x: x[0] < -1])
def test_state_that_its_jump_stopped_does_not_pass_in_silence(guard, method):
    stone = fj.Flow(lambda t, x, u, p: [x[1], -9.8], x0=[0, 1], reset=lambda t, x, u, p: [x[0], 0])
    with pytest.warns(fj.SimulationWarning, match="'floor' stopped the state"):
        fj.simulate(bouncing(stone, fj.Crossing(guard)), 2, method=method)


@pytest.mark.parametrize(
    "block",
    [
        fj.Mass(1, [0, 1], lower=-1),
        fj.Automaton(
            {"fall": lambda t, x, u, p: [x[1], u[0]], "rest": None},
            [("fall", "rest", lambda t, x, u, p: -1 - x[0], lambda t, x, u, p: [-1, 0])],
            x0=[0, 1],
            inputs=1,
        ),
    ],
)
def test_remedies_for_a_state_that_passes(block):
    arc = fj.simulate(wired({"g": fj.Constant(-9.8), "x": block}, "g > x"), 2)
    assert final(arc, "x") == approx([-1, 0])


@pytest.mark.parametrize("keeps", [1, 0.5, 0.01, 2])
@pytest.mark.parametrize("guard", [lambda t, x: x[0], lambda t, x: x[0] < 0])
def test_state_that_is_only_slowed_passes_without_a_warning(keeps, guard):
    arc = fj.simulate(bouncing(ball(-keeps), fj.Crossing(guard)), 2)
    assert final(arc, "ball")[0] == approx(-2 * keeps - 1)


@pytest.mark.parametrize("method", [None, "DOP853", "LSODA"])
def test_rimless_wheel_comes_to_rest_between_two_spokes(method):
    slope, half = 0.08, np.pi / 8
    wheel = fj.Flow(
        lambda t, x, u, p: [x[1], 9.81 * np.sin(x[0])],
        x0=[slope - half, 0.5],
        reset=lambda t, x, u, p: [slope - half * np.sign(x[1]), x[1] * np.cos(2 * half)],
    )
    spokes = fj.Crossing(lambda t, x: [x[0] - slope - half, slope - half - x[0]], +1)
    with pytest.warns(fj.ZenoWarning, match="accumulate"):
        arc = fj.simulate(bouncing(wheel, spokes), 5, method=method, max_jumps=5000)
    assert arc.zeno_time == approx(1.0208404, abs=1e-6)


def robertson():
    def rate(t, y, u, p):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-first, first - second, second]

    watch = fj.Crossing(lambda t, y: [y[0] - 1e-4, y[2] - 0.01])
    return wired({"kinetics": fj.Flow(rate, x0=[1, 0, 0]), "watch": watch}, "kinetics > watch")


@pytest.mark.parametrize(
    ("method", "rtol"),
    [("LSODA", 1e-3), ("LSODA", 1e-4), ("LSODA", 1e-8), ("BDF", 1e-4), ("Radau", 1e-4)],
)
def test_event_that_changes_nothing_fires_once(method, rtol):
    arc = fj.simulate(robertson(), 4e7, method=method, rtol=rtol)
    assert arc.events["watch"].t == approx([0.264019, 2.07955e7], rel=max(20 * rtol, 1e-5))


def until_zero(rate, x0, trigger=None):
    blocks = {"h": fj.Flow(rate, x0=x0), "stop": fj.Stop()}
    blocks["empty"] = trigger or fj.Crossing(lambda t, h: h, -1)
    return wired(blocks, "h > empty", "empty > stop")


@pytest.mark.parametrize("method", METHODS)
def test_tank_runs_empty_at_the_edge_of_its_domain(method):
    arc = fj.simulate(until_zero(lambda t, h, u, p: -6.64e-4 * np.sqrt(h), 225), 1e5, method=method)
    assert (arc.status, arc.t[-1]) == ("stopped", approx(30 / 6.64e-4, rel=1e-5))


@pytest.mark.parametrize(
    ("rate", "end"),
    [
        (lambda t, h, u, p: -math.sqrt(h[0]), 2),
        (lambda t, h, u, p: -(h ** (1 / 3)), 1.5),
        (lambda t, h, u, p: -(h**0.75), 4),
        (lambda t, h, u, p: -1 / h, 1 / 2),
        (lambda t, h, u, p: -1 / h**2, 1 / 3),
        (lambda t, h, u, p: -1 / np.sqrt(h), 2 / 3),
    ],
)
@pytest.mark.parametrize(
    "trigger", [None, fj.Trigger(lambda t, h: -h), fj.Trigger(lambda t, h: h[0] <= 0)]
)
def test_event_at_an_edge_or_a_singularity_is_taken(rate, end, trigger):
    arc = fj.simulate(until_zero(rate, 1, trigger), 10)
    assert (arc.status, arc.t[-1]) == ("stopped", approx(end, rel=2e-3))


@pytest.mark.parametrize("empty", [lambda t, h: -h, lambda t, h: h[0] < 0])
@pytest.mark.parametrize("trigger", [fj.Trigger, fj.Crossing])
def test_tank_is_refilled_each_time_that_it_runs_empty(trigger, empty):
    tank = fj.Flow(lambda t, h, u, p: -np.sqrt(h), x0=1, reset=lambda t, h, u, p: 1)
    rising = trigger(empty) if trigger is fj.Trigger else trigger(empty, +1)
    assert fj.simulate(bouncing(tank, rising), 7).events["floor"].t == approx([2, 4, 6], rel=1e-5)


def test_event_at_a_singularity_is_taken_by_a_method_that_never_gives_up():
    arc = fj.simulate(until_zero(lambda t, h, u, p: -1 / h, 1), 10, method="LSODA")
    assert (arc.status, arc.t[-1]) == ("stopped", approx(0.5))


def test_edge_of_the_domain_is_an_error_if_no_guard_is_near():
    far = fj.Crossing(lambda t, h: h + 0.01)
    error = failure_of(until_zero(lambda t, h, u, p: -np.sqrt(h), 1, far), 10)
    assert (error.block, error.t) == ("h", approx(2, rel=1e-4))


@pytest.mark.parametrize(("period", "dwell", "gap"), [(1, 1, 1), (0.1, 0.3, 0.3), (0.1, 0.25, 0.3)])
def test_gate_that_opens_in_the_instant_of_a_tick_lets_it_through(period, dwell, gap):
    arc = fj.simulate(fj.Dwell(fj.Clock(period), dwell), 30 * gap)
    assert arc.events["x"].t == approx(gap * np.arange(31))


@pytest.mark.parametrize("gain", [7500, 1e9])
@pytest.mark.parametrize(
    "limit", [fj.Saturation(-15, 15), fj.Function(lambda t, u: np.clip(u, -15, 15))]
)
def test_amplifier_with_a_high_gain_saturates(gain, limit):
    blocks = {"r": fj.Signal(lambda t: 2 * gain * t), "e": fj.Sum(r=1, y=-gain), "y": limit}
    arc = fj.simulate(wired(blocks, "r > e.r", "y > e.y", "e > y"), 10)
    t = np.array([0, 3, 7.5, 7.501, 7.502, 10])
    assert arc.sample(t)["y"][0] == approx(np.minimum(2 * gain * t / (gain + 1), 15))


@pytest.mark.parametrize(
    "law",
    [
        lambda u: np.tanh(1e6 * u),
        lambda u: 1e5 * np.maximum(u - 0.7, 0),
        lambda u: 1e-9 * np.expm1(np.minimum(u / 0.026, 200)),
        lambda u: np.clip(1e4 * u, [-1, -2], [1, 0.5]),
    ],
)
def test_steep_loop_is_solved(law):
    width = law(np.zeros(1)).size
    blocks = {"r": fj.Signal(lambda t: np.full(width, 3 * np.sin(t))), "e": fj.Sum(r=1, y=-1)}
    blocks["y"] = fj.Function(lambda t, u: law(u))
    arc = fj.simulate(wired(blocks, "r > e.r", "y > e.y", "e > y"), 6)
    at = arc.sample(np.linspace(0, 6, 13))
    for k in range(width):
        errors = [
            brentq(lambda e: e + law(np.full(1, e))[k] - r, -9, 9, xtol=1e-15)  # noqa: B023
            for r in at["r"][k]
        ]
        assert at["y"][k] == approx(at["r"][k] - errors, abs=1e-9)


@pytest.mark.parametrize("start", [1e7, UNIX, -1e7])
def test_delay_on_a_late_clock_is_as_right_and_as_quick(start):
    blocks = {"x": fj.Flow(lambda t, x, u, p: -u, x0=1, inputs=1), "late": fj.Delay(1, 1)}
    diagram = wired(blocks, "x > late", "late > x")
    arc = fj.simulate(diagram, (start, start + 3))
    assert final(arc, "x") == approx(-1 / 6, abs=1e-6)
    assert arc.t.size < 2 * fj.simulate(diagram, 3).t.size


@pytest.mark.parametrize(
    ("block", "start", "length"),
    [
        (fj.Clock(1e-5), UNIX, 0.01),
        (fj.Clock(1e-15), 1, 1),
        (fj.Noise(1e-6, seed=1), UNIX, 0.01),
        (fj.Pulse(1e-5, 5e-6), UNIX, 0.01),
    ],
)
def test_schedule_finer_than_time_is_refused_at_once(block, start, length):
    error = failure_of(block, (start, start + length))
    assert error.block == "x"
    assert "Start the span near 0" in str(error)
    assert error.arc.j[-1] < 20


def test_record_finer_than_time_is_refused():
    times = UNIX + 1e-5 * np.arange(1000)
    with pytest.raises(ValueError, match="Subtract the first time"):
        fj.Replay(times, np.arange(1000))
    assert len(fj.simulate(fj.Replay(times - UNIX, np.arange(1000)), 0.01).events["x"]) == 1000


def test_remedies_for_a_schedule_finer_than_time():
    assert len(fj.simulate(fj.Clock(1e-5), 0.01).events["x"]) == 1001
    ticks = fj.simulate(fj.Clock(1e-4, UNIX), (UNIX, UNIX + 0.01)).events["x"].t
    assert ticks - UNIX == approx(1e-4 * np.arange(101), abs=1e-6)


def test_stiffness_is_blamed_on_the_flow_and_not_on_its_guard(monkeypatch):
    monkeypatch.setattr(budgets, "STEP_STRIDE", 500)
    error = failure_of(robertson(), 4e7)
    assert error.block == "kinetics"
    assert "method='Radau'" in str(error)


@pytest.mark.parametrize("method", [None, "RK45"])
def test_overflow_is_blamed_on_instability_and_not_on_a_gain(method):
    diagram = wired({"x": fj.Integrator(1), "gain": fj.Gain(50)}, "x > gain", "gain > x")
    error = failure_of(diagram, 100, rtol=1e-3, method=method)
    assert (error.block, "unstable" in str(error)) == ("x", True)


def beside_a_fast_flow(blocks, *wires):
    fast = fj.Flow(lambda t, x, u, p: 100 * np.cos(t) + u, x0=0, inputs=1)
    return wired({"fast": fast, **blocks}, "slow > fast", *wires)


def test_stall_is_blamed_on_the_block_with_the_switch():
    slow = fj.Flow(lambda t, x, u, p: (-1 if x[0] > 0 else 1) + 0 * u, x0=1, inputs=1)
    error = failure_of(beside_a_fast_flow({"slow": slow}, "fast > slow"), 5)
    assert (error.block, error.t) == ("slow", approx(1, abs=1e-3))
    assert "Relay(sliding=True)" in str(error)


def test_remedy_for_a_stall_at_a_switch():
    blocks = {"slow": fj.Integrator(1), "sign": fj.Relay(high=-1, low=1, sliding=True)}
    arc = fj.simulate(beside_a_fast_flow(blocks, "slow > sign", "sign > slow"), 5)
    assert final(arc, "fast") == approx(100 * np.sin(5) + 0.5)


@pytest.mark.parametrize("method", [None, "DOP853", "LSODA"])
def test_diode_that_the_solver_steps_over_is_warned_of(method):
    def rate(t, v, u, p):
        return max(5 * np.sin(100 * np.pi * t) - 0.7 - v[0], 0) / 1e-3 - v[0] / 10

    with pytest.warns(fj.SimulationWarning, match="stepped over a pulse in the rate of 'x'"):
        fj.simulate(fj.Flow(rate, x0=0), 1, method=method)
