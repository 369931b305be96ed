import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import METHODS, final, wired

import flowjump as fj

pytestmark = pytest.mark.usefixtures("both_modes")


def fed(block, signal):
    return wired({"u": fj.Signal(signal), "block": block}, "u > block")


def feedback(block, x0, bias=0):
    """x' = bias - block(x)"""
    blocks = {"x": fj.Flow(lambda t, x, u, p: bias - u, x0=x0, inputs=1), "block": block}
    return wired(blocks, "x > block", "block > x")


@pytest.mark.parametrize("method", METHODS)
def test_loop_leaves_saturation_at_the_corner(method):
    arc = fj.simulate(feedback(fj.Saturation(-1, 1), 3), 4, method=method)
    assert arc.events["block"].t == pytest.approx([2], abs=1e-6)
    assert final(arc, "x") == pytest.approx([np.exp(-2)], rel=1e-6)


@pytest.mark.parametrize("kind", [fj.Saturation, fj.DeadZone])
def test_each_component_has_its_own_corners(kind):
    lower, upper = np.array([-0.5, 0, -np.inf, 0]), np.array([0.5, np.inf, np.inf, 0])
    arc = fj.simulate(fed(kind(lower, upper), lambda t: [np.sin(t)] * 4), (0.1, 6))
    events = arc.events["block"]
    assert events.of(0).t == pytest.approx(np.pi / 6 * np.array([1, 5, 7, 11]))
    assert events.of(1).t == pytest.approx([np.pi])
    assert len(events.of(2)) == 0
    assert events.of(3).t == pytest.approx([np.pi])
    clipped = np.clip(arc["u"].T, lower, upper).T
    assert arc["block"] == pytest.approx(clipped if kind is fj.Saturation else arc["u"] - clipped)


BLOCKS = [fj.Saturation(-1, 0.5), fj.DeadZone(0.5, 2), fj.Quantizer(1)]


@pytest.mark.parametrize("block", BLOCKS, ids=repr)
@pytest.mark.parametrize(
    "signal",
    [
        lambda t: 0.5,
        lambda t: (np.sin(t) ** 2 + np.cos(t) ** 2) / 2,
        lambda t: np.sin(t) ** 2 / 2,
        lambda t: min(t, 0.5),
    ],
    ids=["rests", "rests with rounding", "touches", "arrives"],
)
def test_input_on_a_corner_fires_nothing(block, signal):
    arc = fj.simulate(fed(block, signal), 10)
    assert (arc.status, len(arc.events["block"])) == ("completed", 0)


@pytest.mark.parametrize("method", METHODS)
def test_loop_that_settles_on_a_corner_does_not_chatter(method):
    arc = fj.simulate(feedback(fj.DeadZone(-1, 1), 2), 200, method=method)
    assert arc.status == "completed"
    assert len(arc.events["block"]) <= 1
    assert final(arc, "x") == pytest.approx([1], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_quantized_feedback_comes_to_rest_on_a_threshold(method):
    arc = fj.simulate(feedback(fj.Quantizer(1), 3), 5, method=method)
    assert arc.events["block"].t == pytest.approx(np.cumsum([1 / 6, 1 / 2, 1]))
    assert set(arc["block"][0]) == {0, 1, 2, 3}
    assert final(arc, "x") == pytest.approx([0.5])


def test_true_sliding_is_reported_and_hysteresis_ends_it():
    with pytest.warns(fj.ZenoWarning, match="hysteresis"):
        arc = fj.simulate(feedback(fj.Quantizer(1), 0, bias=0.5), 3)
    assert arc.zeno_time == pytest.approx(1)
    arc = fj.simulate(feedback(fj.Quantizer(1, hysteresis=0.1), 0, bias=0.5), 3)
    assert arc.events["block"].t == pytest.approx([1.2, 1.6, 2, 2.4, 2.8])


@given(st.floats(0.05, 2), st.floats(-3, 3), st.sampled_from([1e-9, 1, 1e9]))
def test_quantizer_rounds_at_any_scale(step, offset, scale):
    steps = scale * np.array([[step], [0.7]])
    block = fj.Quantizer(steps)
    at = fj.simulate(fed(block, lambda t: scale * (offset + np.sin([t, 2 * t]))), 7).sample(
        np.linspace(0.01, 7, 200)
    )
    assert (at["block"] == steps * np.round(at["u"] / steps)).all()


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (fj.Saturation(-1, 2), [0, 2, -1, 2]),
        (fj.DeadZone(-1, 2), [0, 1.2, -5.4, 7.6]),
        (fj.Quantizer(1), [0, 3, -6, 10]),
    ],
    ids=["saturation", "dead zone", "quantizer"],
)
def test_block_between_two_holds_on_one_clock_adds_no_delay(block, expected):
    diagram = wired(
        {"u": fj.Signal(lambda t: -3.2 * t * np.cos(np.pi * t)), "clock": fj.Clock(1)}
        | {"first": fj.ZeroOrderHold(), "block": block, "second": fj.ZeroOrderHold()},
        *["u > first", "first > block", "block > second", "clock > first, second"],
    )
    arc = fj.simulate(diagram, 3)
    assert arc.sample(range(4))["second"][0] == pytest.approx(expected)
    assert arc.events["block"].t.tolist() == [1, 2, 3]


@pytest.mark.parametrize("discrete", [True, False])
def test_quantized_sampled_loop_equals_a_plain_loop(discrete):
    plant = ct.ss(0.5, 1, 1, 0)
    stepped = ct.sample_system(plant, 0.1)
    blocks = {"plant": fj.from_control(stepped if discrete else plant, 3), "clock": fj.Clock(0.1)}
    blocks |= {"sensor": fj.Quantizer(0.25), "gain": fj.Gain(-2.1), "drive": fj.Quantizer(0.4)}
    diagram = wired(
        blocks | {"hold": fj.ZeroOrderHold()},
        *["plant > sensor", "sensor > gain", "gain > drive", "drive > hold", "hold > plant"],
        "clock > hold",
    )
    x = [3.0]
    for _ in range(60):
        u = 0.4 * round(-2.1 * 0.25 * round(x[-1] / 0.25) / 0.4)
        x.append(stepped.A.item() * x[-1] + stepped.B.item() * u)
    assert fj.simulate(diagram, 6).sample(0.1 * np.arange(61))["plant"][0] == pytest.approx(x)


def test_saturation_in_an_algebraic_loop():
    # y = sat(t - y) is t / 2 up to the limit.
    blocks = {"u": fj.Signal(lambda t: t), "e": fj.Sum(), "y": fj.Saturation(-1, 1)}
    arc = fj.simulate(wired(blocks, "u > e.a", "y > e.b", "e > y"), 3)
    assert arc.sample([1, 3])["y"][0] == pytest.approx([0.5, 1])
    assert arc.events["y"].t == pytest.approx([2])


def test_saturation_exports_to_python_control():
    diagram = feedback(fj.Saturation(-1, 1), 0)
    diagram.expose_output("y", "x")
    assert diagram.to_control(holds_as_wires=True).dynamics(0, [5], []) == [-1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fj.Saturation(1, -1), "must not exceed"),
        (lambda: fj.Saturation(np.nan, 1), "must not exceed"),
        (lambda: fj.DeadZone([0, 0], [1, 1, 1]), "lower has 2 values but upper has 3"),
        (lambda: fj.Quantizer([1, 0]), "above 0"),
    ],
)
def test_bad_limits_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("method", [None, "DOP853", "BDF", "LSODA"])
@pytest.mark.parametrize("edge", [0, 0.7, 0.999])
def test_flow_takes_in_every_stretch_between_two_corners(edge, method):
    blocks = {"u": fj.Signal(lambda t: np.sin(2 * np.pi * t)), "x": fj.Integrator(0)}
    diagram = wired(blocks | {"z": fj.DeadZone(-np.inf, edge)}, "u > z", "z > x")
    each = (np.sqrt(1 - edge**2) - edge * np.arccos(edge)) / np.pi
    # Only a span this long allows steps of a whole period. The slow methods need not finish it.
    periods = 12 if method else 60
    diagram.add("at", fj.Schedule([periods]))
    diagram.add("stop", fj.Stop())
    diagram.connect("at", "stop")
    arc = fj.simulate(diagram, 60, method=method)
    assert arc["x"][0, -1] == pytest.approx(periods * each, rel=1e-5, abs=1e-6 * periods / 60)
