import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optimization.online_examples import WAVE, chasing, gradient, value
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import iv

import flowjump as fj
from flowjump.systems.optimization.online.balls import least_in_ball

# Its minimizer leaves the unit ball, so that the projections act.
ORBIT = chasing(lambda t: np.array([1.5 * np.cos(t), 0.3 + np.sin(2 * t)]), np.diag([1.0, 2.0]))
START = np.array([0.2, -0.4])


def iterates(diagram, count):
    return fj.simulate(diagram, 0.1 * count).sample(0.1 * np.arange(count + 1))["x"].T


def plain(f, x0, count, update):
    xs, gs = [np.array(x0, dtype=float, ndmin=1)], []
    for k in range(count):
        gs.append(f.gradient(0.1 * k, xs[-1]))
        xs.append(update(np.array(xs), np.array(gs)))
    return np.array(xs)


def least_in_unit_ball(cost):
    inside = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    return minimize(cost, [0, 0], method="SLSQP", jac="3-point", constraints=inside, tol=1e-14).x


@pytest.mark.parametrize(
    ("gain", "decay"),
    [(2, lambda t: np.exp(-2 * t)), (lambda t: 2 / (t + 1), lambda t: (t + 1) ** -2)],
)
def test_gradient_flows_follow_their_closed_forms(gain, decay):
    arc = fj.simulate(fj.gradient_flow(chasing(lambda t: 1, np.eye(1)), 3, gain=gain), 5)
    assert arc["x"][0] == pytest.approx(1 + 2 * decay(arc.t), abs=1e-7)


@pytest.mark.parametrize("step", [lambda k: 0.67 / np.sqrt(k + 1), lambda k: 1 / (k + 1), 0.8])
def test_online_gradient_descent_equals_a_plain_loop(step):
    def update(xs, gs):
        x = xs[-1] - (step(len(gs) - 1) if callable(step) else step) * gs[-1]
        return x / max(1, np.linalg.norm(x))

    method = fj.online_gradient_descent(ORBIT, START, period=0.1, step=step, radius=1)
    assert iterates(method, 60) == pytest.approx(plain(ORBIT, START, 60, update), abs=1e-12)


def test_adagrad_waits_while_the_gradient_is_zero():
    def update(xs, gs):
        return np.clip(xs[-1] - 2 * gs[-1] / (np.linalg.norm(gs) or 1), -1, 1)

    method = fj.adagrad(WAVE, 0, period=0.1, eta=2, radius=1)
    assert iterates(method, 60) == pytest.approx(plain(WAVE, 0, 60, update), abs=1e-10)


def test_adagrad_projects_in_its_own_norm():
    def update(xs, gs):
        s = np.linalg.norm(gs, axis=0)
        free = xs[-1] - 0.5 * gs[-1] / s
        return least_in_unit_ball(lambda x: s @ (x - free) ** 2)

    method = fj.adagrad(ORBIT, START, period=0.1, eta=0.5, radius=1)
    assert iterates(method, 20) == pytest.approx(plain(ORBIT, START, 20, update), abs=1e-6)


def test_the_online_newton_step_equals_a_plain_loop():
    def update(xs, gs):
        A = np.eye(2) / (0.4 * 2) ** 2 + gs.T @ gs
        free = xs[-1] - np.linalg.solve(A, gs[-1]) / 0.4
        return least_in_unit_ball(lambda x: (x - free) @ A @ (x - free))

    method = fj.online_newton_step(ORBIT, START, period=0.1, beta=0.4, radius=1)
    assert iterates(method, 20) == pytest.approx(plain(ORBIT, START, 20, update), abs=1e-6)


def test_the_approximate_leader_minimizes_the_sum_of_its_models():
    def update(xs, gs):
        def models(x):
            s = (gs * (x - xs)).sum(axis=1)
            return (s + 0.2 * s**2 / 2).sum()

        return least_in_unit_ball(models)

    method = fj.follow_approximate_leader(ORBIT, START, period=0.1, beta=0.2, radius=1)
    assert iterates(method, 20) == pytest.approx(plain(ORBIT, START, 20, update), abs=1e-5)


def test_exponential_weights_take_the_weighted_mean_of_an_interval():
    def weight(x):
        return np.exp(-0.3 * value(0.1 * np.arange(30), x).sum())

    mean = quad(lambda x: x * weight(x), -1, 1)[0] / quad(weight, -1, 1)[0]
    method = fj.exponential_weights(WAVE, 0, period=0.1, alpha=0.3, radius=1)
    assert iterates(method, 30)[-1] == pytest.approx([mean], abs=1e-10)


def test_exponential_weights_approximate_the_mean_of_a_disc():
    slope = fj.Objective(lambda x: x[0], lambda x: [1, 0])
    method = fj.exponential_weights(slope, [0, 0], period=0.1, alpha=1, radius=1, points=2000)
    assert iterates(method, 3)[-1] == pytest.approx([-iv(2, 3) / iv(1, 3), 0], abs=5e-3)


def test_exponential_weights_warn_when_their_points_are_too_few():
    method = fj.exponential_weights(WAVE, 0, period=0.1, alpha=100, radius=1, points=9)
    with pytest.warns(UserWarning, match="Raise points"):
        fj.simulate(method, 1)


@given(seed=st.integers(0, 10**6), rank=st.integers(1, 3), radius=st.floats(0.01, 100))
def test_the_least_point_of_a_ball_meets_the_optimality_condition(seed, rank, radius):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, rank))
    Q, b = root @ root.T, root @ rng.normal(size=rank)
    x = least_in_ball(Q, b, radius)
    downhill = b - Q @ x
    assert np.linalg.norm(x) <= radius * (1 + 1e-12)
    assert downhill @ x == pytest.approx(radius * np.linalg.norm(downhill), abs=1e-8)


def test_mistakes_are_named():
    wrong = fj.TimeVaryingObjective(value, lambda t, x: 2 * gradient(t, x))
    for f, changes, message in [
        (wrong, {}, "gradient is wrong"),
        (WAVE, {"x0": 2}, "outside the ball"),
        (WAVE, {"period": 0}, "period must be above 0"),
        (WAVE, {"step": -1}, "step must be above 0"),
        (value, {}, "must be a flowjump.TimeVaryingObjective"),
    ]:
        arguments = {"x0": 0, "period": 0.1, "step": 0.1, "radius": 1} | changes
        with pytest.raises((ValueError, TypeError), match=message):
            fj.online_gradient_descent(f, **arguments)
    unchecked = fj.online_gradient_descent(wrong, 0.5, period=0.1, step=0.1, check=False)
    assert iterates(unchecked, 1)[-1] == pytest.approx([0.3])
