"""Ports, selections, nesting, banks, parameters, and mistakes that show before a run."""

import control as ct
import numpy as np
import pytest
from models import ball, decay, final, first_script, ramp, wired
from pytest import approx

import flowjump as fj


def refused(blocks, *wires, match):
    with pytest.raises(fj.WiringError, match=match):
        fj.simulate(wired(blocks, *wires), 1)


THREE = {"c": fj.Constant([1, 2, 3])}
CLOCKED = {"hold": fj.ZeroOrderHold(), "clock": fj.Clock(1), **THREE}


@pytest.mark.parametrize(
    ("blocks", "wires", "message"),
    [
        ({"trigger": fj.Clock(1), "s": fj.Stop()}, ["trigegr > s"], "Did you mean 'trigger'"),
        (CLOCKED, ["clock > hold.smaple"], "no input 'smaple'. Did you mean 'sample'"),
        ({"g": fj.Gain(1)}, [], "'g.u' is not wired"),
        (CLOCKED, ["c > hold"], "'hold.sample' is not wired"),
        ({"g": fj.Gain(1), **THREE}, ["c > g", "c > g"], "'g.u' is wired twice"),
        ({"g": fj.Gain(1), **THREE}, ["c[0:2] > g[0:2]", "c[0] > g[1]"], "wired twice"),
        ({"g": fj.Gain(np.eye(3)), **THREE}, ["c[0:2] > g[0:2]"], r"'g.u\[2\]' is not wired"),
        ({"g": fj.Gain([1, 1]), **THREE}, ["c > g"], r"takes 2 values but 'c.y' gives 3.*c\[0:2\]"),
        ({"g": fj.Gain(1), **THREE}, ["c[3] > g"], "out of range"),
        ({"g": fj.Gain(1), **THREE}, ["c[1:5] > g"], "out of range"),
        ({"g": fj.Gain(1), **THREE}, ["c[a] > g"], "cannot read the selection"),
        ({"s": fj.Sum(), **THREE}, ["c > s.a", "c[0:2] > s.b"], "like 's.a'"),
        ({"s": fj.Sum(), **THREE}, ["c > s"], "several signal inputs"),
        (CLOCKED, ["clock > hold.u"], "gives events but 'hold.u' takes a signal"),
        (CLOCKED, ["c > hold.sample"], "gives a signal but 'hold.sample' takes events"),
        (CLOCKED, ["hold.u > hold"], "is a signal input, but an output is needed"),
        ({"x": decay(), **THREE}, ["c > x"], "inputs="),
        ({"x": decay(), "clock": fj.Clock(1)}, ["clock > x.reset"], "reset="),
        ({"t": fj.Trigger(lambda t, u: np.linalg.norm(u) - 1)}, [], "'t.u' is not wired"),
        ({"f": lambda t: 1}, [], "not a block"),
        ({"f": fj.ZeroOrderHold}, [], r"ZeroOrderHold\(...\)"),
        ({}, [], "no blocks"),
        (
            {"f": fj.Function(lambda t, u: u[:2]), "x": fj.Integrator([0, 0, 0])},
            ["x > f", "f > x"],
            "'x.u' takes 3 values but 'f.y' gives 2",
        ),
    ],
)
def test_mistake_is_named_before_the_run(blocks, wires, message):
    refused(blocks, *wires, match=message)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fj.Flow(lambda t, x: x, x0=1), r"must take \(t, x, u, params\)"),
        (lambda: fj.Function(np.sin), r"must take \(t, u\)"),
        (lambda: fj.Integrator([np.nan]), "finite"),
        (lambda: fj.Integrator(np.eye(2)), "must be a vector"),
        (lambda: fj.Constant(1j), "real numbers"),
        (lambda: fj.Clock(0), "above 0"),
        (lambda: fj.Relay(on=0, off=1), "above on"),
        (lambda: fj.Crossing(lambda t, u: t, "up"), "direction"),
        (lambda: fj.from_control(ct.tf([1, 0], 1)), "improper"),
        (lambda: fj.from_control(ct.tf(1, [1, 0], True)), "no period"),
        (lambda: fj.from_control(ct.tf(1, [1, 0]), x0=[1, 2]), "1 states but x0 has 2"),
    ],
)
def test_bad_argument_is_refused_at_once(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_components_are_selected_stacked_and_placed():
    diagram = fj.Diagram({**THREE, "a": fj.Gain(1), "b": fj.Gain(1), "d": fj.Gain(1)})
    diagram.connect("c[2, 0]", "a")
    diagram.connect(["c[-1]", "a", "c[:1]"], "b")
    diagram.connect("c[0]", "d[1]")
    diagram.connect("c[1:]", "d[2, 0]")
    arc = fj.simulate(diagram, 1)
    assert [final(arc, name).tolist() for name in "abd"] == [[3, 1], [3, 3, 1, 1], [3, 1, 2]]
    assert final(arc, "d.u[0]") == 3


def test_names_may_hold_dots_and_brackets():
    arc = fj.simulate(wired({"v[1]": fj.Constant(2), "k=0.5": fj.Gain(0.5)}, "v[1] > k=0.5.u"), 1)
    assert final(arc, "k=0.5") == 1


def test_one_initial_value_fills_a_hold_on_a_loop():
    blocks = {"hold": fj.ZeroOrderHold(1), "clock": fj.Clock(1), "k": fj.Gain([[0, 1], [2, 0]])}
    arc = fj.simulate(wired(blocks, "hold > k", "k > hold", "clock > hold.sample"), 1)
    assert arc["hold"][:, [0, -1]].T.tolist() == [[1, 1], [2, 2]]


def test_nested_diagram_equals_the_flat_one():
    controller = fj.Diagram(
        {"hold": fj.ZeroOrderHold(), "gain": fj.Gain([1, -4]), "t": fj.RelativeTrigger(0.05)},
        inputs={"x": ["hold", "t.signal"]},
        outputs={"u": "gain", "event": "t"},
    )
    controller.connect("hold", "gain", "t.held")
    controller.connect("t", "hold.sample")
    flat = first_script()
    blocks = {"plant": flat.blocks["plant"], "control": controller}
    arc, expected = (
        fj.simulate(wired(blocks, "plant > control", "control > plant"), 2),
        fj.simulate(flat, 2),
    )
    assert arc.events["control"].t == approx(expected.events["trigger"].t, abs=1e-13)
    assert arc["control/hold"] == approx(expected["hold"])


def test_bank_splits_signals_and_pairs_events():
    blocks = {
        "balls": fj.Bank([ball(1, height=1), ball(1, height=4)]),
        "floors": fj.Bank([fj.Crossing(lambda t, x: x[0], -1)] * 2),
        "rates": fj.Constant([1, 2, 3]),
        "sums": fj.Bank([fj.Integrator(0), fj.Integrator([0, 0])]),
    }
    arc = fj.simulate(wired(blocks, "balls > floors", "floors > balls.reset", "rates > sums"), 3.5)
    assert arc.events["floors"].t == approx([1, 2, 3])
    assert arc.events["floors"].index.tolist() == [0, 1, 0]
    assert final(arc, "balls") == approx([0.75, 1, 3.75, 1])
    assert final(arc, "sums/1") == approx([7, 10.5])


def test_event_wire_can_select_an_index():
    blocks = {"t": fj.Crossing(lambda t, u: [t - 1, t - 2]), "x": ramp(lambda t, x, u, p: 0)}
    assert final(fj.simulate(wired(blocks, "t[0] > x.reset"), 3), "x") == approx(2)


def test_swap_and_disconnect_rewire():
    loop = first_script()
    loop.add("clock", fj.Clock(0.01))
    loop.disconnect("hold.sample")
    loop.connect("clock", "hold.sample")
    loop.swap("trigger", fj.RelativeTrigger(10))
    arc = fj.simulate(loop, 1)
    assert (len(arc.events["clock"]), len(arc.events["trigger"])) == (101, 0)


def test_run_overrides_parameters_and_leaves_the_diagram():
    def lag(**params):
        return fj.Flow(lambda t, x, u, p: -p["k"] * x, x0=1, params=params)

    inner = fj.Diagram({"c": lag(k=3)})
    diagram = fj.Diagram({"a": lag(k=1), "b": lag(k=2), "in": inner, "g": fj.Constant(1)})

    def rates(params):
        arc = fj.simulate(diagram, 1, params=params)
        return [-np.log(final(arc, name)[0]) for name in ("a", "b", "in/c")]

    assert rates({"b.k": 1, "k": 2}) == approx([2, 1, 2])
    assert rates({"in/c": {"k": 1, "x0": np.e}}) == approx([1, 2, 0], abs=1e-7)
    assert rates(None) == approx([1, 2, 3])
    assert final(fj.simulate(diagram, 1, params={"g.value": 5}), "g") == 5
    for wrong, hint in (("kk", "'k'"), ("g.valeu", "'value'")):
        with pytest.raises(fj.WiringError, match=f"Did you mean {hint}"):
            rates({wrong: 1})


def test_user_block_needs_only_the_protocol():
    class PeakHold(fj.Block):
        input_ports = ("u",)
        event_ports = ("look",)

        def start(self, u):
            return u

        def sample(self, x, u):
            return np.maximum(x, u)

    blocks = {"s": fj.Signal(np.sin), "peak": PeakHold(), "clock": fj.Clock(0.5)}
    arc = fj.simulate(wired(blocks, "s > peak", "clock > peak"), 4)
    assert final(arc, "peak") == np.sin(1.5)


def test_user_block_that_names_an_unknown_parameter():
    class Wrong(fj.Block):
        input_ports = ("signal",)

        def output(self, signl):
            return signl

    refused({"w": Wrong()}, match="takes 'signl'.*Did you mean 'signal'")


def test_print_lists_blocks_and_wires():
    text = str(first_script())
    assert "RelativeTrigger(sigma=0.05)" in text
    assert "plant.y -> hold.u" in text
    assert "trigger.event ~> hold.sample" in text


def test_bank_has_every_output_of_its_members():
    doubled = [fj.Flow(lambda t, x, u, p: 0, lambda t, x, u, p: 2 * x, x0=k) for k in (1, 2)]
    arc = fj.simulate(fj.Diagram({"bank": fj.Bank(doubled)}), 1)
    assert (final(arc, "bank").tolist(), final(arc, "bank.x").tolist()) == ([2, 4], [1, 2])
