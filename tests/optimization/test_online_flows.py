import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimization.online_examples import (
    AGENTS,
    STARTS,
    WAVE,
    WAVE_WITH_HESSIAN,
    chasing,
    gradient,
    value,
)
from scipy.integrate import cumulative_simpson, solve_ivp

import flowjump as fj

SCALING = {"m": -2, "sigma": 2, "b0": 2}


@pytest.mark.parametrize("f", [WAVE, WAVE_WITH_HESSIAN])
@pytest.mark.parametrize(
    ("m", "p", "x20", "static", "dynamic", "x50"),
    [
        (-2, 0, -0.363658293, -2.19379679, 0.12396960, 0.22439272),
        (-2, 1, -0.415753272, -2.31459199, 0.00317440, 0.13229656),
        (-20, 0, -0.413796206, -2.31646685, 0.00129954, 0.14145936),
        (-50, 0, -0.415943466, -2.31755816, 0.00020823, 0.13467610),
    ],
)
def test_the_papers_example(f, m, p, x20, static, dynamic, x50):
    flow = fj.online_nesterov(f, 0, m=m, sigma=-m, b0=2, p=p)
    arc = fj.simulate(flow, 50)
    assert arc.sample([20, 50])["x"][0] == pytest.approx([x20, x50], abs=5e-8)
    regret = fj.regret(arc.between(0, 20), f)
    assert [regret.static, regret.dynamic] == pytest.approx([static, dynamic], abs=2e-8)
    assert regret.best_fixed == pytest.approx([-0.014796328617], abs=1e-11)


def test_the_papers_network():
    network = fj.distributed_online_nesterov(AGENTS, nx.cycle_graph(6), STARTS, k1=2, **SCALING)
    arc = fj.simulate(network, 20)
    expected = [-0.08941094, -0.08666651, -0.08575807, -0.08666651, -0.08941094, -0.09404908]
    assert arc["x"][5::6, -1] == pytest.approx(expected, abs=2e-8)
    regret = fj.regret(arc, AGENTS)
    assert [regret.static, regret.dynamic] == pytest.approx([38.5777748, 53.4099196], rel=1e-7)


@pytest.mark.parametrize("p", [0, 1])
def test_a_very_stiff_network_moves_as_one_agent_with_the_mean_gradient(p):
    scaling = {"m": -50, "sigma": 50, "b0": 2, "p": p}
    network = fj.distributed_online_nesterov(AGENTS, nx.cycle_graph(6), STARTS, k1=2, **scaling)

    # In the limit z = x and the agents agree, and x + z follows the mean gradient.
    def rate(t, x):
        return -50 * (t + 2) ** p * np.mean([f.gradient(t, x) for f in AGENTS], axis=0) / 2

    limit = solve_ivp(rate, (0, 5), np.mean(STARTS, axis=0), "LSODA", rtol=1e-10, atol=1e-12)
    assert fj.simulate(network, 5)["x"][:, -1] == pytest.approx(
        np.tile(limit.y[:, -1], 6), abs=1e-7
    )


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), p=st.sampled_from([0, 1]), k1=st.sampled_from([0.3, 8]))
def test_a_weighted_network_equals_a_plain_solve(seed, p, k1):
    rng = np.random.default_rng(seed)
    a = np.triu(rng.uniform(0.2, 1, (3, 3)), 1)
    a, x0, phases = a + a.T, rng.normal(size=(3, 2)), rng.normal(size=(3, 2))
    objectives = [chasing(lambda t, c=c: np.sin(t + c), np.diag([1, 3])) for c in phases]

    def rate(t, y):
        (x, z), u = y.reshape(2, 3, 2), t + 1.5
        A, B = -1.5 / u + 2 * u ** (p + 1.5), -1.5 * u**-2.5 + 2 * u**p
        g, apart = (x - np.sin(t + phases)) * [1, 3], a.sum(axis=1)[:, None] * x - a @ x
        return np.ravel([A * (z - x), -A * (z - x + k1 * apart) - B * g])

    plain = solve_ivp(rate, (0, 1), np.ravel([x0, x0]), "DOP853", rtol=1e-10, atol=1e-12)
    network = fj.distributed_online_nesterov(objectives, a, x0, m=-1.5, sigma=2, b0=1.5, k1=k1, p=p)
    assert fj.simulate(network, 1)["x"][:, -1] == pytest.approx(plain.y[:6, -1], abs=1e-6)


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), m=st.floats(-8, -1.1), p=st.sampled_from([0, 1]))
def test_the_inequality_behind_the_regret_bound_holds_along_the_arc(seed, m, p):
    rng = np.random.default_rng(seed)
    root, (x0, y, phase) = rng.normal(size=(2, 2)), rng.normal(size=(3, 2))
    Q = root @ root.T + 0.1 * np.eye(2)
    f = chasing(lambda t: np.sin(t + phase), Q)
    t = np.linspace(0, 4, 2001)
    seen = fj.simulate(fj.online_nesterov(f, x0, m=m, sigma=3, b0=2, p=p), 4).sample(t)
    x, z, u = seen["x"].T, seen["z"].T, t + 2
    loss = np.array([f.value(s, point) - f.value(s, y) for s, point in zip(t, x, strict=True)])
    drift = -((x - y) @ Q * np.cos(t[:, None] + phase)).sum(axis=1)
    V = ((z - y) ** 2).sum(axis=1) / 2 + u**m * loss
    allowed = cumulative_simpson(u**m * drift - 3 * u**p * loss, x=t, initial=0)
    assert np.diff(V - allowed).max() < 1e-6


def test_the_gradient_calls_of_an_agent_do_not_grow_with_the_network():
    def calls_per_agent(size):
        calls = []
        f = fj.TimeVaryingObjective(value, lambda t, x: calls.append(1) or gradient(t, x))
        x0 = np.resize([0, 1, -1], size)
        ring = nx.cycle_graph(size)
        fj.simulate(fj.distributed_online_nesterov([f] * size, ring, x0, k1=2, **SCALING), 3)
        return len(calls) / size

    assert calls_per_agent(30) < 1.2 * calls_per_agent(3)


def test_a_fixed_objective_and_a_flat_direction_are_accepted():
    f = fj.Objective(lambda x: (x[0] - 1) ** 2, lambda x: [2 * (x[0] - 1), 0])
    arc = fj.simulate(fj.online_nesterov(f, (3, 4), **SCALING), 20)
    assert arc["x"][:, -1] == pytest.approx([1, 4], abs=1e-6)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (fj.TimeVaryingObjective(value, lambda t, x: 2 * x), "gradient is wrong"),
        (fj.TimeVaryingObjective(value, gradient, lambda t, x: 2), "Hessian is wrong"),
        (fj.TimeVaryingObjective(value, gradient, mu=3), "mu = 3 is too large"),
        (fj.Objective(np.cos, lambda x: -np.sin(x)), "not positive definite"),
    ],
)
def test_false_claims_are_refused_unless_overridden(f, message):
    with pytest.raises(ValueError, match=message):
        fj.online_nesterov(f, 0, **SCALING)
    with pytest.raises(ValueError, match=f"agent 1: .*{message}"):
        fj.distributed_online_nesterov([WAVE, f], nx.path_graph(2), [0, 0], k1=1, **SCALING)
    assert fj.simulate(fj.online_nesterov(f, 0, check=False, **SCALING), 1).status == "completed"


def test_convexity_that_is_lost_on_the_way_is_reported():
    f = fj.TimeVaryingObjective(lambda t, x: (1 - t) * x**2, lambda t, x: 2 * (1 - t) * x)
    with pytest.raises(fj.SimulationError, match="not positive definite"):
        fj.simulate(fj.online_nesterov(f, 1, **SCALING), 20)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b0": 1}, "b0 must be above 1"),
        ({"m": 1}, "m must be negative"),
        ({"sigma": 0}, "sigma must be above 0"),
        ({"k1": -1}, "k1 must be above 0"),
        ({"graph": nx.cycle_graph(3, nx.DiGraph)}, "not undirected"),
        ({"graph": nx.empty_graph(3)}, "no path leads"),
        ({"graph": fj.SwitchingGraph([nx.path_graph(3)] * 2, 1)}, "fixed graph"),
    ],
)
def test_mistakes_are_named(changes, message):
    arguments = {"graph": nx.path_graph(3), "x0": [0, 1, 2], "k1": 1} | SCALING | changes
    with pytest.raises(ValueError, match=message):
        fj.distributed_online_nesterov([WAVE] * 3, **arguments)


def test_a_scaling_without_a_regret_bound_gets_a_warning():
    with pytest.warns(UserWarning, match="m < -1"):
        fj.online_nesterov(WAVE, 0, m=-0.5, sigma=2, b0=2)


def pulled_to(*targets):
    return [chasing(lambda t, c=c: c, np.eye(1)) for c in targets]


def test_agents_with_blocks_of_their_own_follow_the_same_equations():
    a = np.array([[0, 1, 0.3], [1, 0, 0], [0.3, 0, 0]])
    objectives = [chasing(lambda t, c=c: np.sin(t + c), np.diag([1, 3])) for c in range(3)]
    problem = objectives, a, np.arange(6).reshape(3, 2)
    whole, apart = (
        fj.simulate(fj.distributed_online_nesterov(*problem, k1=2, agents=agents, **SCALING), 1)
        for agents in (False, True)
    )
    assert apart["z"][:, -1] == pytest.approx(whole["z"][:, -1], abs=1e-7)
    assert apart["x/1"][:, -1] == pytest.approx(whole["x"][2:4, -1], abs=1e-7)


def test_a_late_channel_equals_a_plain_loop():
    targets, x0, a = (
        np.array([1, -2, 4]),
        np.array([0.0, 1, 3]),
        nx.to_numpy_array(nx.path_graph(3)),
    )

    def rate(t, y, heard):
        (x, z), u = y.reshape(2, 3), t + 2
        A, B = min(-2 / u + 2 * u**2, 9), -2 / u**3 + 2
        apart = a.sum(axis=1) * x - a @ heard
        return np.ravel([A * (z - x), -A * (z - x + apart) - B * (x - targets)])

    y, sent = np.tile(x0, 2), [x0]
    for k in range(4):  # Sent every 0.2, and heard 0.2 later.
        sent.append(y[:3])
        span = (0.2 * k, 0.2 * k + 0.2)
        y = solve_ivp(rate, span, y, args=(sent[-2],), rtol=1e-10, atol=1e-12).y[:, -1]
    links = {"channel": fj.Channel(0.2), "period": 0.2, "max_gain": 9}
    network = fj.distributed_online_nesterov(pulled_to(*targets), a, x0, k1=1, **links, **SCALING)
    assert fj.simulate(network, 0.8)["x"][:, -1] == pytest.approx(y[:3], abs=1e-6)


def test_one_agent_can_get_another_trigger_and_another_channel():
    problem = pulled_to(1, -1), nx.path_graph(2), [0, 0]
    network = fj.distributed_online_nesterov(*problem, k1=1, period=0.25, **SCALING)
    network.swap("trigger/0", fj.Schedule([0.1]))
    network.swap("channel/1", fj.Channel(loss=1))
    arc = fj.simulate(network, 0.3)
    assert arc.events["trigger"].t == pytest.approx([0, 0.1, 0.25])
    assert arc["channel"][:, -1] == pytest.approx([arc.sample([0.1])["x"][0, 0], 0])
