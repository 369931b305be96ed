import numpy as np
import pytest

import flowjump as fj

H = np.diag([1.0, 4.0])
BOWL = fj.Objective(lambda x: x @ H @ x / 2, lambda x: H @ x, lambda x: H, mu=1, L=4)
METHODS = [
    lambda: fj.self_triggered_tracker(BOWL, [1, 1], alpha=1, epsilon=1e-4, bounds=(1, 1, 1)),
    lambda: fj.triggered_heavy_ball(BOWL, [1, 1]),
    lambda: fj.triggered_nesterov(BOWL, [1, 1], trigger="event"),
    lambda: fj.adaptive_accelerated(BOWL, [1, 1]),
    lambda: fj.triggered_euler(lambda x: -H @ x, BOWL, [1, 1], rate=0.5),
]


@pytest.mark.parametrize("make", METHODS)
def test_the_bare_name_is_the_rate_of_x_and_no_wire_needs_a_selection(make):
    diagram = make()
    arc = fj.simulate(diagram, 2)
    moves = arc["rate"][:, :-1] * np.diff(arc.t)
    assert moves == pytest.approx(np.diff(arc["x"]), abs=1e-12)
    assert all(port.selection is None for sources, _ in diagram.wires for port in sources)


@pytest.mark.parametrize("make", METHODS[:4])
def test_the_gradient_norm_has_a_name(make):
    arc = fj.simulate(make(), 2)
    updates = arc.sample(arc.events["trigger"].t)
    sizes = np.linalg.norm(H @ updates["x"], axis=0)
    assert updates["rate.gradient_norm"][0] == pytest.approx(sizes)


@pytest.mark.parametrize("make", METHODS[1:3])
def test_a_clock_in_the_triggers_place_takes_fixed_steps(make):
    diagram = make()
    diagram.swap("trigger", fj.Clock(0.05))
    method = fj.triggered_nesterov if make is METHODS[2] else fj.triggered_heavy_ball
    swapped, fixed = (fj.simulate(d, 2) for d in (diagram, method(BOWL, [1, 1], trigger=0.05)))
    assert swapped["x"][:, -1] == pytest.approx(fixed["x"][:, -1], rel=1e-12)


def test_a_rule_of_ones_own_sets_the_steps():
    def rule(t, sample):
        _, _, g, _, _ = sample.reshape(5, -1)
        return 0.1 / (1 + np.linalg.norm(g))

    diagram = fj.triggered_heavy_ball(BOWL, [1, 1])
    diagram.swap("rate/step", fj.Function(rule))
    arc = fj.simulate(diagram, 1)
    updates = arc.sample(arc.events["trigger"].t)
    expected = 0.1 / (1 + np.linalg.norm(H @ updates["x"], axis=0))
    assert arc.events["trigger"].gaps == pytest.approx(expected[:-1])
    assert updates["rate.step"][0] == pytest.approx(expected)


def test_the_accelerated_method_keeps_its_rate_with_safe_steps_alone():
    diagram = fj.adaptive_accelerated(BOWL, [1, 1])
    diagram.swap("rate/step", fj.Function(lambda t, steps: steps[0]))
    arc = fj.simulate(diagram, np.inf)
    assert arc.events["trigger"].gaps == pytest.approx(0.5)
    V = arc.sample(arc.events["trigger"].t)["V"][0]
    assert (V[0] * 0.5 ** np.arange(V.size) >= V).all()
