"""Friction, Mass and the "zeno" transition."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import METHODS, final, wired
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import flowjump as fj

pytestmark = pytest.mark.usefixtures("both_modes")


def oscillator(friction, x0=(2, 0), linear=False):
    body = fj.Flow(lambda t, x, u, p: [x[1], -x[0] - u[0]], x0=x0, inputs=1)
    if linear:
        body = fj.from_control(ct.ss([[0, 1], [-1, 0]], [[0], [-1]], np.eye(2), 0), x0)
    return wired({"x": body, "f": friction}, "x[1] > f", "f > x")


def pushed(mass, force):
    source = fj.Signal(force) if callable(force) else fj.Constant(force)
    return wired({"m": mass, "force": source}, "force > m")


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize(("static", "swings", "place"), [(None, 3, -0.2), (0.9, 2, 0.8)])
def test_oscillator_comes_to_rest(static, swings, place, linear):
    arc = fj.simulate(oscillator(fj.Friction(0.3, static), linear=linear), 20)
    close = 1e-12 if linear else 1e-7
    assert arc.events["f"].t == approx(np.pi * np.arange(1, swings + 1), abs=close)
    assert final(arc, "x")[0] == approx(place, abs=close)
    assert final(arc, "f") == approx([-place], abs=close)
    assert (arc.sample([10, 15, 20])["x"] == [final(arc, "x")[:1], [0]]).all()


@pytest.mark.parametrize("method", METHODS[2:])
def test_every_method_finds_the_rest(method):
    arc = fj.simulate(oscillator(fj.Friction(0.3), (1, 0)), 9, method=method, rtol=1e-6)
    assert arc.events["f"].t == approx([np.pi, 2 * np.pi], abs=1e-4)
    assert final(arc, "x") == approx([-0.2, 0], abs=1e-4)


def chain(stiffness, force, static, x0):
    """Return bodies of unit mass, held by springs, each with friction on the ground."""
    n = len(stiffness)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-stiffness, np.zeros((n, n))]])
    bodies = fj.from_control(ct.ss(A, -np.eye(2 * n, n, -n), np.eye(2 * n), 0), x0)
    return wired({"x": bodies, "f": fj.Friction(force, static)}, f"x[{n}:] > f", "f > x")


def springs(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def chain_by_hand(K, force, static, x, end):
    n, t, events = len(K), 0.0, []
    sides = np.where(abs(K @ x[:n]) > static, -np.sign(K @ x[:n]), 0)

    def rate(t, x):
        return np.append(x[n:], abs(sides) * (-K @ x[:n] - sides * force))

    def change(k):
        def event(t, x):
            return sides[k] * x[n + k] if sides[k] else static[k] - abs(K[k] @ x[:n])

        event.terminal, event.direction = True, -1
        return event

    while True:
        options = {"rtol": 1e-12, "atol": 1e-13, "max_step": 0.1, "first_step": 1e-4}
        flow = solve_ivp(rate, (t, end), x, "DOP853", events=[*map(change, range(n))], **options)
        t, x = flow.t[-1], flow.y[:, -1]
        if t == end:
            return np.array(events), x
        k = next(k for k in range(n) if flow.t_events[k].size)
        pull, x[n + k] = -K[k] @ x[:n], 0
        sides[k] = 0 if sides[k] and abs(pull) <= static[k] else np.sign(pull)
        events.append((t, k))


@pytest.mark.parametrize("exact", [True, False])
def test_some_bodies_stick_while_others_slip(exact):
    force, x0 = np.array([0.1, 0.45, 0.2]), np.array([2.1, 0.9, 0, 0, 0, 0])
    events, end = chain_by_hand(springs(3), force, 1.5 * force, x0, 15)
    arc = fj.simulate(chain(springs(3), force, 1.5 * force, x0), 15, exact=exact)
    close = 1e-9 if exact else 1e-6
    assert len(events) > 10
    assert arc.events["f"].t == approx(events[:, 0], abs=close)
    assert list(arc.events["f"].index) == list(events[:, 1])
    assert final(arc, "x") == approx(end, abs=close)


@settings(max_examples=10)
@given(st.integers(1, 3), st.floats(0, 1), st.floats(1, 2), st.data())
def test_friction_never_adds_energy(n, force, excess, data):
    x0 = data.draw(st.lists(st.floats(-2, 2), min_size=2 * n, max_size=2 * n))
    arc = fj.simulate(chain(springs(n), force, excess * force, x0), 8)
    q, v = np.split(arc["x"], 2)
    energy = (q * (springs(n) @ q) + v**2).sum(axis=0) / 2
    assert arc.status == "completed"
    assert np.diff(energy).max() <= 1e-11
    assert (arc["f"] * v).min() >= -1e-11
    assert abs(arc["f"]).max() <= excess * force + 1e-11


def clutch(load, torque, x0):
    """Two unit inertias, of which the first is driven."""
    blocks = {
        "x": fj.Flow(lambda t, x, u, p: [torque - u[0], u[0]], x0=x0, inputs=1),
        "slip": fj.Gain([[1, -1]]),
        "load": load,
        "f": fj.Friction(1, loaded=True),
    }
    return wired(blocks, "x > slip", "slip > f.u", "load > f.load", "f > x")


def test_clutch_locks_and_opens_with_its_load():
    arc = fj.simulate(clutch(fj.Signal(lambda t: 2 * np.sin(t)), 1, [1, 0]), 5)
    locks = brentq(lambda t: 1 + t - 4 * (1 - np.cos(t)), 0.5, 2)
    slips = np.pi - np.arcsin(0.25)
    driven = (1 + slips) / 2 + 2 * (np.cos(slips) + 1)
    assert arc.events["f"].t == approx([locks, slips], abs=1e-7)
    assert arc.sample([2, 4])["f"][0] == approx([0.5, 0])
    assert final(arc, "x") == approx([6 - driven, driven], abs=1e-6)


@pytest.mark.parametrize(
    ("load", "torque", "speeds"),
    [
        (fj.Constant(0), 1, [3, 0]),
        (fj.Constant(0), 0, [0, 0]),
        (fj.Step(1, 2, 0), 1, [2.5, 0.5]),
        (fj.Step(1, 0, 2), 1, [1.5, 1.5]),
        (fj.Step(1, 0, 2), 0, [0, 0]),
        (fj.Signal(lambda t: 1 - t), 0, [0, 0]),
        (fj.Signal(lambda t: t), 1, [1.5, 1.5]),
    ],
)
def test_clutch_without_load_carries_nothing(load, torque, speeds):
    arc = fj.simulate(clutch(load, torque, [0, 0]), 3)
    assert arc.status == "completed"
    assert final(arc, "x") == approx(speeds, abs=1e-7)


def test_weaker_of_two_clutches_in_a_row_slips_first():
    slips = np.array([[1.0, -1, 0], [0, 1, -1]])
    shafts = fj.Flow(lambda t, x, u, p: [t, 0, 0] - slips.T @ u, x0=[0, 0, 0], inputs=2)
    blocks = {"x": shafts, "slip": fj.Gain(slips), "f": fj.Friction([3, 1])}
    arc = fj.simulate(wired(blocks, "x > slip", "slip > f", "f > x"), 6)
    # Locked, they carry 2 t / 3 and t / 3. Once the second slips, the first carries (t + 1) / 2.
    assert arc.events["f"].t == approx([3, 5])
    assert list(arc.events["f"].index) == [1, 0]
    assert final(arc, "x") == approx([7, 6.5, 4.5])


@pytest.mark.parametrize(("floor", "close"), [(0, 1e-6), (1, 1e-5), (-1000, 1e-3)])
def test_mass_rests_after_endless_bounces_and_lifts_off(floor, close):
    ball = fj.Mass(1, [10 + floor, 15], lower=floor, restitution=0.8)
    arc = fj.simulate(pushed(ball, lambda t: -9.81 + 10 * max(t - 21, 0)), 25)
    assert arc.events["m"].t[-2:] == approx([20.357637, 21.981], abs=close)
    assert final(arc, "m")[0] - floor == approx(10 * 3.019**3 / 6)
    assert arc["m"][0].min() >= floor - 1e-11


@pytest.mark.parametrize("method", METHODS[2:])
def test_mass_comes_to_rest_with_every_method(method):
    ball = fj.Mass(2, 5, lower=0, restitution=0.5)
    arc = fj.simulate(pushed(ball, -20), 4, method=method)
    assert arc.status == "completed"
    assert arc.events["m"].t[-1] == approx(3, abs=1e-3)
    assert list(final(arc, "m")) == [0, 0]


@pytest.mark.parametrize("restitution", [0, 1e-6, 0.97])
@pytest.mark.parametrize("ceiling", [0, 0.3])
def test_mass_rests_on_an_upper_stop(restitution, ceiling):
    rest = (1 + restitution) / (1 - restitution)
    ball = fj.Mass(1, ceiling - 1, upper=ceiling, restitution=restitution)
    arc = fj.simulate(pushed(ball, 2), rest + 1)
    assert arc.events["m"].t[-1] == approx(rest, rel=1e-5)
    assert list(final(arc, "m")) == [ceiling, 0]


def test_elastic_mass_bounces_between_two_stops_for_ever():
    arc = fj.simulate(pushed(fj.Mass(1, [2, 1], lower=1, upper=3, restitution=1), 0), 10)
    assert arc.events["m"].t == approx([1, 3, 5, 7, 9])
    assert final(arc, "m") == approx([2, -1])


def test_mass_goes_from_rest_on_one_stop_to_rest_on_the_other():
    mass = fj.Mass(1, 1, lower=1, upper=2, restitution=0.5)
    arc = fj.simulate(
        wired({"m": mass, "force": fj.Pulse(10, 5, offset=1, low=-2, high=2)}, "force > m"), 10
    )
    at = arc.sample([0.5, 1.5, 2.5, 4.01, 6.5, 9.01])
    assert approx(np.array([[1, 0], [1.25, 1], [1.75, 0], [2, 0], [1.75, -1], [1, 0]])) == at["m"].T


def test_mass_with_friction_bounces_to_rest_and_needs_the_static_force_to_lift():
    mass = fj.Mass(1, 1, lower=0, restitution=0.5, friction=1, static=1.5)
    arc = fj.simulate(pushed(mass, lambda t: -3 + max(t - 4, 0)), 9.5)
    # It falls with 2 and rises against 4, so each impact has 0.5 sqrt(1 / 2) of the last speed.
    rest = 1 + (1 / 4 + 0.5**0.5 / 2) / (1 - 0.5**1.5)
    assert arc.events["m"].t[arc.events["m"].t < 4][-1] == approx(rest, abs=1e-6)
    assert arc.sample([3, 8.49])["m"] == approx(0, abs=1e-15)
    assert final(arc, "m") == approx([1 / 4 + 1 / 6, 1])


def test_mass_sticks_between_its_stops():
    mass = fj.Mass(2, [0, 3], lower=-1, upper=2.5, restitution=0.5, friction=2)
    arc = fj.simulate(pushed(mass, 0.5), 9)
    assert final(arc, "m") == approx([2.5 - 0.25 * (9 - 1.5 * 2.5) / 2.5, 0])


@pytest.mark.parametrize("speed", [0, -1, 1])
def test_mass_may_start_on_a_stop(speed):
    arc = fj.simulate(pushed(fj.Mass(1, [3, speed], lower=3, restitution=0.5), 2), 1)
    rebound = max(speed, -0.5 * speed)
    assert final(arc, "m") == approx([4 + rebound, 2 + rebound])


def test_mass_is_resumed_among_its_last_bounces_and_at_rest():
    model, arc = (
        pushed(fj.Mass(1, 5, lower=0, restitution=0.5), lambda t: -10 + 10 * max(t - 4, 0)),
        None,
    )
    for span in [(0, 2.9999), (2.9999, 3), (3, 3.5), (3.5, 6)]:
        arc = fj.simulate(model, span, resume=arc)
    assert final(arc, "m") == approx([10 / 6, 5])


def test_masses_of_a_bank_come_to_rest_at_one_time():
    balls = fj.Bank([fj.Mass(1, 5, lower=0, restitution=0.5) for _ in range(3)])
    arc = fj.simulate(pushed(balls, [-10, -10, -2.5]), 7)
    assert arc.status == "completed"
    assert not final(arc, "m").any()


def resting_ball(floor=0, restitution=0.5, way_out="zeno"):
    def hits(t, x, u, p):
        return [floor - x[0], -x[1]]

    return fj.Automaton(
        {"fly": lambda t, x, u, p: [x[1], -10], "rest": None},
        [
            ("fly", "fly", hits, lambda t, x, u, p: [floor, -restitution * x[1]]),
            ("fly", "rest", way_out, lambda t, x, u, p: [floor, 0]),
        ],
        x0=[5 + floor, 0],
    )


@pytest.mark.parametrize(
    ("floor", "restitution", "start"),
    [
        (0, 0.5, 0),
        (1, 0.5, 0),
        (0, 0.5, 1e5),
        (0, 0.8, 0),
        (2, 1e-3, 0),
        (1, 0, 0),
        (7, 0.5, 0),
    ],
)
def test_zeno_transition_lets_the_run_go_on(floor, restitution, start):
    rest = (1 + restitution) / (1 - restitution)
    arc = fj.simulate(resting_ball(floor, restitution), (start, start + rest + 2))
    assert arc.status == "completed"
    assert arc.events["x"].of(1).t - start == approx([rest], abs=1e-5 if floor or start else 1e-8)
    assert list(final(arc, "x")) == [floor, 0]
    assert final(arc, "x.rest") == [1]


def test_zeno_transition_does_not_hide_another_block_s_accumulation():
    other = resting_ball(restitution=0.6, way_out=lambda t, x, u, p: -1)
    with pytest.warns(fj.ZenoWarning, match="'other"):
        arc = fj.simulate(fj.Diagram({"ball": resting_ball(), "other": other}), 9)
    assert arc.zeno_time == approx(4)
    assert final(arc, "ball.rest") == [1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fj.Friction(0.3, 0.2), r"Friction: static = 0.2 is below .* 0.3"),
        (lambda: fj.Friction(-1), r"Friction: .* not -1"),
        (lambda: fj.Friction([1, 2], [1, 2, 3]), r"Friction"),
        (lambda: fj.Mass(0), r"Mass: mass .*0"),
        (lambda: fj.Mass(1, lower=1, upper=-1), r"Mass: lower = 1 .* upper = -1"),
        (lambda: fj.Mass(1, [-2, 0], lower=0), r"Mass: x0 .* -2, outside"),
        (lambda: fj.Mass(1, [0, 0, 0]), r"Mass: x0"),
        (lambda: fj.Mass(1, restitution=1.5), r"Mass: restitution .* 1.5"),
        (lambda: fj.Mass(1, friction=2, static=1), r"Mass: static = 1 is below .* 2"),
        (lambda: fj.Relay(1, 0, sliding=True), r"Relay: .* on = 1 and off = 0"),
    ],
)
def test_bad_arguments_name_the_block_and_the_value(make, words):
    with pytest.raises(ValueError, match=words):
        make()
