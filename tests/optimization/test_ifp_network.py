import dataclasses

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimization.network_loops import (
    BEST,
    CYCLES,
    GRAPH,
    OBJECTIVES,
    X0,
    disagreement,
    euler_loop,
    flow_loop,
    matrices,
    random_problem,
    storages,
)
from scipy import sparse
from scipy.integrate import simpson

import flowjump as fj

RING = nx.cycle_graph(5, nx.DiGraph)
problems = st.builds(random_problem, st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 3))


def example(**changes):
    arguments = {"objectives": OBJECTIVES, "graph": GRAPH, "x0": X0, "beta": 0.2}
    return fj.ifp_network(**arguments | changes)


def final(arc, name="x"):
    return arc.sample([arc.span[1]])[name][:, 0]


def broadcasts(arc, before):
    events = arc.events["trigger"]
    early = events.t < before - 1e-9
    return events.t[early], events.index[early]


def test_the_papers_example():
    arc = fj.simulate(example(), 60)
    assert np.bincount(broadcasts(arc, 60)[1]).tolist() == [23, 21, 66, 12, 9]
    assert abs(final(arc) - BEST).max() == pytest.approx(0.0218542283, abs=1e-8)
    assert arc.monitors["V"].ok


def test_the_papers_example_ends_near_the_minimizer():
    arc = fj.simulate(example(), 200)
    times, agents = broadcasts(arc, 200)
    assert times[:3] == pytest.approx([0.040992219474, 0.043278269288, 0.071393921873], abs=1e-10)
    assert agents[:3].tolist() == [2, 0, 2]
    assert np.bincount(agents).tolist() == [37, 35, 75, 25, 18]
    assert abs(final(arc) - BEST).max() == pytest.approx(4.7175e-5, abs=5e-10)


def test_the_papers_example_in_euler_steps():
    arc = fj.simulate(example(dt=0.05, M=10), 60)
    assert broadcasts(arc, 60)[0].size == 148
    assert abs(final(arc) - BEST).max() == pytest.approx(0.0240302315, abs=1e-10)
    assert arc.monitors["V"].ok


def test_the_papers_rule_without_a_floor_is_zeno():
    with pytest.warns(fj.ZenoWarning, match="trigger/2"):
        arc = fj.simulate(example(floor=0), 1)
    assert arc.status == "zeno"
    assert arc.zeno_time == pytest.approx(0.1494634986, abs=1e-9)


@pytest.mark.parametrize("c", [0.5, None])
@settings(max_examples=5)
@given(problem=problems)
def test_flows_equal_a_plain_loop(problem, c):
    objectives, a, x0, _ = problem
    modes, options = [a, 0.5 * a.T], {"alpha": 1.3, "beta": 0.08, "c": c, "floor": 1e-5}
    arc = fj.simulate(fj.ifp_network(objectives, fj.SwitchingGraph(modes, 0.7), x0, **options), 2)
    x, sent = flow_loop(objectives, modes, 0.7, x0, 2, **options)
    assert final(arc) == pytest.approx(x.ravel(), abs=1e-6)
    if c is not None:
        times, agents = broadcasts(arc, 2)
        assert times == pytest.approx([t for t, _ in sent], abs=1e-5)
        assert agents.tolist() == [i for _, i in sent]


@pytest.mark.parametrize("c", [0.9, None])
@settings(max_examples=8)
@given(problem=problems, dwell=st.sampled_from([0.3, 0.37]))
def test_euler_steps_equal_a_plain_loop(problem, dwell, c):
    objectives, a, x0, _ = problem
    modes, options = [a, a.T], {"alpha": 1, "beta": 0.015, "dt": 0.02, "M": 35, "c": c}
    arc = fj.simulate(fj.ifp_network(objectives, fj.SwitchingGraph(modes, dwell), x0, **options), 2)
    x, sent = euler_loop(objectives, modes, dwell, x0, 100, **options)
    assert final(arc) == pytest.approx(x.ravel(), abs=1e-12)
    if c is not None:
        times, agents = broadcasts(arc, 2)
        assert sorted(zip(np.rint(times / 0.02), agents, strict=True)) == sorted(sent)


def supplies(samples, best, shortage):
    """Each agent's supply <x - x*, u> + n |u|^2, with shape (agents, times)."""
    x, u = (samples[name].reshape(len(shortage), best.size, -1) for name in ("x", "coupling"))
    return ((x - best[:, None]) * -u + shortage[:, None, None] * u**2).sum(axis=1)


def stored(samples, objectives, best, alpha):
    x, lam = (samples[name].T.reshape(-1, len(objectives), best.size) for name in ("x", "lam"))
    return np.array([storages(objectives, best, alpha, *s) for s in zip(x, lam, strict=True)]).T


@pytest.mark.parametrize("c", [0.99, None])
@settings(max_examples=5)
@given(problem=problems, alpha=st.floats(0.5, 2))
def test_each_agent_keeps_its_dissipation_inequality(problem, alpha, c):
    objectives, a, x0, best = problem
    arc = fj.simulate(fj.ifp_network(objectives, a, x0, alpha=alpha, c=c, floor=1e-6), 2)
    shortage = 1 / (alpha * np.array([f.mu for f in objectives])) ** 2
    edges = np.union1d(np.linspace(0, 2, 41), [] if c is None else arc.events["trigger"].t)
    # The input jumps at the edges, so the nodes stay just inside them.
    nodes = edges[:-1, None] + np.outer(np.diff(edges), np.linspace(1e-6, 1 - 1e-6, 9))
    w = supplies(arc.sample(nodes.ravel()), best, shortage).reshape(-1, *nodes.shape)
    V = stored(arc.sample(edges), objectives, best, alpha)
    assert (V >= 0).all()
    assert (np.diff(V) <= simpson(w, dx=1 / 8) * np.diff(edges) + 1e-6).all()
    assert arc.sample(edges)["V"][0] == pytest.approx(V.sum(axis=0), rel=1e-7)
    assert arc.monitors["V"].ok


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), share=st.floats(0.1, 0.95))
def test_each_euler_agent_keeps_its_dissipation_inequality(seed, share):
    objectives, a, x0, best = random_problem(seed, 3, 2, bend=0)
    dt = share * 2 / fj.ifp_design(objectives, a, x0).M.max()
    arc = fj.simulate(fj.ifp_network(objectives, a, x0, dt=dt), 40 * dt)
    steps = arc.sample(dt * np.arange(41))
    w = supplies(steps, best, fj.ifp_design(objectives, a, x0, dt=dt).shortage)
    assert (np.diff(stored(steps, objectives, best, 1)) <= dt * w[:, :-1] + 1e-12).all()
    assert arc.monitors["V"].ok


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_islands_change_nothing_on_a_ring(seed):
    objectives, _, x0, _ = random_problem(seed, 8, 1)
    network = fj.ifp_network(objectives, nx.cycle_graph(8, nx.DiGraph), x0, floor=1e-5)
    apart, whole = (fj.simulate(network, 2, islands=on) for on in (True, False))
    assert apart.events["trigger"].index.tolist() == whole.events["trigger"].index.tolist()
    assert apart.events["trigger"].t == pytest.approx(whole.events["trigger"].t, abs=1e-7)
    assert final(apart) == pytest.approx(final(whole), abs=1e-8)


def test_the_work_of_a_broadcast_does_not_grow_with_the_ring():
    def calls_per_broadcast(size):
        calls = []

        def objective(centre):
            def gradient(x):
                calls.append(1)
                return x - centre + np.tanh(x)

            return fj.Objective(
                lambda x: (x - centre) ** 2 / 2 + np.logaddexp(x, -x), gradient, mu=1
            )

        # One pattern, repeated, so that both rings do the same for each agent.
        centres, x0 = np.resize([1, -2, 0.5, 3], size), np.resize([0, 1, -1, 2], size)
        network = fj.ifp_network(map(objective, centres), nx.cycle_graph(size, nx.DiGraph), x0)
        count = len(fj.simulate(network, 1).events["trigger"])
        return len(calls) / count

    assert calls_per_broadcast(40) < 1.1 * calls_per_broadcast(8)


def test_large_networks_get_a_monitor_only_on_request():
    objectives, a, x0, _ = random_problem(0, 31, 1)
    assert "V" not in fj.ifp_network(objectives, a, x0).blocks
    assert "V" in fj.ifp_network(objectives, a, x0, monitor=True).blocks
    assert "V" not in example(monitor=False).blocks


@pytest.mark.parametrize("steps", [{}, {"dt": 0.05, "M": 10}])
def test_an_ideal_channel_changes_nothing(steps):
    direct, through = (fj.simulate(example(channel=c, **steps), 5) for c in (None, fj.Channel()))
    assert through.events["trigger"].t == pytest.approx(direct.events["trigger"].t, abs=1e-7)
    assert final(through) == pytest.approx(final(direct), abs=1e-8)


def test_each_broadcast_arrives_after_its_agents_delay():
    arc = fj.simulate(example(channel=lambda i: fj.Channel(0.05 * (i + 1))), 6)
    for i in range(5):
        sent = arc.events[f"trigger/{i}"].t
        sent = sent[sent + 0.05 * (i + 1) <= 6]
        arrived = arc.events[f"channel/{i}"].t
        assert arrived == pytest.approx(sent + 0.05 * (i + 1), abs=1e-12)
        assert arc.sample(arrived)["channel"][i] == pytest.approx(arc.sample(sent)["x"][i])
    seen = arc.sample([1.0])
    assert seen["coupling"] == pytest.approx(
        0.2 * disagreement(matrices(CYCLES, 5)[0], seen["channel"])
    )


def test_agents_find_the_minimizer_over_a_late_and_lossy_channel():
    network = example(graph=RING, channel=fj.Channel(0.1, jitter=0.1, loss=0.2, seed=1))
    assert len({link.key for link in network.blocks["channel"].blocks.values()}) == 5
    arc = fj.simulate(network, 250)
    assert len(arc.events["channel"]) < 0.9 * len(arc.events["trigger"])
    assert arc["lam"].sum(axis=0) == pytest.approx(0, abs=1e-9)
    assert final(arc) == pytest.approx(BEST, abs=1e-3)


def test_every_way_of_giving_a_network_gives_the_same_run():
    expected = final(fj.simulate(example(graph=RING, x0=[0, 1, 2, 3, 4]), 1))
    (a,), names = matrices([RING], 5), "edcba"
    for changes in [
        {"graph": a.astype(int).tolist(), "x0": np.arange(5)[:, None]},
        {"graph": sparse.csr_matrix(a), "x0": np.arange(5)[None], "objectives": iter(OBJECTIVES)},
        {
            "graph": nx.relabel_nodes(RING, dict(enumerate(names))),
            "x0": {name: names.index(name) for name in sorted(names)},
            "objectives": dict(zip(names, OBJECTIVES, strict=True)),
        },
    ]:
        assert final(fj.simulate(example(**changes), 1)).tolist() == expected.tolist()


def test_one_agent_descends_its_gradient():
    arc = fj.simulate(fj.ifp_network(OBJECTIVES[:1], [[0]], [1]), 2)
    assert final(arc) == pytest.approx(-3 + 4 * np.exp(-2))


def changed(agent, **changes):
    return [
        dataclasses.replace(f, **changes) if i == agent else f for i, f in enumerate(OBJECTIVES)
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"graph": nx.DiGraph([*RING.edges, (0, 2)])}, "not weight-balanced: agent 0"),
        ({"graph": nx.Graph([(0, 1), (2, 3), (3, 4)])}, "no path leads from agent 2 to agent 0"),
        ({"lam0": [1, 0, 0, 0, 0.5]}, r"sums to \[1.5\]"),
        ({"beta": 0.5}, "beta = 0.5 is too large: agent 0 .* below 0.5"),
        ({"dt": 0.2, "M": 10}, "2 / M = 0.2"),
        ({"dt": 0.15, "M": 10}, "n = 4.75"),
        ({"dt": 0.05, "M": 10, "graph": fj.SwitchingGraph(CYCLES, 0.025)}, "skip graphs"),
        ({"c": 1}, "c = 1 must be below 1"),
        ({"objectives": changed(3, mu=1.9)}, "agent 3: mu = 1.9 is too large"),
        ({"objectives": changed(2, L=1.5)}, "agent 2: L = 1.5 is too small"),
        ({"objectives": changed(1, gradient=lambda x: x + 1)}, "agent 1: the gradient is wrong"),
    ],
)
def test_what_may_not_converge_is_refused_unless_overridden(changes, message):
    with pytest.raises(ValueError, match=message):
        example(**changes)
    assert fj.simulate(example(**changes, floor=1e-4, check=False), 0.3).status == "completed"


def test_multipliers_that_do_not_sum_to_zero_shift_the_limit():
    network = fj.ifp_network(OBJECTIVES[:2], [[0, 1], [1, 0]], X0[:2], lam0=[1, 0], check=False)
    assert final(fj.simulate(network, 40)) == pytest.approx(-(3 - 1 + 1) / 2, abs=1e-3)


def test_the_monitor_sees_a_gain_that_is_too_large():
    arc = fj.simulate(example(graph=RING, beta=5, c=None, check=False), 5)
    assert not arc.monitors["V"].ok


def test_a_mu_that_fails_only_on_the_way_is_reported_by_the_run():
    # The curvature is 1.5 at the start and at the minimizer, and less between them.
    wavy = fj.Objective(lambda x: x**2 / 2 - np.cos(x) / 2, lambda x: x + np.sin(x) / 2, mu=1.2)
    network = fj.ifp_network([wavy, wavy], [[0, 1], [1, 0]], [2 * np.pi, 0])
    with pytest.raises(fj.SimulationError, match=r"x/0.*mu = 1\.2 is too large"):
        fj.simulate(network, 10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": [0, 1]}, "one row for each of the 5 agents"),
        ({"x0": [0, 1, np.nan, 0, 0]}, "x0 must be finite"),
        ({"x0": np.full(5, 1j)}, "one real point"),
        ({"lam0": np.zeros((5, 2))}, "lam0 has shape"),
        ({"objectives": OBJECTIVES[:4]}, "5 agents but objectives has 4"),
        ({"objectives": [*OBJECTIVES[:4], abs]}, "objective of agent 4 is a"),
        ({"objectives": changed(1, mu=None)}, "agent 1 has no mu"),
        ({"dt": 0.05}, "agent 2 is not quadratic"),
        ({"floor": -1}, "floor must be at least 0"),
        ({"channel": 0.1}, "channel must be a Channel"),
        ({"channel": fj.Channel(), "c": None}, "c=None"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        example(**changes)


def test_a_floor_that_hides_the_whole_problem_gets_a_warning():
    with pytest.warns(UserWarning, match="Lower floor"):
        example(floor=1)


def test_each_agent_may_have_its_own_c():
    c = np.array([0.1, 0.9, 0.3, 0.5, 0.7])
    x, _ = flow_loop(OBJECTIVES, matrices(CYCLES, 5), 2, X0, 3, alpha=1, beta=0.2, c=c)
    assert final(fj.simulate(example(c=c), 3)) == pytest.approx(x.ravel(), abs=1e-6)


def test_an_M_that_a_quadratic_contradicts_gets_a_warning():
    with pytest.warns(UserWarning, match="M = 2 is too small.*agent 0.*2.618"):
        example(dt=0.05, M=2)
