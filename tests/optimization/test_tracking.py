from dataclasses import replace

import numpy as np
import pytest
import sympy
from convex_problems import at_updates, diagonal
from hypothesis import given
from hypothesis import strategies as st

import flowjump as fj

X, T = sympy.symbols("x t")
W = sympy.pi / 5
PAPER = fj.TimeVaryingObjective.from_sympy(
    (X - sympy.cos(W * T)) ** 2 / 2 + sympy.cos(2 * W * T) ** 2 * sympy.exp(X**2 / 2), X, T, mu=1
)
SETTINGS = {"alpha": 5, "epsilon": 1e-2, "bounds": (3.7212, 2.6924, 6.9369)}


def track(objective=PAPER, x0=0, span=7, **changes):
    return fj.simulate(fj.self_triggered_tracker(objective, x0, **SETTINGS | changes), span)


@pytest.mark.parametrize(
    ("x0", "alpha", "epsilon", "updates", "second", "last"),
    [
        (0, 5, 1e-2, 53, 0.055659076572, -0.177071777885),
        (0.5, 5, 1e-2, 47, 0.132020095562, -0.176675081433),
        (0, 1, 1e-2, 103, 0.076368579788, -0.187966598923),
        (0, 5, 1e-4, 186, 0.055659076572, -0.182883801111),
    ],
)
def test_example_gives_the_reference_values(x0, alpha, epsilon, updates, second, last):
    arc = track(x0=x0, alpha=alpha, epsilon=epsilon)
    assert len(arc.events["trigger"]) == updates
    assert arc.events["trigger"].t[:2] == pytest.approx([0, second], abs=1e-12)
    assert arc["x"][0, -1] == pytest.approx(last, abs=1e-11)
    assert arc.monitors["V"].ok


def test_count_stays_far_from_the_papers_108_from_any_start():
    counts = [len(track(x0=x0).events["trigger"]) for x0 in np.linspace(-2, 2, 9)]
    assert 47 <= min(counts) <= max(counts) <= 58


@pytest.mark.parametrize("start", [0, 0.25])
def test_period_is_forward_euler_from_the_start(start):
    x = np.zeros(1)
    for t in start + 0.1 * np.arange(20):
        x -= 0.1 * (5 * PAPER.gradient(t, x) + PAPER.gradient_t(t, x)) / PAPER.hessian(t, x)[0]
    arc = track(span=(start, start + 2), trigger=0.1, bounds=None)
    assert len(arc.events["trigger"]) == 21
    assert arc["x"][:, -1] == pytest.approx(x, abs=1e-12)


def test_continuous_flow_decays_at_twice_alpha():
    arc = fj.simulate(fj.self_triggered_tracker(PAPER, 0, alpha=1, trigger=None), 7)
    assert arc["V"][0] == pytest.approx(0.5 * np.exp(-2 * arc.t), rel=1e-4)
    assert arc.monitors["V"].measured_rate == pytest.approx(2)
    assert arc.monitors["V"].ok


def test_objective_need_be_convex_only_during_the_run():
    late = fj.TimeVaryingObjective.from_sympy((T - 1) * (X - T) ** 2, X, T)
    assert track(late, span=(2, 7), trigger=None)["x"][0, -1] == pytest.approx(7)


def test_corners_in_time_and_in_x_are_not_taken_for_wrong_derivatives():
    objective = fj.TimeVaryingObjective(
        lambda t, x: (x[0] - max(t, 0)) ** 2 / 2 + min(x[0], 0) ** 2,
        lambda t, x: x - max(t, 0) + 2 * min(x[0], 0),
        lambda t, x: 1 + 2 * (x[0] < 0),
        lambda t, x: -1.0 * (t >= 0),
    )
    assert track(objective)["x"][0, -1] == pytest.approx(7)


def test_event_trigger_waits_until_v_turns_or_reaches_epsilon():
    # On x^2 / 2 the held line is x0 (1 - alpha t), which crosses the whole band |x| <= 0.1.
    arc = track(diagonal([1]), 1, 1, epsilon=0.005, trigger="event", bounds=None)
    assert arc.events["trigger"].t == pytest.approx([0, 0.22, 0.62])
    assert len(track(trigger="event").events["trigger"]) < 53


@given(st.integers(0, 10**6), st.sampled_from(["self", "event"]))
def test_v_falls_to_epsilon_and_x_stays_near_the_minimizer(seed, trigger):
    rng = np.random.default_rng(seed)
    size, alpha, epsilon = rng.integers(1, 4), rng.uniform(2, 8), 10 ** rng.uniform(-3, -1)
    root, (a, w) = rng.standard_normal((size, size)), rng.uniform(-1.5, 1.5, (2, size))
    A = np.eye(size) + root @ root.T / size

    def hessian(t, x):
        return A + np.diag(1 / np.cosh(x - a * np.sin(w * t)) ** 2)

    def gradient(t, x):
        return A @ (x - a * np.sin(w * t)) + np.tanh(x - a * np.sin(w * t))

    def value(t, x):
        e = x - a * np.sin(w * t)
        return e @ A @ e / 2 + np.log(np.cosh(e)).sum()

    objective = fj.TimeVaryingObjective(
        value, gradient, hessian, lambda t, x: -hessian(t, x) @ (a * w * np.cos(w * t)), mu=1
    )
    # The third derivative of log cosh stays below 0.77.
    speed, turning = np.linalg.norm(a * w), np.linalg.norm(a * w * w)
    bounds = (0.77, 0.77 * speed, 0.77 * speed**2 + (np.linalg.norm(A, 2) + 1) * turning)
    settings = {"alpha": alpha, "epsilon": epsilon, "bounds": bounds, "trigger": trigger}
    arc = track(objective, rng.uniform(-2, 2, size), 5, **settings)
    times = np.linspace(0, 5, 500)
    points = arc.sample(times)["x"].T
    V = np.array([np.sum(gradient(t, x) ** 2) / 2 for t, x in zip(times, points, strict=True)])
    assert (V[1:] <= np.maximum(V[:-1], epsilon) * (1 + 1e-9)).all()
    assert np.linalg.norm(points[-1] - a * np.sin(5 * w)) <= np.sqrt(2 * epsilon)
    assert arc.monitors["V"].ok
    claims = {"alpha": alpha, "epsilon": epsilon, "bounds": bounds}
    claims["drift"] = (np.linalg.norm(A, 2) + 1) * speed
    paper, sharp = (
        fj.tracker_min_interval(objective, points[0], sharp=s, **claims) for s in (False, True)
    )
    assert 0 < paper <= sharp <= arc.events["trigger"].gaps.min(initial=np.inf)
    if trigger == "self":
        above = at_updates(arc, "V")[:-1, 0] >= epsilon
        assert (np.diff(arc.events["trigger"].t)[above] <= 1 / alpha).all()


def test_zero_bounds_and_zero_gradient():
    ramp = fj.TimeVaryingObjective.from_sympy((X - 2 * T) ** 2 / 2, X, T)
    on_it = track(ramp, 0, bounds=(0, 0, 0))
    assert (on_it.events["trigger"].t.tolist(), on_it["x"][0, -1]) == ([0], pytest.approx(14))
    # With b = 0 the root of phi is 1 / alpha, a full Newton step.
    off_it = track(ramp, 1, bounds=(0, 0, 0))
    assert off_it.events["trigger"].t[1] == pytest.approx(0.2)
    assert off_it["x"][0, -1] == pytest.approx(14)
    # With V = 0 the bound on V is b^2 s^4 / 8.
    assert track(ramp, 0, bounds=(0, 0, 2)).events["trigger"].t[1] == pytest.approx(0.02**0.25)


@pytest.mark.parametrize("trigger", ["self", "event", None])
def test_backward_difference_stands_in_for_gradient_t_with_a_warning(trigger):
    with pytest.warns(UserWarning, match="approximate"):
        arc = track(replace(PAPER, gradient_t=None), trigger=trigger)
    assert arc["x"][0, -1] == pytest.approx(track(trigger=trigger)["x"][0, -1], abs=1e-6)


@pytest.mark.parametrize("trigger", ["self", "event", 0.1, None])
@pytest.mark.parametrize("missing", [["hessian"], ["hessian", "gradient_t"]])
def test_a_missing_hessian_is_estimated_with_a_warning(trigger, missing):
    with pytest.warns(UserWarning, match=f"no {' and no '.join(missing)}, .* approximate"):
        arc = track(replace(PAPER, **dict.fromkeys(missing)), trigger=trigger)
    assert arc["x"][0, -1] == pytest.approx(track(trigger=trigger)["x"][0, -1], abs=1e-6)


def test_a_fixed_objective_needs_no_hessian_either():
    H = np.array([[2.0, 1], [1, 3]])
    bowl = fj.Objective(lambda x: x @ H @ x / 2, lambda x: H @ x)
    with pytest.warns(UserWarning, match="no hessian, so"):
        tracker = fj.self_triggered_tracker(bowl, [1, 2], alpha=1, trigger=None)
    assert fj.simulate(tracker, 1)["x"][:, -1] == pytest.approx(np.array([1, 2]) / np.e)


def test_bounds_that_are_too_small_show_in_the_monitor():
    assert not track(bounds=(0.01, 0.01, 0.01)).monitors["V"].ok


@pytest.mark.parametrize("trigger", ["self", "event", 0.1, None])
@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (replace(PAPER, gradient=lambda t, x: PAPER.gradient(t, x) + 0.1), "gradient is wrong"),
        (replace(PAPER, hessian=lambda t, x: 2 * PAPER.hessian(t, x)), "Hessian is wrong"),
        (replace(PAPER, gradient_t=lambda t, x: -PAPER.gradient_t(t, x)), "gradient_t is wrong"),
        (replace(PAPER, mu=1.8), "mu = 1.8 is too large"),
        (fj.TimeVaryingObjective.from_sympy(X * T - X**2, X, T), "not positive definite"),
    ],
)
def test_false_claims_are_named(objective, message, trigger):
    with pytest.raises((ValueError, fj.SimulationError), match=message):
        track(objective, trigger=trigger)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 0}, "alpha must be above 0"),
        ({"epsilon": None}, "needs epsilon"),
        ({"epsilon": 0}, "epsilon must be above 0"),
        ({"bounds": None}, "trigger='event'"),
        ({"bounds": (1, -1, 1)}, "zero or more"),
        ({"trigger": "periodic"}, "one of"),
        ({"trigger": -1}, "period must be above 0"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        track(**changes)


def test_the_least_interval_follows_its_closed_form_and_is_reached():
    # With b = 1 throughout, the worst update is the one at V = epsilon, where |g| = 0.2.
    claims = {"alpha": 0.1, "epsilon": 0.02, "bounds": (0, 0, 1)}
    edge = np.roots([1 / 2, 0.03, 0.2 + 0.0004, -0.004]).real.max()
    least = fj.tracker_min_interval(diagonal([1]), 0.2, drift=0, sharp=True, **claims)
    assert least == pytest.approx(edge)
    assert track(diagonal([1]), 0.2, 1, **claims).events["trigger"].t[1] == pytest.approx(least)
    tau1 = np.roots([0.5, 0.5, 0.5, -0.004]).real.max()
    assert fj.tracker_min_interval(diagonal([1]), 0.2, drift=0, **claims) == pytest.approx(tau1)
    with pytest.raises(ValueError, match="needs mu"):
        fj.tracker_min_interval(replace(PAPER, mu=None), 0, drift=1, **claims)
