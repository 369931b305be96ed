import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimization.online_examples import AGENTS, STARTS, WAVE, chasing
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import flowjump as fj
from flowjump.systems.analysis import quadrature

RAMP = chasing(lambda t: t, 2 * np.eye(1))  # (x - t)^2


def staircase(period, end):
    diagram = fj.Diagram(
        {"ramp": fj.Signal(lambda t: t), "held": fj.ZeroOrderHold(), "clock": fj.Clock(period)}
    )
    diagram.connect("ramp", "held")
    diagram.connect("clock", "held.sample")
    return fj.simulate(diagram, end)


@settings(max_examples=10)
@given(start=st.floats(-3, 3), length=st.floats(0.1, 10), x=st.floats(-5, 5))
def test_the_curves_of_a_fixed_decision_follow_their_closed_forms(start, length, x):
    regret = fj.regret(fj.simulate(fj.Constant(x), (start, start + length)), RAMP)

    def cost(y):
        return ((regret.t - y) ** 3 - (start - y) ** 3) / 3

    middle = start + length / 2
    assert regret.best_fixed == pytest.approx([middle], abs=1e-9)
    assert regret.dynamic_curve == pytest.approx(cost(x), abs=1e-8)
    assert regret.static_curve == pytest.approx(cost(x) - cost(middle), abs=1e-8)
    assert regret.minimizer([middle])[0] == pytest.approx([middle], abs=1e-9)


def test_held_decisions_are_integrated_exactly_also_from_a_file(tmp_path):
    arc = staircase(0.25, 3)
    arc.save(tmp_path / "run.npz")
    for run in (arc, fj.load(tmp_path / "run.npz")):
        regret = fj.regret(run, RAMP, signal="held")
        assert regret.dynamic == pytest.approx(3 * 0.25**2 / 3, rel=1e-9)
        assert regret.static == pytest.approx(3 * 0.25**2 / 3 - 3**3 / 12, rel=1e-9)


@pytest.mark.parametrize(
    ("target", "mean", "power"),
    [
        (lambda t: np.sin(40 * np.pi * t), 0, 0.5),
        (lambda t: float(t > 1 / 3), 2 / 3, 2 / 3),
    ],
)
def test_an_objective_may_move_faster_than_the_arc_or_jump(target, mean, power):
    regret = fj.regret(fj.simulate(fj.Constant(0), 1), chasing(target, 2 * np.eye(1)))
    assert regret.best_fixed == pytest.approx([mean], abs=1e-7)
    assert [regret.dynamic, regret.static] == pytest.approx([power, mean**2], abs=1e-7)


def test_a_network_pays_the_whole_sum_at_each_estimate():
    objectives = [
        fj.Objective(lambda x, c=c: (x - c) ** 2, lambda x, c=c: 2 * (x - c)) for c in (0, 2)
    ]
    regret = fj.regret(fj.simulate(fj.Constant([0, 4]), 3), objectives)
    assert [regret.static, regret.dynamic] == pytest.approx([3 * ((4 + 20) / 2 - 2)] * 2)


def test_costs_that_cancel_to_rounding_do_not_stall_the_quadrature():
    expanded = fj.TimeVaryingObjective(
        lambda t, x: x**2 - 2 * x * np.exp(t) + np.exp(2 * t), lambda t, x: 2 * (x - np.exp(t))
    )
    perfect = fj.regret(fj.simulate(fj.Signal(np.exp), 1), expanded)
    assert perfect.dynamic == pytest.approx(0, abs=1e-12)
    opposed = [chasing(lambda t, s=s: 0.3 + s * np.sin(t), np.eye(1)) for s in (1, -1)]
    assert fj.regret(fj.simulate(fj.Constant([1.3, 1.3]), 2), opposed).static == pytest.approx(2)


def test_a_run_on_a_grid_is_interpolated_with_a_warning():
    arc = fj.simulate(fj.Signal(lambda t: t + np.sin(t)), np.linspace(0, np.pi, 101))
    with pytest.warns(UserWarning, match="only 101 times"):
        assert fj.regret(arc, RAMP).dynamic == pytest.approx(np.pi / 2, abs=1e-5)


def test_static_regret_needs_no_moving_minimizer():
    f = fj.TimeVaryingObjective(
        lambda t, x: np.exp(x if t < 1 else -x), lambda t, x: np.exp(x) if t < 1 else -np.exp(-x)
    )
    assert fj.regret(fj.simulate(fj.Constant(1), 2), f).static == pytest.approx(2 * np.cosh(1) - 2)


def test_mistakes_are_named():
    arc, rng = fj.simulate(fj.Constant([1, 2, 3]), 1), np.random.default_rng(0)
    with pytest.raises(ValueError, match="do not split"):
        fj.regret(arc, [RAMP, RAMP])
    with pytest.raises(ValueError, match="gradient is wrong"):
        fj.regret(arc, fj.Objective(lambda x: x @ x, lambda x: x))
    with pytest.raises(ValueError, match="no minimizer"):
        _ = fj.regret(arc, fj.Objective(np.sum, np.ones_like)).static
    with pytest.raises(ValueError, match="run of some length"):
        fj.regret(fj.simulate(fj.Constant(1), 0), RAMP)
    with pytest.raises(ValueError, match="same value"):
        fj.regret(arc, fj.Objective(lambda x: x @ x + rng.normal(), lambda x: 2 * x))


def test_plots_draw_the_curves():
    runs = {f"${h}": fj.regret(staircase(h, 2), RAMP, signal="held") for h in (0.5, 1)}
    static, dynamic = fj.plot_regret(runs).axes
    assert [text.get_text() for text in static.get_legend().get_texts()] == ["$0.5", "$1"]
    assert [line.get_ydata()[-1] for line in dynamic.lines] == pytest.approx([1 / 6, 2 / 3])
    (both,) = runs["$1"].plot(ax=plt.subplots()[1]).axes
    assert [text.get_text() for text in both.get_legend().get_texts()] == ["static", "dynamic"]
    with pytest.raises(TypeError, match="result of regret"):
        fj.plot_regret(staircase(1, 2))
    plt.close("all")


def test_a_far_start_on_an_exponential_still_finds_the_moving_minimizer():
    f = fj.TimeVaryingObjective(
        lambda t, x: np.exp(x) - (2 + np.sin(t)) * x, lambda t, x: np.exp(x) - 2 - np.sin(t)
    )
    regret = fj.regret(fj.simulate(fj.Signal(lambda t: 10 - 30 * t), 20), f)
    least = quad(lambda t: (c := 2 + np.sin(t)) * (1 - np.log(c)), 0, 20)[0]
    paid = quad(lambda t: f.value(t, 10 - 30 * t), 0, 20, points=[1])[0]
    assert regret.dynamic == pytest.approx(paid - least, rel=1e-8)


@pytest.mark.parametrize("size", [1, 3, 20])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_a_second_well_away_from_the_run_gets_a_warning(size, scale):
    Q = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0] / scale

    def value(x):
        a, *rest = Q @ x
        return (a**2 - 1) ** 2 + a / 2 + 10 * np.dot(rest, rest)

    def gradient(x):
        a, *rest = Q @ x
        return Q.T @ [4 * a * (a**2 - 1) + 0.5, *np.multiply(20, rest)]

    arc = fj.simulate(fj.Constant(0.93 * scale**2 * Q[0]), 10)
    with pytest.warns(UserWarning, match="not convex"):
        fj.regret(arc, fj.Objective(value, gradient))


def test_minimizers_that_hop_between_wells_are_refused():
    f = fj.TimeVaryingObjective(
        lambda t, x: x**2 / 10 + np.sin(t) * np.sin(3 * x),
        lambda t, x: x / 5 + 3 * np.sin(t) * np.cos(3 * x),
    )
    with pytest.warns(UserWarning, match="not convex"):
        regret = fj.regret(fj.simulate(fj.Signal(np.sin), 20), f)
    with pytest.raises(ValueError, match="dynamic regret is unknown"):
        _ = regret.dynamic
    assert "dynamic undefined" in repr(regret)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("objective", "x"),
    [
        (WAVE, 0),
        (AGENTS, np.ravel(STARTS)),
        (fj.Objective(lambda x: x - math.log(x[0]), lambda x: 1 - 1 / x), 2),
        (fj.Objective(lambda x: np.log(1 + np.exp(x)), lambda x: 1 - 1 / (1 + np.exp(x))), 30),
        (fj.Objective(lambda x: 1e12 + abs(x).sum(), np.sign), [1, 2]),
        (fj.Objective(lambda x: (x.sum() - 1) ** 2, lambda x: [2 * (x.sum() - 1)] * 2), [1, 0]),
        ([chasing(np.sin, 3 * np.eye(1)), chasing(np.cos, -np.eye(1))], [0, 0]),
    ],
)
def test_convex_objectives_raise_no_alarm(objective, x):
    assert fj.regret(fj.simulate(fj.Constant(x), 20), objective).t[-1] == 20


def test_a_long_refinement_says_so(monkeypatch):
    monkeypatch.setattr(quadrature, "_PATIENCE", -1)
    with pytest.warns(UserWarning, match="will take long"):
        panels = quadrature.resolve(lambda t: np.floor(71 * t), np.array([0.0, 1.0]), 1)
    assert panels.integral(np.ones(1)) == pytest.approx([35])


class Stream:
    """Ridge regression on one new row of data every tenth of a second, with a count of calls."""

    def __init__(self, rounds, size):
        rng = np.random.default_rng(0)
        self.A, self.b = rng.normal(size=(rounds + 1, size)), rng.normal(size=rounds + 1)
        self.calls, self.objective = 0, fj.TimeVaryingObjective(self.value, self.gradient)

    def value(self, t, x):
        self.calls += 1
        return (self.A[int(t / 0.1)] @ x - self.b[int(t / 0.1)]) ** 2 / 2 + x @ x / 20

    def gradient(self, t, x):
        self.calls += 1
        return self.A[int(t / 0.1)] * (self.A[int(t / 0.1)] @ x - self.b[int(t / 0.1)]) + x / 10

    def regrets(self, arc):
        """The textbook's sums over rounds, for a decision that is held for half a round or more."""
        A, b = self.A[:-1], self.b[:-1]
        times = (np.arange(2 * len(b)) + 0.5) / 20
        paid = sum(map(self.value, times, arc.sample(times)["x"].T)) / 20
        best = np.linalg.solve(A.T @ A + len(b) * np.eye(A.shape[1]) / 10, A.T @ b)
        least = np.sum(b**2 / 2 / (1 + 10 * (A**2).sum(axis=1))) / 10
        return [paid - sum(self.value(t, best) for t in times) / 20, paid - least]


@pytest.mark.parametrize("period", [0.1, 0.35])
@pytest.mark.parametrize(
    ("rounds", "most"), [(None, 400), (0.1, 25), (np.arange(-3, 200) / 10, 25), (0.25, 400)]
)
def test_data_in_rounds_takes_few_calls(period, rounds, most):
    data = Stream(100, 4)
    method = fj.online_gradient_descent(data.objective, np.zeros(4), period=period, step=0.1)
    arc = fj.simulate(method, 10)
    expected, data.calls = data.regrets(arc), 0
    regret = fj.regret(arc, data.objective, rounds=rounds)
    assert [regret.static, regret.dynamic] == pytest.approx(expected, rel=1e-9)
    assert data.calls < most * 100


def test_rounds_without_loss_at_the_last_decision_still_count():
    targets = np.array([0, 0.3, 5, 0.6, -4, -4.5, -7, 0.2, 0])

    def beyond(t, x):
        return (e := x - targets[int(t)]) - np.clip(e, -1, 1)

    f = fj.TimeVaryingObjective(lambda t, x: beyond(t, x) ** 2 / 2, beyond)
    best = minimize_scalar(lambda x: sum(f.value(k, x) for k in range(8)), tol=1e-10)
    regret = fj.regret(fj.simulate(fj.Constant(0), 8), f)
    assert regret.static == pytest.approx(sum(f.value(k, 0) for k in range(8)) - best.fun)


def test_a_domain_that_moves_leaves_the_dynamic_regret():
    f = fj.TimeVaryingObjective(
        lambda t, x: t - x - math.log(t - x[0]), lambda t, x: 1 / (t - x) - 1
    )
    regret = fj.regret(fj.simulate(fj.Signal(lambda t: t - 2), 5), f)
    assert regret.dynamic == pytest.approx(5 * (1 - np.log(2)))


def test_a_weight_moves_the_best_fixed_point():
    regret = fj.regret(fj.simulate(fj.Constant(0), 3), RAMP, weight=lambda t: t)
    assert regret.best_fixed == pytest.approx([2])
    assert [regret.static, regret.dynamic] == pytest.approx([18, 81 / 4])
    with pytest.raises(ValueError, match="the weight"):
        fj.regret(fj.simulate(fj.Constant(0), 3), RAMP, weight=lambda t: t - 1).static_curve[0]
