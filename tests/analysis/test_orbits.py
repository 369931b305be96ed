"""Periodic orbits and their multipliers."""

import control as ct
import numpy as np
import pytest
from analysis.loops import ring, sampled
from scipy import integrate, optimize
from scipy.linalg import expm

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::flowjump.AnalysisWarning")


def impacting(rate, guard, reset, x0, direction=1):
    body = fj.Flow(lambda t, x, u, p: rate(t, x), x0=x0, reset=lambda t, x, u, p: reset(x))
    diagram = fj.Diagram({"body": body, "impact": fj.Crossing(guard, direction)})
    diagram.connect("body", "impact")
    diagram.connect("impact", "body.reset")
    return diagram


@pytest.mark.parametrize("speed", [3.0])
def test_rimless_wheel(speed):
    wheel = impacting(
        lambda t, x: [x[1], 9.81 * np.sin(x[0])],
        lambda t, x: x[0] - 0.08 - np.pi / 8,
        lambda x: [0.08 - np.pi / 8, np.cos(np.pi / 4) * x[1]],
        [0.08 - np.pi / 8, speed],
    )
    orbit = fj.periodic_orbit(wheel, "impact")
    assert orbit.period == pytest.approx(1.0345498, abs=1e-7)
    assert orbit.multipliers == pytest.approx([0.5], abs=1e-7)
    assert orbit.arc["body"][1, [0, -1]] == pytest.approx(1.0954628, abs=1e-7)
    assert np.ptp(orbit.arc.t) == pytest.approx(orbit.period)
    assert str(orbit) == "stable orbit of period 1.0345498; multipliers 0.5"


def test_simplest_walker_has_complex_multipliers():
    """The model of Garcia, Chatterjee, Ruina and Coleman (1998), on a slope of 0.009."""

    def rate(t, x):
        fall = np.sin(x[0] - 0.009)
        return [x[1], fall, x[3], fall + np.sin(x[2]) * (x[1] ** 2 - np.cos(x[0] - 0.009))]

    def strike(t, x):
        return min(x[2] - 2 * x[0], -x[0] - 0.05)

    def after(angle, speed):
        return [angle, speed, 2 * angle, (1 - np.cos(2 * angle)) * speed]

    def reset(x):
        return after(-x[0], np.cos(2 * x[0]) * x[1])

    def stride(z):
        strike.terminal, strike.direction = True, 1
        run = integrate.solve_ivp(
            rate, (0, 9), after(*z), "DOP853", events=strike, rtol=1e-12, atol=1e-12
        )
        return np.array(reset(run.y[:, -1])[:2])

    fixed = optimize.fsolve(lambda z: stride(z) - z, [0.2, -0.2])
    slopes = [(stride(fixed + d) - stride(fixed - d)) / 2e-6 for d in 1e-6 * np.eye(2)]
    orbit = fj.periodic_orbit(impacting(rate, strike, reset, after(0.2, -0.2)), "impact")
    assert orbit.stable
    assert orbit.multipliers[0].imag > 0.1
    assert orbit.multipliers == pytest.approx(
        [*np.sort(np.linalg.eigvals(slopes))[::-1], 0], abs=1e-5
    )
    assert orbit.arc["body"][:2, 0] == pytest.approx(fixed, abs=1e-8)


def test_unstable_orbit():
    # Each impact doubles the speed and takes 3 off, so a speed of 3 comes back.
    hopper = impacting(
        lambda t, x: [x[1], -2], lambda t, x: -x[0], lambda x: [0, -2 * x[1] - 3], [2, 0]
    )
    orbit = fj.periodic_orbit(hopper, "impact")
    assert (orbit.stable, orbit.period) == (False, pytest.approx(3))
    assert orbit.multipliers == pytest.approx([2])


def test_limit_cycle_of_a_smooth_flow():
    circle = impacting(
        lambda t, x: (1 - x @ x) * x / 10 + [-x[1], x[0]], lambda t, x: x[1], lambda x: x, [2, -1]
    )
    orbit = fj.periodic_orbit(circle, "impact", method="DOP853")
    assert orbit.period == pytest.approx(2 * np.pi)
    assert orbit.multipliers == pytest.approx([np.exp(-0.4 * np.pi)])


def test_relay_closes_after_two_events_and_not_after_one():
    loop = ring({"plant": ct.tf(1, [1, 1]), "relay": fj.Relay(0.5, -0.5, -1, 1)})
    orbit = fj.periodic_orbit(loop, "relay", events=2)
    assert (orbit.period, orbit.stable) == (pytest.approx(2 * np.log(3)), True)
    with pytest.raises(fj.ConvergenceError, match="change `events`"):
        fj.periodic_orbit(loop, "relay")


def test_orbit_through_a_timer():
    # It charges up to 1, and is then emptied by half after a wait of 0.3.
    tank = fj.Flow(lambda t, x, u, p: 2 - x, x0=0, reset=lambda t, x, u, p: x / 2)
    full = fj.Crossing(lambda t, x: x - 1, +1)
    diagram = fj.Diagram({"tank": tank, "full": full, "wait": fj.Timer(0.3, running=False)})
    for wire in [("tank", "full"), ("full", "wait.restart"), ("wait.event", "tank.reset")]:
        diagram.connect(*wire)
    orbit = fj.periodic_orbit(diagram, "full")
    assert orbit.period == pytest.approx(0.3 + np.log(1 + np.exp(-0.3) / 2))
    assert orbit.multipliers == pytest.approx(np.zeros(orbit.multipliers.size), abs=1e-6)


def test_forced_oscillator_with_a_clock_as_its_section():
    forced = fj.Flow(lambda t, x, u, p: [x[1], np.cos(2 * t) - x[0] - 0.1 * x[1]], x0=[0, 0])
    orbit = fj.periodic_orbit(fj.Diagram({"mass": forced, "clock": fj.Clock(np.pi)}), "clock")
    poles, phasor = np.roots([1, 0.1, 1]), 1 / (-3 + 0.2j)
    assert np.sort(orbit.multipliers) == pytest.approx(np.sort(np.exp(np.pi * poles)))
    assert orbit.arc["mass"][:, 0] == pytest.approx([phasor.real, (2j * phasor).real])
    with pytest.raises(fj.ConvergenceError, match="does not repeat"):
        fj.periodic_orbit(fj.Diagram({"mass": forced, "clock": fj.Clock(2)}), "clock")


@pytest.mark.parametrize("rest", [0, 1])
def test_orbit_that_rests_on_whole_numbers_has_its_multipliers(rest):
    def pumped(t, x, u, p):
        return [x[1], -(1 + 0.4 * np.cos(2 * t)) * np.sin(x[0] - rest), 0]

    # The third state is a mode, which has none.
    swing = fj.Diagram({"swing": fj.Flow(pumped, x0=[rest, 0, 1]), "clock": fj.Clock(np.pi)})
    orbit = fj.periodic_orbit(swing, "clock")
    mathieu = integrate.solve_ivp(
        lambda t, S: [S[2], S[3], *(-(1 + 0.4 * np.cos(2 * t)) * S[:2])],
        (0, np.pi),
        [1, 0, 0, 1],
        rtol=1e-11,
        atol=1e-11,
    )
    expected = np.linalg.eigvals(mathieu.y[:, -1].reshape(2, 2))
    assert np.sort(orbit.multipliers) == pytest.approx(np.sort(expected))
    assert orbit.stable is False

    doubling = fj.Map(lambda t, x, u, p: 2 * x - rest, x0=rest)
    ticking = fj.Diagram({"x": doubling, "clock": fj.Clock(1)})
    ticking.connect("clock", "x.sample")
    assert fj.periodic_orbit(ticking, "clock").multipliers == pytest.approx([2])


def test_search_starts_where_a_resumed_arc_ended():
    # Each tick halves x - 1 or x + 1, whichever is nearer: there are two orbits.
    snap = fj.Flow(lambda t, x, u, p: 0 * x, x0=0.5, reset=lambda t, x, u, p: (x + np.sign(x)) / 2)
    ticking = fj.Diagram({"x": snap, "clock": fj.Clock(0.3)})
    ticking.connect("clock", "x.reset")
    elsewhere = fj.simulate(ticking, 0.7, params={"x.x0": -3})
    orbit = fj.periodic_orbit(ticking, "clock", resume=elsewhere, params={})
    assert orbit.arc["x"][0, -1] == pytest.approx(-1)
    assert (orbit.period, *orbit.multipliers) == pytest.approx((0.3, 0.5))

    saw = impacting(lambda t, x: 2 - x, lambda t, x: x[0] - 1, lambda x: 0 * x, [0])
    orbit = fj.periodic_orbit(saw, "impact", resume=fj.simulate(saw, 5))
    assert orbit.period == pytest.approx(np.log(2))
    assert orbit.arc.t[0] > 5


def test_sampled_loop_has_the_multipliers_of_its_verdict():
    loop = sampled(1, x0=[1, 0], bias=fj.Function(lambda t, u: u + 1))
    expected = fj.stability(loop).multipliers
    assert fj.periodic_orbit(loop, "clock").multipliers == pytest.approx(expected)


def test_search_that_finds_none_says_where_it_got_to():
    dying = impacting(
        lambda t, x: [x[1], -2], lambda t, x: -x[0], lambda x: [0, -0.2 * x[1]], [2, 0]
    )
    with pytest.raises(fj.ConvergenceError, match="'impact'") as caught:
        fj.periodic_orbit(dying, "impact")
    assert caught.value.arc["body"][0].max() < 2
    silent = impacting(lambda t, x: 0, lambda t, x: x[0] - 3, lambda x: x, [1])
    with pytest.raises(fj.ConvergenceError, match="fires only 0 times"):
        fj.periodic_orbit(silent, "impact")
    with pytest.raises(fj.WiringError, match="Did you mean 'impact'"):
        fj.periodic_orbit(silent, "impakt")


@pytest.mark.parametrize(("section", "events"), [("pwm", 2), ("pwm/clock", 1)])
def test_steady_state_of_a_converter(section, events):
    a, b, period = np.array([[0, -1e3], [1e4, -2e3]]), np.array([12e3, 0]), 1e-4

    def duty(x):
        return 0.9 - 0.05 * x[0] - 0.06 * x[1]

    def cycle(x):
        on, rest = duty(x) * period, np.linalg.solve(a, -b)
        return expm(a * (period - on)) @ (rest + expm(a * on) @ (x - rest))

    fixed = optimize.fsolve(lambda x: cycle(x) - x, [1, 5], xtol=1e-13)
    slopes = [(cycle(fixed + d) - cycle(fixed - d)) / 2e-5 for d in 1e-5 * np.eye(2)]
    row = {"buck": ct.ss(a, b, np.eye(2), 0), "duty": fj.Function(lambda t, x: duty(x))}
    orbit = fj.periodic_orbit(ring(row | {"pwm": fj.PWM(period)}), section, events=events)
    assert orbit.period == period
    assert orbit.arc["buck"][:, 0] == pytest.approx(fixed)
    assert np.sort(orbit.multipliers) == pytest.approx(np.sort(np.linalg.eigvals(slopes)))


def test_stick_slip_forgets_its_past():
    # A mass on a spring, on a belt that moves at speed 1.
    mass = fj.Flow(lambda t, x, u, p: [x[1], -x[0] - u[0]], x0=[0, 0.5], inputs=1)
    slip = fj.Function(lambda t, x: x[1] - 1)
    loop = ring({"mass": mass, "slip": slip, "friction": fj.Friction(1, 2)})
    orbit = fj.periodic_orbit(loop, "friction", events=2, rtol=1e-8)
    assert orbit.period == pytest.approx(2 + 1.5 * np.pi)
    assert orbit.multipliers == pytest.approx([0], abs=1e-8)


def test_peak_current_control_is_unstable_beyond_half_duty():
    """The current rises at 1 from each tick up to 3, and then falls at 2."""
    coil = fj.Automaton(
        {"on": lambda t, x, u, p: 1.0, "off": lambda t, x, u, p: -2.0},
        [("on", "off", lambda t, x, u, p: x - 3), ("off", "on", lambda t, x, u, p: u - 0.5)],
        x0=2.4,
        inputs=1,
    )
    diagram = fj.Diagram({"coil": coil, "tick": fj.Pulse(1, 0.01)})
    diagram.connect("tick", "coil")
    orbit = fj.periodic_orbit(diagram, "coil", events=2)
    assert orbit.multipliers == pytest.approx([-2])
    assert orbit.arc["coil"].min() == pytest.approx(7 / 3)


def test_doubled_period_of_a_map():
    logistic = ring({"map": fj.Map(lambda t, x, u, p: 3.2 * x * (1 - x), 0.5)}, clock=fj.Clock(1))
    orbit = fj.periodic_orbit(logistic, "clock", events=2)
    assert orbit.multipliers == pytest.approx([4 + 2 * 3.2 - 3.2**2])


def test_packets_under_way_belong_to_the_orbit():
    loop = sampled(0.5, x0=[1, 0], net=fj.Channel(0.7))
    expected = fj.stability(loop).multipliers[:3]
    assert np.sort(fj.periodic_orbit(loop, "clock").multipliers[:3]) == pytest.approx(
        np.sort(expected)
    )
