"""Sliding modes, against closed forms and loops with the modes written out by hand."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import METHODS, final, wired
from pytest import approx
from scipy.integrate import solve_ivp

import flowjump as fj

pytestmark = pytest.mark.usefixtures("both_modes")

TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}
ARRIVAL = 1 - 0.5**0.5


def relay_loop(rate, x0, surface=None, relay=None, reset=None, **others):
    """Return ``x' = rate(t, x, r)`` with ``r = sign(surface(t, x))``, by default of x itself."""
    blocks = {
        "x": fj.Flow(lambda t, x, u, p: rate(t, x, u), x0=x0, inputs=1, reset=reset),
        "s": fj.Function(surface) if surface else fj.Gain(1),
        "r": relay or fj.Relay(sliding=True),
    }
    return wired(blocks | others, "x > s", "s > r", "r > x")


def pushed_off(**more):
    """It slides from `ARRIVAL` to 1, with r = t, and then ``x = (t - 1)^2 / 2``."""
    return relay_loop(lambda t, x, r: t - r, 0.25, **more)


def pushed_off_exactly(t):
    return np.select([t < ARRIVAL, t < 1], [0.25 - t + t**2 / 2, 0 * t], (t - 1) ** 2 / 2)


def until(rate, t, end, x, *ends):
    """Flow until one of `ends` falls through zero. Return the time, the state and which it was."""
    for event in ends:
        event.terminal, event.direction = True, -1
    flow = solve_ivp(rate, (t, end), x, events=ends, max_step=0.1, first_step=1e-4, **TIGHT)
    which = [k for k, times in enumerate(flow.t_events) if times.size]
    return flow.t[-1], flow.y[:, -1], which[0] if which else None


def test_relay_gives_the_equivalent_control_once_it_slides():
    arc = fj.simulate(relay_loop(lambda t, x, r: 1 - 2 * r, -1), 2)
    assert arc.status == "completed"
    assert arc.events["r"].t == approx([1 / 3], abs=1e-12)
    at = arc.sample([0.2, 0.34, 1, 2])
    assert at["x"][0] == approx([-0.4, 0, 0, 0], abs=1e-12)
    assert at["r"][0] == approx([-1, 0.5, 0.5, 0.5], abs=1e-10)


def test_relay_without_sliding_ends_as_zeno_and_advises_it():
    with pytest.warns(fj.ZenoWarning, match="sliding=True"):
        arc = fj.simulate(relay_loop(lambda t, x, r: 1 - 2 * r, -1, relay=fj.Relay()), 2)
    assert arc.t[-1] == approx(1 / 3)


@pytest.mark.parametrize("method", METHODS)
def test_slide_ends_where_the_control_reaches_its_limit(method):
    arc = fj.simulate(pushed_off(), 2, method=method)
    assert arc.events["r"].t == approx([ARRIVAL, 1], abs=1e-6)
    assert final(arc, "x") == approx([0.5], abs=1e-6)
    assert arc.sample([0.4, 0.9])["r"][0] == approx([0.4, 0.9], abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_body_on_a_belt_sticks_and_slips(method):
    belt = relay_loop(
        lambda t, x, r: [x[1], -x[0] - r[0] / (1 + abs(x[1] - 0.2))],
        [0.04, -0.01],
        lambda t, x: x[1] - 0.2,
    )
    end, close = (40, 2e-7) if method is None else (6, 1e-5)
    arc = fj.simulate(belt, end, method=method, rtol=1e-7 if method == "RK23" else None)
    assert arc.events["r"].t[:2] == approx([0.2446888, 4.9322000], abs=close)
    assert arc.sample(np.linspace(0.3, 4.9, 9))["x"][1] == approx(0.2, abs=1e-13)
    if method is None:
        assert final(arc, "x") == approx([0.6289436, 0.2], abs=close)


@pytest.mark.parametrize("exact", [True, False])
def test_relay_loop_of_third_order_slides_many_times(exact):
    A, b = np.array([[-3.0, 1, 0], [-3, 0, 1], [-1, 0, 0]]), np.array([1.0, -2, 1])
    t, x, side, times = 0.0, np.array([0.1, 2, 1]), 1, []
    while t < 30:
        if side:
            t, x, _ = until(lambda t, x: A @ x - side * b, t, 30, x, lambda t, x: side * x[0])  # noqa: B023
            side = 0 if abs(x[1]) < 1 else np.sign(x[1])
        else:
            t, x, _ = until(lambda t, x: A @ x - x[1] * b, t, 30, x, lambda t, x: 1 - x[1] ** 2)
            side = np.sign(x[1])
        times.append(t)
        x[0] *= t == 30
    plant = fj.from_control(ct.ss(A, -b[:, None], [[1, 0, 0]], 0), [0.1, 2, 1])
    loop = wired({"p": plant, "r": fj.Relay(sliding=True)}, "p > r", "r > p")
    arc = fj.simulate(loop, 30, exact=exact)
    close = 1e-9 if exact else 1e-6
    assert len(times) > 10
    assert arc.events["r"].t == approx(times[:-1], abs=close)
    assert final(arc, "p.x") == approx(x, abs=close)


@pytest.mark.parametrize("method", [None, "DOP853", "Radau", "LSODA"])
def test_state_stays_on_a_curved_surface(method):
    circle = relay_loop(
        lambda t, x, r: [-x[1] + (0.3 - r[0]) * x[0], x[0] + (0.3 - r[0]) * x[1]],
        [2, 0],
        lambda t, x: x @ x - 1,
    )
    arc, t = fj.simulate(circle, 3, method=method), np.linspace(1, 3, 50)
    assert arc.events["r"].t == approx([np.log(2) / 0.7], abs=1e-7)
    at = arc.sample(t)
    assert np.hypot(*at["x"]) == approx(1, abs=1e-9)
    assert at["x"] == approx(np.array([np.cos(t), np.sin(t)]), abs=1e-6)
    assert at["r"] == approx(0.3, abs=1e-8)


def test_surface_may_move_with_time():
    arc = fj.simulate(relay_loop(lambda t, x, r: -2 * r, 0, lambda t, x: x - np.sin(t)), 6)
    t = np.linspace(0, 6, 40)
    assert len(arc.events["r"]) == 0
    assert arc.sample(t)["x"][0] == approx(np.sin(t), abs=1e-9)
    assert arc.sample(t)["r"][0] == approx(-np.cos(t) / 2, abs=1e-7)


def test_rate_need_not_be_affine_in_the_switched_value():
    arc = fj.simulate(relay_loop(lambda t, x, r: t - r - r**3, 0), 3)
    assert arc.events["r"].t == approx([2])
    assert arc.sample(0.625)["r"].item() == approx(0.5)
    assert final(arc, "x") == approx([0.5])


@pytest.mark.parametrize("method", [None, "BDF"])
def test_two_coupled_surfaces_slide_at_once(method):
    mix = np.array([[2.0, 1], [-1, 2]])
    flow = fj.Flow(lambda t, x, r, p: [t, 0.5] - mix @ r, x0=[0.3, -0.2], inputs=2)
    arc = fj.simulate(
        wired({"x": flow, "r": fj.Relay(sliding=True)}, "x > r", "r > x"), 3.5, method=method
    )
    t = np.linspace(0.5, 1.9, 5)
    assert arc.sample(t)["x"] == approx(0, abs=1e-12)
    assert arc.sample(t)["r"] == approx(np.linalg.solve(mix, [t, 0.5 + 0 * t]))
    # The first leaves at t = 2.75. The second then needs 0.75, so x[0]' = t - 2.75.
    assert arc.events["r"].t[-1] == approx(2.75)
    assert final(arc, "x") == approx([0.75**2 / 2, 0], abs=1e-6)
    assert final(arc, "r") == approx([1, 0.75])


def test_relay_that_sits_on_its_threshold_with_no_effect_takes_few_steps():
    blocks = {"zero": fj.Constant(0), "r": fj.Relay(sliding=True), "x": fj.Integrator(0)}
    arc = fj.simulate(wired(blocks, "zero > r", "r > x"), 1)
    assert final(arc, "x") == [0]
    assert arc.t.size < 200


def test_short_overload_is_not_stepped_over():
    arc = fj.simulate(relay_loop(lambda t, x, r: 1.001 * np.sin(5 * t) - r, 0), 3)
    assert arc.events["r"].t[::2] == approx((np.arcsin(1 / 1.001) + np.pi * np.arange(5)) / 5)


def test_surface_may_have_a_kink():
    loop = relay_loop(lambda t, x, r: [-2 * r[0], 1], [1, -1], lambda t, x: x[0] - abs(x[1]))
    arc = fj.simulate(loop, 2)
    assert arc.sample([0.5, 0.999, 1.001, 2])["r"][0] == approx([0.5, 0.5, -0.5, -0.5])
    assert final(arc, "x") == approx([1, 1])


def test_surface_that_repels_is_left():
    arc = fj.simulate(relay_loop(lambda t, x, r: r, 0), 1)
    assert abs(final(arc, "x")) == approx([1])


def test_switches_that_accumulate_still_end_as_zeno():
    twisting = relay_loop(
        lambda t, x, r: [x[1], -r[0]], [1, 0], lambda t, x: x[0] + 0.3 * x[1] * abs(x[1])
    )
    with pytest.warns(fj.ZenoWarning):
        arc = fj.simulate(twisting, 20)
    # Each switch comes at half the speed of the last, the first at the speed sqrt(5) / 2.
    assert arc.zeno_time == approx(2 * 5**0.5, rel=1e-4)


def test_two_relays_that_hold_one_motion_end_as_zeno():
    flow = fj.Flow(lambda t, x, u, p: 1 - u[0] - u[1], x0=1, inputs=2)
    blocks = {"x": flow, "a": fj.Relay(sliding=True), "b": fj.Relay(sliding=True)}
    with pytest.warns(fj.ZenoWarning, match=r"'a.*', 'b.*' have no unique sliding motion"):
        arc = fj.simulate(wired(blocks, "x > a, b", "a > x.u[0]", "b > x.u[1]"), 2)
    assert arc.t[-1] == approx(1)


@settings(max_examples=6)
@given(st.floats(0.5, 2), st.floats(0.2, 1.5), st.floats(-1, 1), st.floats(-1, 1))
def test_sliding_is_the_limit_of_shrinking_hysteresis(slope, load, position, speed):
    # The last two states make a load that may be more than the relay can hold.
    A = [[0, 1, 0, 0], [0, -0.5, 1, 0], [0, 0, 0, 2], [0, 0, -2, 0]]
    system = ct.ss(A, [[0], [-1], [0], [0]], [[slope, 1, 0, 0]], 0)
    plant, t = fj.from_control(system, [position, speed, 0, load]), np.linspace(0, 3, 60)

    def states(relay):
        return fj.simulate(wired({"p": plant, "r": relay}, "p > r", "r > p"), 3).sample(t)["p.x"]

    ideal = states(fj.Relay(sliding=True))
    for band in (0.05, 0.005):
        assert abs(states(fj.Relay(band, -band)) - ideal).max() <= 5 * band


def test_reset_takes_the_state_off_the_surface_and_it_comes_back():
    loop = relay_loop(
        lambda t, x, r: 0.5 - r, 0, reset=lambda t, x, u, p: x + 0.25, kick=fj.Schedule([1])
    )
    loop.connect("kick", "x.reset")
    arc = fj.simulate(loop, 2)
    assert arc.events["r"].t == approx([1, 1.5])
    at = arc.sample([0.5, 1.2, 1.8])
    assert at["x"][0] == approx([0, 0.15, 0])
    assert at["r"][0] == approx([0.5, 1, 0.5])


@pytest.mark.parametrize("exact", [True, False])
def test_step_in_the_load_moves_the_control_or_ends_the_slide(exact):
    blocks = {
        "load": fj.Replay([0, 1, 2, 3], [0.2, -0.7, 1.5, 0]),
        "net": fj.Sum(),
        "x": fj.Integrator(0),
        "r": fj.Relay(sliding=True),
    }
    loop = wired(blocks, "load > net.a", "r > net.b", "net > x", "x > r")
    arc = fj.simulate(loop, 4, exact=exact)
    assert arc.events["r"].t == approx([2, 3.5])
    at = arc.sample([0, 1, 2.5, 3.2, 4])
    assert at["r"][0] == approx([0.2, -0.7, 1, 1, 0])
    assert at["x"][0] == approx([0, 0, 0.25, 0.3, 0])
    assert abs(arc["r"]).max() <= 1


def test_holds_delays_and_guards_read_the_sliding_value():
    loop = pushed_off(
        clock=fj.Clock(0.2, 0.1),
        hold=fj.ZeroOrderHold(),
        late=fj.Delay(0.25),
        area=fj.Integrator(0),
        watch=fj.Crossing(lambda t, r: r - 0.8, +1),
    )
    loop.connect("r", "hold", "late", "watch")
    loop.connect("late", "area")
    loop.connect("clock", "hold.sample")
    arc = fj.simulate(loop, 1.25)
    assert arc.sample([0.2, 0.4, 0.6, 1.2])["hold"][0] == approx([1, 0.3, 0.5, 1])
    assert arc.sample([0.1, 0.5, 0.6, 1])["late"][0] == approx([0, 1, 0.35, 0.75])
    assert final(arc, "area") == approx([ARRIVAL + (1 - ARRIVAL**2) / 2])
    assert arc.events["watch"].t == approx([0.8])


def test_slide_follows_a_delayed_copy_of_its_own_value():
    # While it slides, r(t) = 0.4 + 0.7 r(t - 1): 0.4, 0.68, 0.876, and then 1.0132 is too much.
    flow = fj.Flow(lambda t, x, u, p: 0.4 + 0.7 * u[1] - u[0], x0=0, inputs=2)
    blocks = {"x": flow, "r": fj.Relay(sliding=True), "late": fj.Delay(1)}
    arc = fj.simulate(wired(blocks, "x > r", "r > x.u[0], late", "late > x.u[1]"), 4)
    assert arc.sample([0.5, 1.5, 2.5, 3.5])["r"][0] == approx([0.4, 0.68, 0.876, 1])
    assert final(arc, "x") == approx([0.0132])


@pytest.mark.parametrize(("rate", "passes"), [(1.9, True), (2.1, False)])
def test_monitor_judges_the_sliding_motion(rate, passes):
    loop = relay_loop(
        lambda t, x, r: [x[1], np.sin(t) - 3 * r[0]],
        [1, -1],
        lambda t, x: x[0] + x[1],
        V=fj.LyapunovMonitor(lambda t, x: x @ x, rate),
    )
    loop.connect("x", "V")
    assert fj.simulate(loop, 3).monitors["V"].ok == passes


def test_kept_signals_and_times_show_the_slide():
    t = np.linspace(0, 2, 21)
    arc = fj.simulate(pushed_off(), 2, keep=["r", "x"], t_eval=t)
    assert arc["x"][0] == approx(pushed_off_exactly(t), abs=1e-9)
    assert arc["r"][0] == approx(np.where(t < ARRIVAL, 1, np.minimum(t, 1)))
    kept = fj.simulate(pushed_off(), 2, keep="r")
    inside = (kept.t > 0.3) & (kept.t < 1)
    assert inside.any()
    assert kept["r"][0, inside] == approx(kept.t[inside])


@pytest.mark.parametrize("pause", [0.1, ARRIVAL, 0.6, 1, 1.5])
def test_run_is_saved_loaded_and_resumed_anywhere(pause, tmp_path):
    fj.simulate(pushed_off(), pause).save(tmp_path / "first.npz")
    first = fj.load(tmp_path / "first.npz")
    assert first["x"][0] == approx(pushed_off_exactly(first.t), abs=1e-9)
    rest = fj.simulate(pushed_off(), (pause, 2), resume=first)
    assert [*first.events["r"].t, *rest.events["r"].t] == approx([ARRIVAL, 1])
    assert rest["x"][0] == approx(pushed_off_exactly(rest.t), abs=1e-9)


@pytest.mark.parametrize(
    ("start", "unit", "size"),
    [(1e6, 1, 1), (-50, 1, 1), (0, 1e-9, 1), (0, 1e7, 1), (0, 1, 1e-7), (0, 1, 1e9)],
)
def test_shifting_and_scaling_change_nothing(start, unit, size):
    loop = relay_loop(
        lambda t, x, r: -2 * size / unit * r,
        size,
        lambda t, x: x - size * ((t - start) / unit) ** 2,
    )
    arc = fj.simulate(loop, (start, start + 2 * unit), atol=1e-10 * size)
    assert (arc.events["r"].t - start) / unit == approx([2**0.5 - 1, 1], abs=1e-7)
    assert final(arc, "x") / size == approx([3], abs=1e-7)


class Diode(fj.Block):
    """The current of an ideal diode: none below the drop, and at it whatever holds u there."""

    input_ports = ("u",)
    limits = (0, np.inf)

    def surface(self, u):
        return u - 0.5


def test_block_of_a_user_slides():
    blocks = {
        "source": fj.Signal(np.cos),
        "net": fj.Sum(),
        "voltage": fj.Integrator(0),
        "diode": Diode(),
    }
    arc = fj.simulate(
        wired(blocks, "source > net.a", "diode > net.b", "net > voltage", "voltage > diode"), 3
    )
    assert arc.events["diode"].t == approx([np.pi / 6, np.pi / 2])
    assert arc.sample(1)["diode"].item() == approx(np.cos(1))
    assert final(arc, "voltage") == approx([np.sin(3) - 0.5])


def test_block_of_a_user_may_hold_more_than_its_limits_and_shape_its_output():
    class Brake(fj.Block):
        input_ports = ("speed",)
        holds = (-2, 2)

        def surface(self, speed):
            return speed

        def output(self, t, x):
            return x * (1 + t)

    wheel = fj.Flow(lambda t, x, u, p: 3 * t - u, x0=0, inputs=1)
    arc = fj.simulate(wired({"x": wheel, "brake": Brake()}, "x > brake", "brake > x"), 3)
    assert arc.events["brake"].t == approx([2])
    assert final(arc, "x") == approx([4])


def test_surface_that_is_a_condition_is_refused():
    class Comparator(Diode):
        def surface(self, u):
            return u > 0

    with pytest.raises((fj.SimulationError, fj.WiringError), match=r"'r'.*not a condition"):
        fj.simulate(pushed_off(relay=Comparator()), 1)


def test_automaton_flows_in_the_mixture_of_two_modes():
    modes = {"up": lambda t, x, u, p: t + 1, "down": lambda t, x, u, p: t - 1}
    ways = [("up", "down", lambda t, x, u, p: x), ("down", "up", lambda t, x, u, p: -x)]
    arc = fj.simulate(fj.Automaton(modes, ways, x0=0.25, mode="down", sliding=True), 2)
    assert arc.events["x"].t == approx([ARRIVAL, 1])
    assert arc["x"][0] == approx(pushed_off_exactly(arc.t), abs=1e-9)
    assert [arc.sample(0.5)[f"x.{mode}"].item() for mode in modes] == approx([0.25, 0.75])


def test_automaton_with_hysteresis_does_not_slide():
    modes = {"up": lambda t, x, u, p: 1, "down": lambda t, x, u, p: -1}
    ways = [("up", "down", lambda t, x, u, p: x - 0.1), ("down", "up", lambda t, x, u, p: -x)]
    arc = fj.simulate(fj.Automaton(modes, ways, x0=0, sliding=True), 0.45)
    assert arc.events["x"].t == approx([0.1, 0.2, 0.3, 0.4])
    assert final(arc, "x") == approx([0.05])


@pytest.mark.parametrize("source", ["up", "down"])
def test_automaton_leaves_a_slide_by_a_transition_of_either_mode(source):
    modes = {"up": lambda t, x, u, p: [1, 2], "down": lambda t, x, u, p: [-3, 6], "done": None}
    ways = [
        ("up", "down", lambda t, x, u, p: x[0]),
        ("down", "up", lambda t, x, u, p: -x[0]),
        (source, "done", lambda t, x, u, p: x[1] - 5, lambda t, x, u, p: x + 1),
    ]
    arc = fj.simulate(fj.Automaton(modes, ways, x0=[-1, 0], sliding=True), 3)
    assert arc.events["x"].t == approx([1, 2])
    assert final(arc, "x") == approx([1, 6])
    assert final(arc, "x.done") == [1]


def hidden_switches():
    """Return diagrams that stall, with the block at fault."""
    friction = fj.Flow(lambda t, x, u, p: [x[1], -x[0] - 0.3 * np.sign(x[1])], x0=[2, 0])
    sign = relay_loop(lambda t, x, r: 1 - 2 * r, -1, relay=fj.Function(lambda t, x: np.sign(x)))

    def clamped(t, x, u, p):
        error = 0.9 - x[0]
        return [np.clip(error + x[1], -1, 1) - x[0], 0 if abs(error + x[1]) > 1 else 2 * error]

    return {"body": {"body": friction}, "r": sign, "loop": {"loop": fj.Flow(clamped, x0=[0, 0])}}


@pytest.mark.parametrize("culprit", ["body", "r", "loop"])
def test_hidden_switch_is_reported_within_20000_calls(culprit):
    calls = []

    def bystander(t, x, u, p):
        calls.append(t)
        return 0

    found = hidden_switches()[culprit]
    diagram = found if culprit == "r" else fj.Diagram(found)
    diagram.add("idle", fj.Flow(bystander, x0=0))
    with pytest.raises(
        fj.SimulationError, match=r"Relay\(sliding=True\), Friction or PID"
    ) as caught:
        fj.simulate(diagram, 20, islands=False, compile=False)
    assert caught.value.block == culprit
    assert 100 < len(calls) < 20_000
