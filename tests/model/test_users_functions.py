"""The arc shows what the run computed, or a warning says that it may not."""

import random
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from models import decay, final, ramp, wired
from pytest import approx
from scipy import optimize

import flowjump as fj

pytestmark = pytest.mark.filterwarnings(
    "error::flowjump.SimulationWarning", "error::flowjump.ZenoWarning"
)


class Agent:
    def __init__(self):
        self.position = np.zeros(2)


def of_ramp(function):
    return wired({"x": ramp(), "f": fj.Function(function)}, "x > f")


def sampled(source, function):
    blocks = {"u": source, "f": fj.Function(function), "clock": fj.Clock(0.1)}
    return wired(blocks | {"hold": fj.ZeroOrderHold()}, "u > f", "f > hold", "clock > hold.sample")


@pytest.mark.parametrize("keep", [None, "f"])
@pytest.mark.parametrize("moves_on", [False, True])
@pytest.mark.parametrize("way", ["dict", "set", "list", "graph", "is"])
def test_objects_keep_their_identity(way, moves_on, keep):
    agent, other = Agent(), Agent()
    weights, group, order, graph = {agent: 2.0}, {agent}, [other, agent], nx.Graph([(agent, other)])
    leader = agent
    function = {
        "dict": lambda t, u: weights.get(agent, 1) * u,
        "set": lambda t, u: (1 + (agent in group)) * u,
        "list": lambda t, u: (1 + order.index(agent)) * u,
        "graph": lambda t, u: (1 + graph.has_edge(agent, other)) * u,
        "is": lambda t, u: (1 + (agent is leader)) * u,
    }[way]
    arc = fj.simulate(of_ramp(function), 1, keep=keep)
    if moves_on:
        agent.position += 1
    assert final(arc, "f") == approx(2)


def test_object_that_has_moved_on_is_still_found_in_a_graph():
    agent = Agent()
    graph = nx.star_graph([agent, *range(3)])
    arc = fj.simulate(of_ramp(lambda t, u: graph.degree[agent] * u + agent.position[0]), 1)
    agent.position += 1
    assert final(arc, "f") == approx(3)


def test_function_that_latches_is_warned_of():
    state = {"on": 1}

    def latch(t, u):
        if u[0] > 0.55:
            state["on"] = 0
        return state["on"] * u

    with pytest.warns(fj.SimulationWarning, match="'f'.*keeps a state"):
        arc = fj.simulate(sampled(ramp(), latch), 1)
        arc["f"]
    assert arc.sample([0.35, 0.85])["hold"][0] == approx([0.3, 0])


def test_remedy_for_a_function_that_keeps_a_state():
    blocks = {"u": ramp(), "clock": fj.Clock(0.1)}
    blocks["on"] = fj.Map(lambda t, x, u, p: x * (u[0] <= 0.55), 1)
    arc = fj.simulate(wired(blocks, "u > on", "clock > on.sample"), 1)
    assert arc.sample([0.35, 0.85])["on"][0] == approx([1, 0])


@pytest.mark.parametrize("source", [fj.Constant(1), fj.Step(0.5), ramp()])
@pytest.mark.parametrize(
    "noisy",
    [
        lambda rng: lambda t, u: u + rng.normal(),
        lambda rng: lambda t, u: u + random.random(),
        lambda rng: lambda t, u: [1e9 * u[0], 1e-9 * rng.normal()],
    ],
)
def test_random_function_is_warned_of(source, noisy):
    with pytest.warns(fj.SimulationWarning, match="'f'.*Use Noise"):
        fj.simulate(sampled(source, noisy(np.random.default_rng(0))), 1)["f"]


def test_remedy_for_a_random_function():
    blocks = {"noise": fj.Noise(0.1, seed=1), "clock": fj.Clock(0.1), "hold": fj.ZeroOrderHold()}
    arc = fj.simulate(wired(blocks, "noise > hold", "clock > hold.sample"), 1)
    assert np.unique(arc.sample(np.arange(0.05, 1, 0.1))["hold"]).size == 10


def test_flow_that_reads_what_another_block_sets_is_warned_of():
    shared = SimpleNamespace(rate=1)

    def switch(t, x, u, p):
        shared.rate = -1
        return x

    blocks = {"x": fj.Flow(lambda t, x, u, p: shared.rate, x0=0), "set": fj.Map(switch, 0)}
    with pytest.warns(fj.SimulationWarning, match="rate of 'x'.*a wire"):
        fj.simulate(wired(blocks | {"at": fj.Schedule([1])}, "at > set.sample"), 2)


class Scale(fj.Block):
    linear, input_ports = True, ("u",)

    def __init__(self, k):
        self.k = k

    def output(self, u):
        return self.k * u


def test_linear_block_that_is_changed_after_the_run_gives_the_signal_of_the_run():
    number, array = Scale(2), Scale(np.array([2.0]))
    arc = fj.simulate(wired({"x": ramp(), "a": number, "b": array}, "x > a, b"), 1)
    number.k, array.k[0] = 5, 5
    assert [*final(arc, "a"), *final(arc, "b")] == approx([2, 2])


def test_monitor_judges_the_function_of_the_run():
    P = np.array([[-1.0]])
    watch = fj.LyapunovMonitor(lambda t, x: 2 + x @ P @ x)
    arc = fj.simulate(wired({"x": decay(), "V": watch}, "x > V"), 1)
    P *= -1
    assert not arc.monitors["V"].ok


@dataclass
class Counted:
    calls: int = 0

    def __call__(self, t, u):
        self.calls += 1
        return 2 * u


def ordinary_functions():
    log, buffer, guess = [], np.zeros(1), [1.0]

    def logged(t, u):
        log.append((t, u))
        return 2 * u

    def buffered(t, u):
        return np.multiply(2, u, out=buffer)

    def in_place(t, u):
        u *= 2
        return u

    def warm_started(t, u):
        guess[0] = optimize.fsolve(lambda y: np.sinh(y) - np.sinh(2 * u), guess[0])[0]
        return guess[0]

    gain = cache(lambda: 2)
    return [logged, buffered, in_place, warm_started, Counted(), lambda t, u: gain() * u]


@pytest.mark.parametrize("source", [fj.Constant(1), ramp()])
@pytest.mark.parametrize("function", ordinary_functions())
def test_harmless_side_effects_raise_no_alarm(source, function):
    arc = fj.simulate(sampled(source, function), 1)
    assert arc["f"] == approx(2 * arc["u"], abs=1e-7)
    assert final(arc, "hold") == approx(2)


def test_iteration_in_a_flow_at_rest_raises_no_alarm():
    guess = [1.0]

    def rate(t, x, u, p):
        guess[0] = optimize.newton(lambda y: y**3 + y - x[0] + 1, guess[0])
        return [-guess[0], 1]

    assert final(fj.simulate(fj.Flow(rate, x0=[1, 0]), 3), "x") == approx([1, 3])


def test_function_sees_only_real_numbers():
    kinds = set()

    def rate(t, x, u, p):
        kinds.add((isinstance(t, float), x.dtype))
        return -x

    fj.simulate(fj.Flow(rate, x0=1), 1, method="Radau")
    assert kinds == {(True, np.dtype(float))}


def test_arc_of_a_run_that_failed_in_an_unused_function_can_be_saved(tmp_path):
    with pytest.raises(fj.SimulationError) as caught:
        fj.simulate(of_ramp(lambda t, u: np.sqrt(1 - u)), 2)
    caught.value.arc.save(tmp_path / "failed.npz")
    loaded = fj.load(tmp_path / "failed.npz")
    assert (loaded.status, loaded.sample(0.5)["x"]) == ("failed", approx(0.5))
    assert loaded.to_pandas()["x"].iloc[-1] == approx(2)


@pytest.mark.parametrize(
    "export",
    [
        lambda arc, folder: arc.to_pandas(),
        lambda arc, folder: arc.to_control(),
        lambda arc, folder: arc.to_mat(folder / "arc.mat"),
        lambda arc, folder: arc.save(folder / "arc.npz"),
        lambda arc, folder: dict(arc.sample(np.linspace(0, 1, 50))),
        lambda arc, folder: [arc[name] for name in arc.names],
    ],
)
def test_reading_a_chain_of_functions_grows_linearly(export, tmp_path):
    def calls(length):
        log = []
        blocks = {f"f{k}": fj.Function(lambda t, u: log.append(t) or u + 1) for k in range(length)}
        wires = [f"f{k} > f{k + 1}" for k in range(length - 1)]
        export(fj.simulate(wired({"x": ramp(), **blocks}, "x > f0", *wires), 1), tmp_path)
        return len(log)

    assert calls(12) < 4.4 * calls(3)


def nested(levels):
    diagram = fj.Diagram({"x": decay()}, outputs={"y": "x"})
    for _ in range(levels - 1):
        diagram = fj.Diagram({"x": diagram}, outputs={"y": "x"})
    return diagram


def test_diagrams_nest_up_to_a_stated_limit():
    assert final(fj.simulate(nested(200), 1), "x") == approx(np.exp(-1))
    with pytest.raises(fj.WiringError, match="more than 200 deep"):
        fj.simulate(nested(1000), 1)
