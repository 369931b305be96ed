"""A run has one copy of all params, and its overrides reach every block that reads them."""

import random
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace

import control as ct
import networkx as nx
import numpy as np
import pytest
from models import final, first_script, ramp, wired
from pytest import approx

import flowjump as fj

pytestmark = pytest.mark.filterwarnings(
    "error::flowjump.SimulationWarning", "error::flowjump.ZenoWarning"
)


class Holder:
    def __init__(self, item):
        self.item = item


@dataclass(frozen=True)
class Frozen:
    item: object


@dataclass(slots=True)
class Slotted:
    item: object


@dataclass
class Gains:
    k: float = 1.0
    history: list = field(default_factory=list)


PLACES = [
    (lambda item: item, lambda held: held),
    (lambda item: {"deep": [(item,)]}, lambda held: held["deep"][0][0]),
    (lambda item: deque([item]), lambda held: held[0]),
    *((kind, lambda held: held.item) for kind in (Holder, Frozen, Slotted)),
    (lambda item: SimpleNamespace(item=item), lambda held: held.item),
]


def clocked(**blocks):
    return wired({"clock": fj.Clock(1), **blocks}, f"clock > {', '.join(blocks)}")


@pytest.mark.parametrize(("wrap", "unwrap"), PLACES)
def test_blocks_that_share_a_generator_draw_in_turn_and_runs_repeat(wrap, unwrap):
    rng = np.random.default_rng(0)
    maps = {
        name: fj.Map(lambda t, x, u, p: unwrap(p["rng"]).normal(), 0, params={"rng": wrap(rng)})
        for name in "abc"
    }
    expected = sorted(np.random.default_rng(0).normal(size=3))
    for _ in range(2):
        arc = fj.simulate(clocked(**maps), 0.5)
        assert sorted(final(arc, name).item() for name in maps) == expected


def drawing_system(rng):
    def draw(t, x, u, p):
        return p["rng"].normal()

    return ct.nlsys(draw, None, states=1, inputs=0, dt=1, params={"rng": rng})


def test_systems_of_python_control_share_a_generator_too():
    rng = np.random.default_rng(0)
    diagram = fj.Diagram({"a": drawing_system(rng), "in": fj.Diagram({"b": drawing_system(rng)})})
    for _ in range(2):
        arc = fj.simulate(diagram, 1.5)
        found = sorted([*final(arc, "a"), *final(arc, "in/b")])
        assert found == sorted(np.random.default_rng(0).normal(size=2))


@pytest.mark.parametrize(("wrap", "unwrap"), PLACES)
def test_automaton_that_changes_its_params_starts_afresh(wrap, unwrap):
    def reset(t, x, u, p):
        unwrap(p["level"])[0] *= 2
        return 0

    block = fj.Automaton(
        {"up": lambda t, x, u, p: 1},
        [("up", "up", lambda t, x, u, p: x - unwrap(p["level"]), reset)],
        x0=0,
        params={"level": wrap(np.ones(1))},
    )
    for _ in range(2):
        assert fj.simulate(block, 8).events["x"].t == approx([1, 3, 7])


def test_object_in_params_is_still_found_in_a_dict_and_a_graph():
    agent, other = Holder(np.zeros(2)), Holder(np.zeros(2))
    weights, graph = {agent: 2}, nx.Graph([(agent, other)])

    def rate(t, x, u, p):
        return [weights[p["me"]], p["weights"][p["me"]], p["graph"].has_edge(p["me"], other)]

    block = fj.Flow(rate, x0=[0, 0, 0], params={"me": agent, "weights": weights, "graph": graph})
    assert final(fj.simulate(block, 1), "x") == approx([2, 2, 1])


def test_objects_that_refer_to_each_other_are_copied_together():
    ring = [Holder(np.zeros(1)) for _ in range(1500)]
    for k, agent in enumerate(ring):
        agent.left, agent.right = ring[k - 1], ring[(k + 1) % len(ring)]

    def count(t, x, u, p):
        p["me"].left.right.item += 1
        return p["me"].item

    arc = fj.simulate(clocked(m=fj.Map(count, 0, params={"me": ring[0]})), 2)
    assert (final(arc, "m"), ring[0].item) == (3, 0)


def test_lazy_and_read_only_objects_serve_as_params():
    class Lazy:
        k = cached_property(lambda self: 2)

    class ReadOnly(dict):
        def __setitem__(self, key, value):
            raise TypeError("it is read-only")

    params = {"lazy": Lazy(), "table": ReadOnly(k=np.ones(1))}
    block = fj.Flow(lambda t, x, u, p: p["lazy"].k + p["table"]["k"], x0=0, params=params)
    assert final(fj.simulate(block, 1), "x") == approx(3)


def test_setting_an_attribute_of_an_object_without_a_copy_is_warned_of():
    def count(t, x, u, p):
        p["counter"].item += 1
        return p["counter"].item

    with pytest.warns(fj.SimulationWarning, match="'Holder.item'.*in an array"):
        fj.simulate(clocked(m=fj.Map(count, 0, params={"counter": Holder(0)})), 2)
    remedied = clocked(m=fj.Map(count, 0, params={"counter": Holder(np.zeros(1))}))
    assert [final(fj.simulate(remedied, 2), "m") for _ in range(2)] == [3, 3]


def test_params_that_are_changed_after_the_run_leave_its_arc_alone():
    gains = Gains(2)
    scale = fj.Function(lambda t, u, p: p["gains"].k * u, params={"gains": gains})
    arc = fj.simulate(wired({"x": ramp(), "f": scale}, "x > f"), 1)
    gains.k = 5
    assert final(arc, "f") == approx(2)


def lag(**params):
    return ct.nlsys(
        lambda t, x, u, p: u - p.get("k", 1) * x, None, states=1, inputs=1, params=params
    )


def test_override_reaches_a_function_that_did_not_declare_it():
    blocks = {"a": fj.from_control(lag(k=1), 1), "b": fj.from_control(lag(m=1), 1)}
    blocks["c"] = fj.Flow(lambda t, x, u, p: -p.get("k", 1) * x, x0=1, params={"m": 1})
    arc = fj.simulate(wired(blocks | {"u": fj.Constant(0)}, "u > a, b"), 1, params={"k": 3})
    assert [final(arc, name).item() for name in "abc"] == approx([np.exp(-3)] * 3)


@pytest.mark.parametrize("name", ["k", "plant.k"])
def test_python_control_overrides_the_params_of_an_exported_diagram(name):
    diagram = fj.Diagram({"plant": lag(k=1)}, inputs={"u": "plant"}, outputs={"y": "plant"})
    system = diagram.to_control()
    poles = [ct.linearize(system, 0, 0, params=p).A.item() for p in ({name: 3}, {name: 4}, None)]
    assert poles == approx([-3, -4, -1])
    response = ct.input_output_response(system, [0, 10], 1, params={name: 2})
    assert response.outputs[-1] == approx(0.5, rel=1e-2)


@pytest.mark.parametrize(("params", "level"), [(None, 1), ({"c": 2}, 2), ({"b.c": 3}, 3)])
def test_function_and_guards_take_params(params, level):
    def run(kind):
        block = kind(lambda t, u, p: u - p["c"], params={"c": 1})
        stop = ["b > stop"] if kind is not fj.Function else []
        blocks = {"x": ramp(), "b": block} | ({"stop": fj.Stop()} if stop else {})
        return fj.simulate(wired(blocks, "x > b", *stop), 5, params=params)

    assert final(run(fj.Function), "b") == approx(5 - level)
    assert [run(kind).t[-1] for kind in (fj.Trigger, fj.Crossing)] == approx([level] * 2)


@pytest.mark.parametrize("kind", [fj.Function, fj.Trigger, fj.Crossing])
def test_function_that_has_no_place_for_its_params_is_refused(kind):
    with pytest.raises(TypeError, match="t, u, params"):
        kind(lambda t, u: u, params={"c": 1})


WRAPPERS = [
    lambda trigger: fj.Dwell(trigger, 0.01),
    lambda trigger: fj.Timeout(trigger, 0.5),
    lambda trigger: fj.Periodic(trigger, 0.01),
    lambda trigger: fj.Timeout(fj.Dwell(trigger, 0.01), 0.5),
]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_argument_of_a_trigger_is_reached_through_its_wrappers(wrap):
    def times(sigma, **options):
        diagram = first_script(trigger=wrap(fj.RelativeTrigger(sigma)))
        return fj.simulate(diagram, 1, **options).events["trigger"].t

    assert np.array_equal(times(0.05, params={"trigger.sigma": 0.2}), times(0.2))
    with pytest.raises(fj.WiringError, match="Did you mean 'sigma'"):
        times(0.05, params={"trigger.sigam": 0.2})


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("name", ["c", "b.c"])
def test_params_of_a_guard_are_reached_through_its_wrappers(wrap, name):
    guard = wrap(fj.Trigger(lambda t, u, p: u - p["c"], params={"c": 0.1}))
    diagram = wired({"x": ramp(), "b": guard, "stop": fj.Stop()}, "x > b", "b > stop")
    assert fj.simulate(diagram, 1, params={name: 0.295}).t[-1] == approx(0.2975, abs=0.003)


def test_bare_name_is_the_input_u_beside_others():
    plant = ct.ss(0, [[1, 10]], 1, 0, inputs=["u", "d"])
    blocks = {"plant": plant, "u": fj.Constant(1), "d": fj.Constant(2)}
    assert final(fj.simulate(wired(blocks, "u > plant", "d > plant.d"), 1), "plant") == approx(21)
    both = wired({"plant": plant, "both": fj.Constant([1, 2])}, "both > plant")
    assert final(fj.simulate(both, 1), "plant") == approx(21)


@pytest.mark.parametrize(
    ("make", "draw"),
    [
        (np.random.default_rng, lambda rng: rng.normal()),
        (np.random.RandomState, lambda rng: rng.normal()),
        (random.Random, lambda rng: rng.gauss(0, 1)),
        (lambda seed: Holder(np.random.default_rng(seed)), lambda held: held.item.normal()),
        (lambda seed: np.ones(1), lambda array: np.multiply(array, 2, out=array)),
        (lambda seed: {"n": 0}, lambda d: d.update(n=d["n"] + 1) or d["n"]),
        (lambda seed: [0], lambda items: items.append(1) or len(items)),
        (lambda seed: deque([1, 2, 3, 4]), lambda items: items.rotate() or items[0]),
    ],
)
@pytest.mark.parametrize("override", [False, True])
def test_continued_run_goes_on_with_what_its_params_had_become(make, draw, override, tmp_path):
    walk = fj.Map(lambda t, x, u, p: x + draw(p["source"]), 0, params={"source": make(1)})
    diagram, options = clocked(walk=walk), {"params": {"source": make(2)}} if override else {}
    fj.simulate(diagram, 2.5, **options).save(tmp_path / "first.npz")
    second = fj.simulate(diagram, 4, resume=fj.load(tmp_path / "first.npz"), **options)
    third = fj.simulate(diagram, 6, resume=second, **options)
    assert final(third, "walk") == final(fj.simulate(diagram, 6, **options), "walk")


def test_new_override_of_a_continued_run_leaves_other_changes_in_their_places():
    def count(t, x, u, p):
        p["n"] += 1
        return p["n"]

    blocks = {
        name: fj.Map(count, 0, params={"n": np.array([n])}) for name, n in (("a", 0), ("b", 9))
    }
    diagram = clocked(**blocks, c=fj.Map(lambda t, x, u, p: p["k"], 0, params={"k": np.ones(1)}))
    first = fj.simulate(diagram, 1.5)
    arc = fj.simulate(diagram, 2, resume=first, params={"k": np.array([7])})
    assert [final(arc, name) for name in "abc"] == [3, 12, 7]
    with pytest.warns(fj.SimulationWarning, match="cannot be taken over"):
        arc = fj.simulate(diagram, 2, resume=first, params={"n": np.array([100])})
    assert sorted(final(arc, name) for name in "ab") == [101, 102]


def test_continued_run_warns_of_a_change_that_it_cannot_take_over():
    def note(t, x, u, p):
        p["last"] = object()
        return x

    diagram = clocked(m=fj.Map(note, 0, params={"last": None}))
    with pytest.warns(fj.SimulationWarning, match="cannot be taken over"):
        fj.simulate(diagram, 4, resume=fj.simulate(diagram, 2))


def test_continued_run_warns_of_a_function_that_draws_whenever_it_is_called():
    rng = np.random.default_rng(0)
    noisy = fj.Function(lambda t, u, p: u + p["rng"].normal(), params={"rng": rng})
    blocks = {"x": ramp(), "f": noisy, "clock": fj.Clock(1), "hold": fj.ZeroOrderHold()}
    diagram = wired(blocks, "x > f", "f > hold", "clock > hold.sample")
    first = fj.simulate(diagram, 1.5, keep="hold")
    with pytest.warns(fj.SimulationWarning, match="'f' depend on how often"):
        fj.simulate(diagram, 3, resume=first, keep="hold")


def test_continued_run_warns_of_params_that_were_left_out():
    block = fj.Flow(lambda t, x, u, p: p["a"] + p["b"], x0=0, params={"a": 0, "b": 0})
    first = fj.simulate(block, 1, params={"a": 1, "b": 2})
    with pytest.warns(fj.SimulationWarning, match="params for 'b'"):
        fj.simulate(block, 2, resume=first, params={"a": 1})
    again = fj.simulate(block, 2, resume=first, params={"a": 1, "b": 2})
    assert final(again, "x") == approx(6)


@pytest.mark.parametrize("period", [0.4, 3])
def test_continued_pulse_follows_its_new_period(period):
    first = fj.simulate(fj.Pulse(1, 0.3), 10.1)
    rest = fj.simulate(fj.Pulse(period, 0.3), 20, resume=first)
    t = np.arange(10.15, 20, 0.1)
    assert rest.sample(t)["x"][0].tolist() == (t % period < 0.3).tolist()
