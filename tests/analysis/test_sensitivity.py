"""Derivatives of runs, against closed forms and against differences of whole runs."""

import control as ct
import numpy as np
import pytest
from analysis.loops import plant, ring, sampled, triggered
from hypothesis import given, settings
from hypothesis import strategies as st

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::flowjump.AnalysisWarning")
TIGHT = {"rtol": 1e-11, "atol": 1e-13}
FAIR = {"rtol": 1e-9, "atol": 1e-11}


def ball(floor=lambda t, x: -x[0], height=50):
    body = fj.Flow(
        lambda t, x, u, p: [x[1], -p["g"]],
        x0=[height, 0],
        reset=lambda t, x, u, p: [x[0], -p["e"] * x[1]],
        params={"g": 9.8, "e": 0.8},
    )
    diagram = fj.Diagram({"ball": body, "floor": fj.Crossing(floor, +1)})
    diagram.connect("ball", "floor")
    diagram.connect("floor", "ball.reset")
    return diagram


def hybrid_ball(jump_set):
    block = fj.HybridSystem(
        lambda t, x, u, p: [x[1], -p["g"]],
        lambda t, x, u, p: [0, -p["e"] * x[1]],
        flow_set=lambda t, x, u, p: x[0],
        jump_set=jump_set,
        x0=[50, 0],
        params={"g": 9.8, "e": 0.8},
    )
    return fj.Diagram({"ball": block})


def agrees(diagram, end, values, signal="plant", block=None, share=1e-5, step=1e-6, tight=TIGHT):
    """Compare with central differences of whole runs, for parameters that have these values."""
    result = fj.sensitivity(diagram, end, list(values), params=values)
    times, signals, events = end * np.array([0.371, 0.713, 0.997]), [], []
    for name, value in values.items():
        for move in step * np.eye(np.size(value)).reshape(-1, *np.shape(value)):
            up, down = (
                fj.simulate(diagram, end, params=values | {name: value + by}, **tight)
                for by in (move, -move)
            )
            signals.append((up.sample(times)[signal] - down.sample(times)[signal]) / (2 * step))
            events += [(up.events[block].t - down.events[block].t) / (2 * step)] if block else []
    expected = np.stack(signals, axis=1)
    assert abs(expected).max() > 1e-3
    assert result.at(times, signal) == pytest.approx(expected, abs=share * abs(expected).max())
    if block:
        expected = np.transpose(events)
        assert result.event_times(block) == pytest.approx(expected, abs=share * abs(expected).max())
    return result


@pytest.mark.parametrize(
    "diagram",
    [
        ball(),
        ball(lambda t, x: x[0] < 0),
        hybrid_ball(lambda t, x, u, p: [-x[0], -x[1]]),
        hybrid_ball(lambda t, x, u, p: [x[0], -x[0], -x[1]]),
    ],
)
def test_bouncing_ball(diagram):
    result = fj.sensitivity(diagram, 15, ["e", "g"])
    assert result.arc["ball"][0, -1] == pytest.approx(8.4942170, abs=1e-7)
    assert result.at(15, "ball").shape == (2, 2)
    assert result.at(15, "ball")[0] == pytest.approx([314.568840, -7.2770297], rel=3e-8)


def test_times_of_impacts():
    found, fall = fj.sensitivity(ball(), 10, ["e", "g", "ball.x0[0]"]), np.sqrt(100 / 9.8)
    times = fall * np.array([1, 2.6])
    expected = np.transpose([[0, 2 * fall], -times / 19.6, times / 100])
    assert found.event_times("floor") == pytest.approx(expected, abs=1e-8)
    assert found.parameters == ["e", "g", "ball.x0[0]"]


def test_threshold_through_dozens_of_events():
    values = {"trigger.sigma": 0.05, "gain.k": [[1.0, -4.0]], "plant.x0": [10.0, 20.0]}
    result = agrees(triggered(fj.RelativeTrigger(0.05)), 2, values, block="trigger", step=1e-7)
    assert len(result.arc.events["trigger"]) > 36


def test_state_that_has_decayed_by_many_orders_keeps_its_relative_accuracy():
    loop = triggered(fj.RelativeTrigger(0.2))
    found = fj.sensitivity(loop, 40, "plant.x0", atol=1e-30)
    # The loop is homogeneous, so scaling the start scales the end.
    assert found.at(40, "plant") @ [10, 20] == pytest.approx(
        found.arc["plant"][:, -1], rel=1e-5, abs=0
    )


@pytest.mark.parametrize(
    ("trigger", "values"),
    [
        (
            fj.Dwell(fj.RelativeTrigger(0.1), 0.09),
            {"trigger.time": 0.09, "trigger/trigger.sigma": 0.1},
        ),
        (
            fj.Timeout(fj.RelativeTrigger(0.1), 0.1),
            {"trigger.time": 0.1, "trigger/trigger.sigma": 0.1},
        ),
        (fj.Periodic(fj.RelativeTrigger(0.1), 0.047), {"trigger.period": 0.047}),
    ],
)
def test_trigger_logic(trigger, values):
    agrees(triggered(trigger), 2, values, block="trigger")


@pytest.mark.parametrize(
    ("more", "values"),
    [
        ({}, {"clock.period": 0.37}),
        ({"lag": ct.tf(0.6, [1, -0.4], 0.21)}, {"gain.k": [[-3.0, -9.0]]}),
        ({"late": fj.UnitDelay()}, {"clock.period": 0.37, "plant.x0": [1.0, 0.0]}),
        (
            {"net": fj.Channel(0.5, jitter=0.3, loss=0.2, seed=1)},
            {"net.delay": 0.5, "clock.period": 0.37},
        ),
        ({"limit": fj.Saturation(-2, 2)}, {"limit.lower": -2.0, "clock.period": 0.37}),
        ({"round": fj.Quantizer(0.31)}, {"round.step": 0.31}),
        ({"line": fj.FirstOrderHold()}, {"clock.period": 0.37, "plant.x0": [1.0, 0.0]}),
    ],
)
def test_sampled_loops(more, values):
    agrees(sampled(0.37, x0=[1, 0], **more), 4, values)


def test_self_triggered_loop():
    loop = sampled(1, x0=[1, 0])
    loop.swap("clock", fj.SelfTrigger(lambda t, x: 0.3 + 0.2 * x[0] ** 2))
    loop.connect("plant", "clock.u")
    agrees(loop, 4, {"plant.x0": [1.0, 0.2]}, block="clock")


def test_schedule_that_counts_on_from_its_last_event():
    class Metronome(fj.Block):
        def __init__(self, beat):
            self.beat = beat

        def next_time(self, t):
            return t + self.beat

    loop = sampled(1, x0=[1, 0])
    loop.swap("clock", Metronome(0.37))
    agrees(loop, 4, {"clock.beat": 0.37}, block="clock")


def test_relay_automaton_and_saturation_in_flows():
    lag = fj.Flow(lambda t, x, u, p: p["b"] * u - x**3, x0=0.3, inputs=1, params={"b": 1.0})
    agrees(
        ring({"plant": lag, "relay": fj.Relay(0.5, -0.4, -1, 1)}),
        5,
        {"b": 1.0, "relay.on": 0.5, "relay.high": -1.0},
        block="relay",
    )
    row = {"plant": plant(x0=[3, 0]), "gain": fj.Gain([[-9, -4]]), "limit": fj.Saturation(-5, 5)}
    agrees(ring(row), 9, {"limit.lower": -5.0, "plant.x0": [3.0, 0.0]}, block="limit")
    room = fj.Automaton(
        {"cool": lambda t, x, u, p: -x, "heat": lambda t, x, u, p: p["q"] - x},
        [
            ("cool", "heat", lambda t, x, u, p: p["low"] - x),
            ("heat", "cool", lambda t, x, u, p: x > 22),
        ],
        x0=20,
        params={"q": 30.0, "low": 18.0},
    )
    agrees(fj.Diagram({"plant": room}), 2, {"q": 30.0, "low": 18.0}, block="plant")


def test_time_of_a_step_and_frequency_of_a_source():
    wave = fj.Flow(lambda t, x, u, p: u * np.sin(p["w"] * t) - x, x0=0, inputs=1, params={"w": 9.0})
    diagram = fj.Diagram({"step": fj.Step(1), "plant": wave})
    diagram.connect("step", "plant")
    agrees(diagram, 5, {"step.time": 1.1, "w": 9.0})


def test_run_that_rests_at_zero_still_has_derivatives():
    swing = fj.Flow(lambda t, x, u, p: [x[1], -400 * np.sin(x[0])], x0=[0, 0])
    c, s = np.cos(200), np.sin(200)
    expected = np.array([[c, s / 20], [-20 * s, c]])
    assert fj.sensitivity(swing, 10, "x.x0").at(10, "x") == pytest.approx(expected, abs=1e-4)


def test_stiff_flow():
    rate = lambda t, x, u, p: [-p["a"] * x[0], 1e7 * (x[0] - x[1])]  # noqa: E731
    found = fj.sensitivity(fj.Flow(rate, x0=[1, 0], params={"a": 1}), 2, "a", method="Radau")
    assert found.at(2, "x") == pytest.approx(-2 * np.exp(-2), rel=1e-5)


def test_edge_and_corner_hidden_in_a_users_rate():
    def rate(t, x, u, p):
        return [x[1], -x[0] - p["mu"] * np.sign(x[1]) - 0.2 * abs(x[0])]

    diagram = fj.Diagram({"plant": fj.Flow(rate, x0=[3, 1], params={"mu": 0.1})})
    agrees(diagram, 8, {"mu": 0.1, "plant.x0": [3.0, 1.0]}, step=1e-4, share=1e-4)


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_random_nonlinear_loops_agree_with_differences_of_runs(seed):
    rng = np.random.default_rng(seed)
    a, k = rng.normal(size=(2, 2)) - np.eye(2), rng.normal(size=(1, 2))
    body = fj.Flow(
        lambda t, x, u, p: a @ np.tanh(x) + [0, p["b"] * u[0]],
        x0=[1, -1],
        inputs=1,
        params={"b": 1},
    )
    sender = fj.SendOnDelta(0.2) if seed % 2 else fj.ZeroOrderHold()
    row = {"plant": body, "send": sender, "gain": fj.Gain(k), "lag": ct.tf(0.6, [1, -0.4], 0.31)}
    values = {"b": 1.0, "send.delta": 0.2} if seed % 2 else {"b": 1.0, "clock.period": 0.23}
    agrees(ring(row, clock=fj.Clock(0.23)), 2, values, share=1e-4)


def test_grazing_event_warns():
    diagram = ball(lambda t, x: x[0] - (5 - 1e-7), height=0)
    with pytest.warns(fj.AnalysisWarning, match="'floor' is grazing"):
        fj.sensitivity(diagram, 2, "g", params={"ball.x0": [0, np.sqrt(98)]})


def test_events_that_only_coincide_warn():
    loop = sampled(0.4, x0=[1, 0], lag=ct.tf(0.6, [1, -0.4], 0.4))
    with pytest.warns(fj.AnalysisWarning, match="coincides"):
        fj.sensitivity(loop, 2, "clock.period")


@pytest.mark.parametrize(
    ("loop", "wrt", "message"),
    [
        (sampled(1, late=fj.Delay(0.1)), "gain.k", "'late' is a delay"),
        (sampled(1), "gain.kk", "Did you mean"),
        (sampled(1), "hold.initial", "only finite numbers"),
        (sampled(1, net=fj.Channel(0)), "net.delay", "built differently"),
        (
            sampled(1, n=fj.Map(lambda t, x, u, p: u + np.random.default_rng().random(), 0)),
            "gain.k",
            "'n' does not give again",
        ),
    ],
)
def test_what_has_no_derivative_is_refused(loop, wrt, message):
    with pytest.raises(fj.WiringError, match=message):
        fj.sensitivity(loop, 3, wrt)


def test_sliding_mode_control():
    row = {"plant": plant(x0=[1, 0]), "surface": fj.Gain([[1, 2]])}
    loop = ring(row | {"relay": fj.Relay(0, 0, -4, 4, sliding=True)})
    values = {"surface.k": [[1.0, 2.0]], "relay.high": -4.0, "plant.x0": [1.0, 0.0]}
    agrees(loop, 4, values, block="relay")
    agrees(loop, 4, values, signal="relay")


def test_sliding_on_a_curved_and_moving_surface():
    curve = fj.Function(
        lambda t, x, p: x[1] + p["c"] * np.sin(x[0]) + 0.1 * np.cos(t), params={"c": 0.5}
    )
    row = {
        "plant": plant(x0=[1, 0]),
        "surface": curve,
        "relay": fj.Relay(0, 0, -8, 8, sliding=True),
    }
    agrees(ring(row), 3, {"c": 0.5}, step=1e-3, tight=FAIR)


def driven(block, signal):
    diagram = fj.Diagram({"drive": fj.Signal(signal), "plant": block})
    diagram.connect("drive", "plant")
    return diagram


@pytest.mark.parametrize(
    ("block", "values"),
    [
        (
            fj.Mass(1, friction=0.5, static=0.7),
            {"plant.static": 0.7, "plant.friction": 0.5},
        ),
        (
            fj.Mass(1, 0.1, lower=0, upper=0.6, restitution=0.3),
            {"plant.restitution": 0.3, "plant.upper": 0.6},
        ),
        (fj.Integrator(0, lower=-0.2, upper=0.5), {"plant.upper": 0.5}),
        (fj.RateLimiter(1.1, 0.9), {"plant.rise": 1.1, "plant.fall": 0.9}),
        (fj.Backlash(0.4), {"plant.width": 0.4}),
    ],
)
def test_blocks_that_stick_and_rest(block, values):
    agrees(driven(block, lambda t: np.sin(1.5 * t)), 5.5, values, step=1e-3, share=1e-4, tight=FAIR)


def test_pid_that_slides_along_its_limit():
    pid = fj.PID(2, 6, limits=(-1.2, 1.2))
    row = {"plant": ct.tf(1, [1, 1]), "error": fj.Function(lambda t, y: 1 - y), "pid": pid}
    agrees(ring(row), 2.5, {"pid.ki": 6.0}, step=1e-3, share=1e-4)


def test_rate_limiter_behind_a_hold_and_a_modulator():
    agrees(
        sampled(0.5, x0=[1, 0], slew=fj.RateLimiter(6, initial=0)),
        4,
        {"slew.rise": 6.0, "clock.period": 0.51},
    )
    row = {"plant": ct.tf(1, [1, 1]), "duty": fj.Function(lambda t, y: 0.7 - y), "pwm": fj.PWM(0.3)}
    agrees(ring(row), 2, {"pwm.period": 0.3}, block="pwm")


def test_parameter_on_the_edge_of_its_range():
    loop, end = triggered(fj.RelativeTrigger(0.1)), 0.5
    moved = [
        fj.simulate(loop, end, params={"trigger.floor": floor})["plant"][:, -1]
        for floor in (0, 1e-7)
    ]
    found = fj.sensitivity(loop, end, "trigger.floor").at(end, "plant")
    assert found[:, 0] == pytest.approx((moved[1] - moved[0]) / 1e-7, rel=1e-5)
