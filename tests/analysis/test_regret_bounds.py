"""The theorems on the regret of the online Nesterov flows, against runs."""

import networkx as nx
import numpy as np
import pytest
from optimization.online_examples import WAVE, chasing

import flowjump as fj

SCALING = {"m": -2, "sigma": 2, "b0": 2}
LOOSE = {"rtol": 1e-6, "atol": 1e-9}
AGENTS = [chasing(lambda t, c=c: np.sin(t + c) + c, np.eye(1)) for c in (0, 2)]


def test_the_constants_follow_their_closed_forms():
    # Over one period the best fixed point is 0, which loses sin(t)^2 / 2 to the minimizer.
    f, T = chasing(np.sin, np.eye(1)), 2 * np.pi
    arc = fj.simulate(fj.online_nesterov(f, 3, **SCALING), T, **LOOSE)
    bounds = fj.regret_bounds(arc, f, **SCALING)
    assert [bounds.c1, bounds.c2] == pytest.approx([0.5, 3], rel=1e-3)
    c = 4.5 + 4.5 / 4 + 0.5 / (T + 2) ** 2 + 3 * (1 / 2 - 1 / (T + 2))
    assert [bounds.static, bounds.dynamic] == pytest.approx([c / 2, c / 2 + T / 2], rel=1e-3)


@pytest.mark.parametrize(
    ("m", "p", "network"), [(-2, 1, False), (-20, 0, False), (-2, 0, True), (-3, 1, True)]
)
def test_a_run_keeps_its_bounds_and_its_monitor_holds(m, p, network):
    options = {"m": m, "sigma": 2, "b0": 2, "p": p}
    if network:
        problem, options["k1"] = (AGENTS, nx.path_graph(2)), 2
        diagram = fj.distributed_online_nesterov(*problem, [4, -3], comparator=1, **options)
    else:
        problem, diagram = (WAVE,), fj.online_nesterov(WAVE, 4, comparator=1, **options)
    arc = fj.simulate(diagram, 2, **LOOSE)
    assert arc.monitors["V"].ok
    bounds, regret = fj.regret_bounds(arc, *problem, **options), fj.regret(arc, problem[0])
    weighted = fj.regret(arc, problem[0], weight=lambda t: (t + 2) ** p) if p else regret
    assert 0 < regret.static < bounds.static
    assert regret.dynamic < bounds.dynamic
    assert weighted.dynamic < bounds.weighted


def test_the_monitor_shows_the_papers_function_also_where_it_is_negative():
    f = chasing(lambda t: 0, 40 * np.eye(1))
    arc = fj.simulate(fj.online_nesterov(f, 0, comparator=1, **SCALING), 8)
    assert arc["V"][0] == pytest.approx(0.5 - 20 / (arc.t + 2) ** 2)
    assert arc.monitors["V"].ok


def test_the_monitor_objects_to_a_concave_objective():
    f = fj.Objective(np.cos, lambda x: -np.sin(x))
    arc = fj.simulate(fj.online_nesterov(f, 0.1, comparator=3, check=False, **SCALING), 1)
    assert arc.monitors["V"].first_violation == 0


def test_theorem_4_fails_as_printed_and_holds_as_corrected():
    # With a large b0 the gains hardly change, and the agents stay at +-1/2 for all of T.
    T, options = 5000, {"m": -2, "sigma": 1, "b0": 1e5, "k1": 0.5e-10}
    agents = [chasing(lambda t, c=c: c, np.eye(1)) for c in (1, -1)]
    network = fj.distributed_online_nesterov(agents, nx.path_graph(2), [0, 0], **options)
    arc = fj.simulate(network, T, **LOOSE)
    static = fj.regret(arc, agents).static
    # In the paper's letters: a2 = 0, b2 = 2 on [-1, 1], rho = 1, and varpi is below 1e-8.
    epsilon2 = (T + 1e-8) / (options["k1"] * options["b0"] ** 2)
    if_printed = 2 * 2 * np.sqrt(2 * epsilon2)
    assert static == pytest.approx(T / 4, rel=0.15)
    assert if_printed < static < fj.regret_bounds(arc, agents, nx.path_graph(2), **options).static


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="comparator has 2 components"):
        fj.online_nesterov(WAVE, 0, comparator=[1, 2], **SCALING)
    problem = AGENTS, nx.path_graph(2)
    network = fj.distributed_online_nesterov(*problem, 0, k1=1, period=1, **SCALING)
    arc = fj.simulate(network, 0.01)
    with pytest.raises(ValueError, match="graph and k1"):
        fj.regret_bounds(arc, *problem, **SCALING)
    with pytest.raises(ValueError, match="over a channel"):
        fj.regret_bounds(arc, *problem, k1=1, **SCALING)
