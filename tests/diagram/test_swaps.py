"""Swapping a block: at depth, without side effects, and for a clock."""

import numpy as np
import pytest
from models import wired
from pytest import approx

import flowjump as fj

TICKS = [0, 0.4, 0.8]


def sampled(trigger, slopes=(1,)):
    """Ramps, each held until it is off by its trigger's floor."""
    holds = fj.Bank(fj.ZeroOrderHold() for _ in slopes) if len(slopes) > 1 else fj.ZeroOrderHold()
    blocks = {"slope": fj.Constant(slopes), "x": fj.Integrator(np.zeros(len(slopes)))}
    return wired(
        {**blocks, "hold": holds, "trigger": trigger},
        *("slope > x", "x > hold.u", "x > trigger.signal", "hold > trigger.held"),
        "trigger.event > hold.sample",
    )


def off_by(floor):
    return fj.RelativeTrigger(0, floor=floor)


def times(diagram, name="trigger", **options):
    return fj.simulate(diagram, 1, **options).events[name].t


def by_member(diagram, **options):
    events = fj.simulate(diagram, 1, **options).events["trigger"]
    return [events.t[events.index == i] for i in range(3)]


def test_a_nested_swap_leaves_the_other_uses_of_the_diagram():
    inner = sampled(off_by(0.3))
    outer = fj.Diagram({"a": inner, "b": inner})
    outer.swap("a/trigger", off_by(0.45))
    assert times(outer, "a/trigger") == approx([0.45, 0.9])
    assert times(outer, "b/trigger") == approx([0.3, 0.6, 0.9])
    assert times(inner) == approx([0.3, 0.6, 0.9])


def test_a_clock_drops_the_wires_and_a_trigger_gets_them_back():
    loop = sampled(off_by(0.3))
    loop.add("poll", fj.Clock(0.25))
    loop.connect("poll", "trigger.poll")
    loop.swap("trigger", fj.Clock(0.4))
    assert not [wire for wire in loop.wires if wire.destination.block == "trigger"]
    assert times(loop) == approx(TICKS)
    loop.swap("trigger", off_by(0.6))
    assert times(loop) == approx([0.75])


def test_a_swap_inside_a_composed_block_keeps_its_parameters():
    loop = sampled(fj.Dwell(off_by(0.1), 0.35))
    loop.swap("trigger/trigger", off_by(0.2))
    assert times(loop) == approx([0.2, 0.55, 0.9])
    loop.swap("trigger/trigger", fj.Clock(0.2))
    assert times(loop) == approx(TICKS)
    assert times(loop, params={"trigger.time": 0.5}) == approx([0, 0.6])


def test_a_part_that_is_no_argument_can_be_swapped():
    loop = sampled(fj.Periodic(off_by(0.1), 0.4))
    loop.swap("trigger/clock", fj.Schedule([0.05, 0.5]))
    assert times(loop) == approx([0.5])


def test_exposed_inputs_follow_the_swaps():
    ports = {"signal": "rule.signal", "held": "rule.held"}
    loop = sampled(fj.Diagram({"rule": off_by(0.3)}, inputs=ports, outputs={"event": "rule"}))
    loop.swap("trigger/rule", fj.Clock(0.4))
    assert times(loop) == approx(TICKS)
    loop.swap("trigger/rule", off_by(0.45))
    assert times(loop) == approx([0.45, 0.9])


@pytest.mark.parametrize(
    ("member", "path"),
    [(off_by(0.9), "trigger/1"), (fj.Dwell(off_by(0.9), 0.01), "trigger/1/trigger")],
)
def test_one_member_of_a_bank_becomes_a_clock(member, path):
    network = sampled(fj.Bank([member] * 3), slopes=(1, 2, 3))
    network.swap(path, fj.Clock(0.4))
    for found, expected in zip(by_member(network), [[0.9], TICKS, [0.3, 0.6, 0.9]], strict=True):
        assert found == approx(expected)
    assert fj.simulate(network, 1)["hold"][:, -1] == approx([0.9, 1.6, 2.7])
    assert by_member(network, params={f"{path}.period": 0.7})[1] == approx([0, 0.7])
    assert "trigger" in network.to_dot(depth=3)
    network.swap(path, off_by(0.7))
    assert by_member(network)[1] == approx([0.35, 0.7])


def test_a_bank_loses_an_output_that_the_new_member_lacks():
    rule = fj.DynamicTrigger(lambda t, u: 1.0, decay=1, theta=1)
    network = fj.Diagram({"trigger": fj.Bank([rule] * 3)})
    network.swap("trigger/1", fj.Clock(0.4))
    assert by_member(network)[1] == approx(TICKS)


def test_a_block_that_is_no_trigger_drops_no_wire():
    loop = sampled(off_by(0.3))
    loop.swap("x", fj.Flow(lambda t, x, u, p: -x, x0=1))
    with pytest.raises(fj.WiringError, match=r"'x\.u', which the block now there lacks"):
        fj.simulate(loop, 1)


@pytest.mark.parametrize(
    ("path", "message"),
    [("trigger/7", "no block 'trigger/7'"), ("x/0", "'x' has no blocks inside"), (1, "by text")],
)
def test_a_wrong_path_is_named(path, message):
    network = sampled(fj.Bank([off_by(1)] * 3), slopes=(1, 2, 3))
    with pytest.raises(fj.WiringError, match=message):
        network.swap(path, fj.Clock(1))
