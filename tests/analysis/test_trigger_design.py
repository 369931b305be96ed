import math

import control as ct
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from models import wired
from scipy.linalg import expm
from scipy.optimize import brentq

import flowjump as fj

A, B, K = np.array([[0, 1], [-2, 3]]), np.array([[0], [1]]), np.array([[-1, 4]])
Q = [[0.5, 0.25], [0.25, 1.5]]
CIRCLE = np.array([f(np.linspace(0, np.pi, 20001)) for f in (np.cos, np.sin)])


def random_loop(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5), rng.integers(1, 3)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    K = ct.lqr(A, B, np.eye(n), np.eye(m))[0]
    rate = -2 * np.linalg.eigvals(A - B @ K).real.max() * rng.uniform(0.1, 0.9)
    return A, B, K, rate, rng.normal(size=n)


def test_scalar_loop_has_a_closed_form():
    # x' = -2 held: V' = -4 (1 - sigma) V at worst, and e / x = 2 t / (1 - 2 t).
    design = fj.design_trigger((0, 1), 2, rate=1)
    assert design.sigma == pytest.approx(0.75)
    assert design.minimum_gap == pytest.approx(0.75 / 1.75 / 2)


@pytest.mark.parametrize("rate", [0, 0.03, 0.4])
def test_sigma_is_that_of_the_worst_state(rate):
    design = fj.design_trigger(ct.ss(A, B, np.eye(2), 0), K, rate, Q=Q)
    P = design.P
    assert P.ravel() == pytest.approx([1, 0.25, 0.25, 1])
    slack = (CIRCLE * ((Q - rate * P) @ CIRCLE)).sum(axis=0)
    harm = 2 * np.linalg.norm((P @ B @ K).T @ CIRCLE, axis=0)
    assert design.sigma == pytest.approx(1 / (harm / slack).max(), rel=1e-6)


@given(st.integers(0, 10**6))
@example(18)  # Barely controllable, so the gain is in the thousands.
def test_best_sigma_meets_the_small_gain_limit(seed):
    A, B, K, rate, _ = random_loop(seed)
    identity = np.eye(len(A))
    s = 1j * np.r_[0, np.logspace(-3, 2, 5000)][:, None, None]
    response = np.linalg.inv((s - rate / 2) * identity - A + B @ K) @ B @ K
    peak = np.linalg.norm(response, 2, axis=(1, 2)).max()
    assert fj.design_trigger((A, B), K, rate).sigma == pytest.approx(1 / peak, rel=1e-4)


@pytest.mark.parametrize("sigma", [0.01, 0.05, 0.5])
def test_minimum_gap_is_that_of_the_worst_state(sigma):
    def excess(t):
        x = expm(t * np.block([[A, -B @ K], [np.zeros((2, 4))]]))[:2] @ np.vstack([CIRCLE] * 2)
        return (np.linalg.norm(CIRCLE - x, axis=0) / np.linalg.norm(x, axis=0)).max() - sigma

    assert fj.minimum_gap((A, B), K, sigma) == pytest.approx(brentq(excess, 0, 0.5), rel=1e-6)


def closed(A, B, K, x0, trigger):
    """Return a loop that stops after 20 events, or before its state sinks below the tolerance."""
    plant = fj.from_control(ct.ss(A, B, np.eye(len(A)), 0), x0)
    done = fj.Trigger(lambda t, u: [u[0] - 19.5, 1e-6 - np.linalg.norm(u[1:]) / np.linalg.norm(x0)])
    loop = wired(
        {"plant": plant, "hold": fj.ZeroOrderHold(), "gain": fj.Gain(-K), "trigger": trigger}
        | {"count": fj.Counter(), "done": done, "stop": fj.Stop()},
        *["plant > hold", "hold > gain", "gain > plant", "trigger > hold.sample, count"],
        "done > stop",
    )
    loop.connect(["count", "hold"], "done")
    loop.solver = {"rtol": 1e-10, "atol": 1e-30}
    return loop


def least_gap(arc):
    assert arc.status == "stopped"
    return np.diff([0, *arc.events["trigger"].t]).min()


@given(st.integers(0, 10**6))
@example(828130)  # One gap shrinks the state 50,000-fold.
def test_simulated_loops_keep_both_guarantees(seed):
    A, B, K, rate, x0 = random_loop(seed)
    design = fj.design_trigger((A, B), K, rate)
    loop = closed(A, B, K, x0, fj.RelativeTrigger(design.sigma))
    loop.add("V", fj.LyapunovMonitor(lambda t, x: x @ design.P @ x, rate))
    loop.connect("plant", "trigger.signal", "V")
    loop.connect("hold", "trigger.held")
    arc = fj.simulate(loop, np.inf)
    assert least_gap(arc) >= design.minimum_gap * (1 - 1e-9)
    assert arc.monitors["V"].ok


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 10]))
def test_dynamic_trigger_keeps_the_gap_and_the_envelope(seed, theta):
    A, B, K, rate, x0 = random_loop(seed)
    design = fj.design_trigger((A, B), K, rate)

    def margin(t, u):
        x, held = u.reshape(2, -1).tolist()
        return (design.sigma * math.hypot(*x)) ** 2 - math.dist(held, x) ** 2

    loop = closed(A, B, K, x0, fj.DynamicTrigger(margin, decay=rate, theta=theta))
    loop.connect(["plant", "hold"], "trigger")
    arc = fj.simulate(loop, np.inf, method="DOP853")
    values = (arc["plant"] * (design.P @ arc["plant"])).sum(axis=0)
    assert least_gap(arc) >= design.minimum_gap * (1 - 1e-6)
    assert (values <= values[0] * np.exp(-rate * arc.t) * (1 + 1e-6)).all()


@pytest.mark.parametrize("speed", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(speed):
    design = fj.design_trigger((A, B), K, 0.3)
    scaled = fj.design_trigger((speed * A, speed * B.ravel()), K.ravel(), 0.3 * speed)
    assert scaled.sigma == pytest.approx(design.sigma, rel=1e-5)
    assert scaled.minimum_gap * speed == pytest.approx(design.minimum_gap, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": -K}, "Pass -gain"),
        ({"gain": [1, 2, 3]}, "shapes"),
        ({"rate": 1.5}, "only at rate 1[.]"),
        ({"rate": 0.9, "Q": Q}, "leave Q out"),
        ({"Q": [[1, 2], [2, 1]]}, "positive definite"),
        ({"plant": ct.ss(A, B, np.eye(2), 0, 0.1)}, "continuous"),
        ({"plant": ct.tf(1, [1, 1])}, "StateSpace"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fj.design_trigger(**{"plant": (A, B), "gain": K, "rate": 0.1} | changes)
