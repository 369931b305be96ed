"""Loops with clocks and holds, against Colgate and Schenkel's condition and a fine time grid."""

from math import inf, pi

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from passivity_models import CASES, near, random_system, seeds, wired
from scipy.linalg import expm

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::flowjump.PassivityWarning")

s, T = ct.tf("s"), 1e-3
z = ct.tf([1, 0], 1, T)
DEVICE = ct.ss([[0, 1], [0, -20]], [[0], [10]], np.eye(2), 0)  # 0.1 v' = F - 2 v


def haptic(*path, device=DEVICE, sensed="device[0]"):
    """From the hand's force to its speed, with some blocks from the position back to a force."""
    loop = fj.Diagram({"sum": fj.Sum(hand=1, wall=-1), "device": device, "clock": fj.Clock(T)})
    for k, block in enumerate(path):
        loop.add(f"part{k}", block)
        loop.connect(sensed, f"part{k}.u")
        if isinstance(block, fj.ZeroOrderHold):
            loop.connect("clock", f"part{k}.sample")
        sensed = f"part{k}.y"
    loop.connect(sensed, "sum.wall")
    loop.connect("sum", "device.u")
    loop.expose_input("F", "sum.hand")
    loop.expose_output("v", "device[1]")
    return loop


def wall(K):
    return haptic(fj.ZeroOrderHold(), fj.Gain(K))


@pytest.mark.parametrize("K", [3999, 4000, 4001, 6000])
def test_virtual_wall_is_passive_up_to_twice_the_damping_over_the_period(K):
    report = fj.passivity_report(wall(K))
    assert report.ofp == near(2 - K * T / 2)
    assert report.passive == (report.ifp == 0) == (K <= 4000)
    assert report.violations == ([] if K <= 4000 else [(0, near(pi / T))])


def test_virtual_damper_is_active_near_the_nyquist_frequency():
    # The condition is b >= K T / 2 - B cos(w T).
    report = fj.passivity_report(haptic(1000 + 3 * (z - 1) / (T * z)))
    assert (report.ofp, report.frequency["ofp"]) == (near(1.5 - 3), near(pi / T))
    assert report.violations == [(near(2 * pi / 3 / T), near(pi / T))]
    assert report.curve("ofp", [2000, 3000]) == near(1.5 + 3 * np.cos([2, 3]))
    assert fj.is_passive(report.system, band=(0, 2000))


@pytest.mark.parametrize("delay", [0.4e-3, 1e-3, 2.5e-3])
@pytest.mark.parametrize("order", [1, -1])
def test_delay_beside_the_hold_adds_to_its_lag(delay, order):
    loop = haptic(*[fj.ZeroOrderHold(), fj.Gain(500), fj.Delay(delay)][::order])
    # At low frequencies the worst speed has one value before the force steps, and one after.
    lag, share = 0.5 + delay / T, delay / T % 1
    loss = (lag + np.sqrt(lag**2 + share * (1 - share))) / 2
    assert fj.ofp_index(loop) == near(2 - 500 * T * loss)


def test_slower_clock_behind_a_faster_one_sets_the_limit():
    assert fj.ofp_index(haptic(fj.ZeroOrderHold(), ct.tf(1000, 1, 3 * T))) == near(2 - 1.5)


def test_wall_in_other_coordinates_and_with_a_flexible_device():
    skewed = ct.similarity_transform(DEVICE, [[1e3, 0.3], [700, -2]])
    assert fj.ofp_index(haptic(fj.ZeroOrderHold(), fj.Gain(1000), device=skewed)) == near(1.5)
    # A lossless mass on a spring, hung from the handle, rings at 1e4 rad/s.
    A = [[0, 1, 0, 0], [0, -20, -1e7, 0], [0, 1, 0, -1], [0, 0, 1e8, 0]]
    device = ct.ss(A, [[0], [10], [0], [0]], np.eye(2, 4), 0)
    assert fj.ofp_index(haptic(fj.ZeroOrderHold(), fj.Gain(1000), device=device)) == near(1.5)


def test_speed_that_is_sampled_but_not_used_does_no_harm():
    mixing = np.array([[1, 0.3], [0.7, -2]])
    path = fj.Gain(mixing), fj.ZeroOrderHold(), fj.Gain([[1000, 0]] @ np.linalg.inv(mixing))
    assert fj.ofp_index(haptic(*path, sensed="device.y")) == near(1.5)


def test_fast_filter_before_the_hold_acts_as_a_short_delay():
    loop = haptic(1 / (1e-6 * s + 1), fj.ZeroOrderHold(), fj.Gain(1000))
    assert 2 - 1000 * (T / 2 + 2e-6) < fj.ofp_index(loop) < 2 - 1000 * (T / 2 + 1e-6)


def test_sampled_spring_by_itself():
    spring = wired(fj.Integrator(0), fj.ZeroOrderHold(), fj.Gain(1000), period=T)
    assert (fj.ifp_index(spring), fj.ofp_index(spring)) == (near(-0.5), -inf)
    assert fj.directional_index(spring, np.diag([0, 4])) == near(-0.125)


def test_sampling_without_a_filter_is_never_passive():
    speed = haptic(fj.ZeroOrderHold(), fj.Gain(0.5), sensed="device[1]")
    report = fj.passivity_report(speed)
    assert report.ofp == -inf < report.ifp < 0
    assert "samples its output" in report.reason["ofp"]
    report = fj.passivity_report(wired(fj.ZeroOrderHold(), 1 / (s + 1), period=T))
    assert report.ifp == report.ofp == -inf
    assert "no filter" in report.reason["ifp"]


def test_both_indices_and_the_others_of_a_sampled_loop():
    assert fj.is_passive(wall(1000), rho=1.5)
    assert fj.is_passive(wall(1000), -1e-3, 1.5)
    assert not fj.is_passive(wall(1000), -1e-3, 1.6)
    assert not fj.is_passive(wall(1000), 1e-3, 1)
    assert fj.relative_index(wall(1000)) == 1 < fj.relative_index(wall(6000))


@pytest.mark.parametrize("name", ["third order with feedthrough", "two channels, skew coupling"])
def test_hold_with_no_effect_changes_no_index(name):
    system, ifp, ofp = CASES[name]
    loop = around(fj.from_control(system), np.zeros((system.ninputs, 1)), 2.0, "plant.x[0]")
    assert (fj.ifp_index(loop), fj.ofp_index(loop)) == (near(ifp), near(ofp))


def around(plant, K, period, sensed="plant.x"):
    blocks = {"sum": fj.Sum(u=1, back=-1), "plant": plant, "hold": fj.ZeroOrderHold()}
    blocks |= {"gain": fj.Gain(K), "clock": fj.Clock(period)}
    loop = fj.Diagram(blocks, inputs={"u": "sum.u"}, outputs={"y": "plant.y"})
    for wire in ("sum", "plant.u"), (sensed, "hold.u"), ("hold", "gain"), ("gain", "sum.back"):
        loop.connect(*wire)
    loop.connect("clock", "hold.sample")
    return loop


def on_a_time_grid(plant, K, period, angle, steps):
    """The response from u, held over short steps, to the mean of y in each."""
    (A, B, C, D), n, h = ct.ssdata(plant), plant.nstates, period / steps
    whole = expm(h * np.block([[A, B, np.zeros((n, 1))], [np.zeros((1, n + 2))], [C, D, 0]]))
    x, ys = np.eye(n, n + steps), []
    for k in range(steps):
        u = np.eye(1, n + steps, n + k) - K @ np.eye(n, n + steps)
        x, _, y = np.vsplit(whole[:, :-1] @ np.vstack([x, u]), [n, n + 1])
        ys.append(y[0] / h)
    y = np.array(ys)
    return y[:, n:] + y[:, :n] @ np.linalg.solve(
        np.exp(1j * angle) * np.eye(n) - x[:, :n], x[:, n:]
    )


@settings(max_examples=2)
@given(seeds)
def test_indices_are_those_on_a_fine_time_grid(seed):
    plant = random_system(seed, states=3, channels=1)
    plant = ct.ss(plant.A - np.eye(3), plant.B, plant.C, 5)
    K = 0.3 * np.random.default_rng(seed).normal(size=(1, 3))
    report = fj.passivity_report(around(plant, K, 0.5))
    for name, power in ("ifp", 1), ("ofp", -1):

        def least(w, steps, power=power):
            G = np.linalg.matrix_power(on_a_time_grid(plant, K, 0.5, w * 0.5, steps), power)
            return np.linalg.eigvalsh(G + G.conj().T)[0] / 2

        index, at = getattr(report, name), report.frequency[name]
        assert index == near((4 * least(at, 64) - least(at, 32)) / 3, rel=1e-4)
        assert all(least(w, 32) > index - 1e-3 * abs(index) for w in np.linspace(0, 2 * pi, 12))


def test_mode_beyond_every_mesh_leaves_the_index_in_doubt():
    plant = ct.ss(1 + s / (s**2 + s + 4e4))
    with pytest.warns(fj.PassivityWarning, match="far faster than the clock"):
        assert fj.ifp_index(around(plant, np.zeros((1, 2)), 1.0)) == near(1)


def test_what_has_no_index_is_refused_by_name():
    with pytest.raises(fj.WiringError, match=r"'part2' delays a signal that flows.*pade"):
        fj.ifp_index(haptic(fj.ZeroOrderHold(), 1 / (s + 1), fj.Delay(0.1)))
    with pytest.raises(fj.WiringError, match="'part1' just as that is sampled"):
        fj.ifp_index(haptic(fj.ZeroOrderHold(), fj.Delay(T), fj.ZeroOrderHold()))
    with pytest.raises(fj.WiringError, match="'part1' is not linear") as caught:
        fj.ifp_index(haptic(fj.ZeroOrderHold(), fj.Saturation(-1, 1)))
    assert "holds_as_wires" not in str(caught.value)
    with pytest.raises(ValueError, match="no delays and no clocks"):
        fj.ifp_index(wall(1000), "lmi")
    with pytest.raises(ValueError, match="no matrix"):
        fj.passivity_report(wall(1000)).storage()
