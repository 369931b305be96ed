from dataclasses import replace

import numpy as np
import pytest
from convex_problems import at_updates, diagonal, logistic, random_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import huber

import flowjump as fj


def nesterov_gradients(objective, x0):
    ratio = np.sqrt(objective.mu / objective.L)
    x, y, count = x0, x0, 1
    while np.linalg.norm(g := objective.gradient(y)) >= 1e-6:
        x, last = y - g / objective.L, x
        y, count = x + (1 - ratio) / (1 + ratio) * (x - last), count + 1
    return count


def solve(objective, x0, **options):
    return fj.simulate(fj.adaptive_accelerated(objective, x0, **options), np.inf)


@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6])
@pytest.mark.parametrize(("spacing", "size"), [(np.linspace, 2), (np.geomspace, 30)])
def test_takes_at_most_a_fifth_more_gradients_than_nesterov(condition, spacing, size):
    center, x0 = np.random.default_rng(0).standard_normal((2, size))
    objective, calls = diagonal(spacing(1, condition, size), center), []
    counted = replace(objective, gradient=lambda x: calls.append(1) or objective.gradient(x))
    arc = solve(counted, x0)
    assert np.linalg.norm(objective.gradient(arc["x"][:, -1])) < 1e-6
    assert len(calls) <= 1.2 * nesterov_gradients(objective, x0)
    assert len(calls) <= 20 * np.sqrt(condition)


@given(st.integers(0, 10**6), st.sampled_from([1e2, 1e3]))
def test_count_holds_on_random_rotated_quadratics(seed, condition):
    rng = np.random.default_rng(seed)
    size = rng.integers(4, 30)
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
    A = turn * condition ** np.array([0, 1, *rng.uniform(size=size - 2)]) @ turn.T
    b, x0 = 10 * rng.standard_normal((2, size))
    objective = fj.Objective(
        lambda x: x @ A @ x / 2 - b @ x, lambda x: A @ x - b, mu=1, L=condition
    )
    assert len(solve(objective, x0).events["trigger"]) <= 1.2 * nesterov_gradients(objective, x0)


@given(st.integers(0, 10**6), st.sampled_from([2, 30, 3000]))
def test_certificate_bounds_the_true_gap_and_keeps_nesterovs_rate(seed, condition):
    objective, best, x0 = random_problem(seed, condition)
    arc = solve(objective, x0)
    V, points = at_updates(arc, "V")[:, 0], at_updates(arc, "x")
    promise = V[0] * (1 - np.sqrt(objective.mu / objective.L)) ** np.arange(V.size)
    assert (V / promise).max() <= 1 + 1e-6
    reached = [objective.value(x - objective.gradient(x) / objective.L) for x in points]
    assert (np.minimum.accumulate(reached) - objective.value(best) <= V + 1e-13).all()
    assert np.diff(arc.events["trigger"].t).min() >= (1 - 1e-9) / np.sqrt(objective.L)
    assert arc.monitors["V"].ok
    assert np.linalg.norm(points[-1] - best) < 1e-6 / objective.mu


def test_steps_grow_when_l_is_pessimistic():
    objective, x0 = replace(diagonal(np.linspace(1, 100, 20)), L=1e4), np.ones(20)
    assert len(solve(objective, x0).events["trigger"]) < nesterov_gradients(objective, x0) / 2


@pytest.mark.parametrize("offset", [1e6, 1e20])
def test_values_that_are_lost_in_rounding_do_no_harm(offset):
    objective, x0 = diagonal(np.linspace(1, 1e3, 20), 2, offset), np.zeros(20)
    assert len(solve(objective, x0).events["trigger"]) < nesterov_gradients(objective, x0)


def test_trivial_problems_end_at_once():
    assert len(solve(diagonal([1, 9]), [0, 0]).events["trigger"]) == 1
    assert at_updates(solve(diagonal([2, 2]), [1, 3]), "x")[1:] == pytest.approx(np.zeros((1, 2)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gradient": lambda x: x}, "gradient is wrong"),
        ({"mu": 3}, "mu = 3 is too large"),
        ({"L": 60}, "L = 60 (is )?too small"),
    ],
)
def test_false_claims_are_named(changes, message):
    with pytest.raises(fj.SimulationError, match=message):
        solve(replace(diagonal(np.linspace(1, 100, 10)), **changes), np.ones(10))


def test_tolerance_below_rounding_ends_the_run():
    objective = fj.Objective(lambda x: np.sum(x**2 / 2 - x), lambda x: x - 1 + 1e-20, mu=0.5, L=2)
    with pytest.raises(fj.SimulationError, match="Raise tol"):
        solve(objective, 0, tol=1e-22)


def gradients(objective, x0, **missing):
    calls = []
    gradient = objective.gradient
    arc = solve(
        replace(objective, gradient=lambda x: calls.append(1) or gradient(x), **missing), x0
    )
    assert np.linalg.norm(gradient(arc["x"][:, -1])) < 1e-6
    return len(calls)


@pytest.mark.parametrize(
    ("objective", "size"),
    [
        (logistic(0, 1e-1), 10),
        (logistic(1, 1e-2, 4), 4),
        (logistic(2, 1e-4), 10),
        (diagonal([1, 100], 2), 2),
        (diagonal([1, 1e5], 2), 2),
        (diagonal(np.geomspace(1, 300, 50), np.linspace(-1, 2, 50)), 50),
    ],
)
def test_missing_constants_cost_few_gradients(objective, size):
    x0 = np.zeros(size)
    theirs = nesterov_gradients(objective, x0)
    assert gradients(objective, x0, L=None) <= 1.5 * gradients(objective, x0)
    assert gradients(objective, x0, mu=None) <= theirs
    assert gradients(objective, x0, mu=None, L=None) <= theirs


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([2, 30, 300]))
def test_without_l_the_certificate_bounds_the_lowest_sample(seed, condition):
    objective, best, x0 = random_problem(seed, condition)
    arc = solve(replace(objective, L=None), x0)
    values = [objective.value(x) - objective.value(best) for x in at_updates(arc, "x")]
    assert (np.minimum.accumulate(values) <= at_updates(arc, "V")[:, 0] + 1e-13).all()
    assert arc.monitors["V"].ok
    assert np.linalg.norm(arc["x"][:, -1] - best) < 1e-6 / objective.mu


def test_the_estimates_end_near_the_true_constants_and_certify_nothing():
    arc = solve(replace(diagonal(np.linspace(2, 200, 20), 1), mu=None, L=None), np.zeros(20))
    assert 1 <= arc["rate.mu"][0, -1] <= 4
    assert 100 <= arc["rate.L"][0, -1] <= 400
    assert not arc.monitors


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("value", "gradient", "x0", "best"),
    [
        (lambda x: np.sum(np.exp(x) - 2 * x), lambda x: np.exp(x) - 2, [-30, 10], np.log(2)),
        (lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, [200, 1e-3], 1),
        (lambda x: huber(1, x).sum(), lambda x: np.clip(x, -1, 1), [1e4, -30], 0),
        (lambda x: x @ x + 1e20, lambda x: 2 * x, [1, 3], 0),
    ],
)
def test_objectives_that_have_no_constants_are_minimized(value, gradient, x0, best):
    arc = solve(fj.Objective(value, gradient), x0)
    assert arc["x"][:, -1] == pytest.approx([best] * 2, abs=2e-6)
    assert len(arc.events["trigger"]) < 300


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (fj.Objective(np.sum, np.ones_like), "has a minimum"),
        (fj.Objective(lambda x: np.cos(x).sum(), lambda x: -np.sin(x)), "must be convex"),
        (fj.Objective(lambda x: x @ x, lambda x: x), "gradient is wrong"),
        (replace(diagonal([1, 100]), mu=3, L=None), "mu = 3 is too large"),
        (replace(diagonal([1, 100]), mu=None, L=60), "L = 60 is too small"),
    ],
)
def test_faults_are_named_without_constants_too(objective, message):
    with pytest.raises(fj.SimulationError, match=message):
        solve(objective, [1, 1])


def test_scipy_needs_no_constants():
    f, method = logistic(0, 1e-2), fj.scipy_method(fj.adaptive_accelerated)
    ours, theirs = (
        minimize(f.value, np.zeros(10), jac=f.gradient, method=m, tol=1e-8)
        for m in (method, "BFGS")
    )
    assert ours.x == pytest.approx(theirs.x, abs=1e-5)
