"""The matrices of a linear diagram."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import expm

import flowjump as fj
from flowjump.systems.linearization.linear import linear_model

A, B, K = np.array([[0, 1], [0, -0.1]]), np.array([[0], [0.1]]), np.array([[3.75, 11.5]])


def loop(controller, *more, period=1.0):
    """Return the plant, sampled and held, behind a controller and further blocks in a row."""
    row = {"plant": ct.ss(A, B, np.eye(2), 0), "hold": fj.ZeroOrderHold(), "law": controller}
    row |= {f"more{k}": block for k, block in enumerate(more)}
    diagram = fj.Diagram(row | {"clock": fj.Clock(period)})
    names = [*row, "plant"]
    for source, destination in zip(row, names[1:], strict=True):
        diagram.connect(source, f"{destination}.u")
    diagram.connect("clock", "hold.sample")
    return diagram


def monodromy(model):
    result = np.eye(len(model.A))
    ends = [*(tick.time for tick in model.ticks[1:]), model.period]
    for tick, end in zip(model.ticks, ends, strict=True):
        result = expm(model.A * (end - tick.time)) @ tick.J @ result
    return result


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def discrete(period):
    return ct.c2d(ct.ss(A, B, np.eye(2), 0), period)


@pytest.mark.parametrize(
    ("law", "proved"), [(fj.Gain(-K), True), (fj.Function(lambda t, x: 3 - K @ x), False)]
)
def test_sampled_loop_has_the_poles_of_its_discretization(law, proved):
    model, plant = linear_model(loop(law)), discrete(1)
    assert model.states == ["hold[0]", "hold[1]", "plant[0]", "plant[1]"]
    assert (model.period, model.proved) == (1, proved)
    assert radius(monodromy(model)) == pytest.approx(radius(plant.A - plant.B @ K), rel=1e-12)


def test_two_rates_repeat_with_their_common_period_and_leave_their_counts_out():
    model = linear_model(loop(fj.Gain(-K), ct.tf(0.5, [1, -0.5], 0.2), period=0.3))
    assert [tick.time for tick in model.ticks] == pytest.approx([0, 0.2, 0.3, 0.4])
    assert model.period == pytest.approx(0.6)
    assert radius(monodromy(model)) < 1


def test_channel_that_is_slower_than_the_clock_holds_its_packets_as_states():
    diagram = loop(fj.Gain(-K), fj.Channel(0.4), period=0.2)
    diagram.connect("clock", "more0.send")
    plant = ct.ss(discrete(0.2).A, discrete(0.2).B, K, 0, 0.2)
    closed = ct.feedback(plant * ct.tf(1, [1, 0, 0], 0.2))
    assert radius(monodromy(linear_model(diagram))) == pytest.approx(max(abs(closed.poles())))


def test_delay_and_exposed_ports_become_inputs_and_outputs():
    diagram = fj.Diagram(
        {"sum": fj.Sum(), "lag": ct.tf(2, [1, 3]), "late": fj.Delay(0.1), "k": fj.Gain(8)},
        inputs={"v": "sum.a"},
        outputs={"i": "lag"},
    )
    for source, destination in [("sum", "lag"), ("lag", "late"), ("late", "k"), ("k", "sum.b")]:
        diagram.connect(source, destination)
    model = linear_model(diagram)
    (line,) = model.delays
    assert (line.name, line.time, model.period) == ("late", 0.1, 0)
    response = ct.ss(model.A, model.B, model.C, model.D)(2j)
    assert response[model.outputs["i"], model.inputs["v"]] == pytest.approx(2 / (2j + 3))
    assert response[line.out_of, line.into] == pytest.approx(-16 / (2j + 3))


@pytest.mark.parametrize(
    "block",
    [
        fj.Saturation(-1, 1),
        fj.Function(lambda t, u: np.clip(u, -1e4, 1e4)),
        fj.Function(lambda t, u: u * np.cos(t)),
        fj.Flow(lambda t, x, u, params: u - x**3, x0=0, inputs=1),
        fj.Quantizer(0.1),
    ],
)
def test_block_that_is_not_linear_is_named(block):
    with pytest.raises(fj.WiringError, match="'more0' is not linear"):
        linear_model(loop(fj.Gain(-K), block, fj.Function(lambda t, u: 2 * u)))
