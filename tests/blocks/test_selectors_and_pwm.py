"""Switch, Lookup, Product and PWM."""

import control as ct
import numpy as np
import pytest
from models import final, wired
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

import flowjump as fj


def integrated(block, source, width=1):
    blocks = {"u": source, "y": block, "area": fj.Integrator(np.zeros(width))}
    return wired(blocks, "u > y", "y > area")


def switching(control, a, b, **others):
    blocks = {"c": control, "a": a, "b": b, "y": fj.Switch()}
    return wired(blocks | others, "c > y.control", "a > y.a", "b > y.b")


def test_switch_passes_the_input_that_the_sign_picks():
    model = switching(
        fj.Signal(np.cos), fj.Signal(lambda t: t), fj.Constant(-1), area=fj.Integrator(0)
    )
    model.connect("y", "area")
    arc = fj.simulate(model, 4)
    assert arc.events["y"].t == approx([np.pi / 2])
    assert final(arc, "area") == approx([np.pi**2 / 8 - (4 - np.pi / 2)])


def test_switch_has_a_control_for_each_component_and_takes_b_at_zero():
    model = switching(fj.Step(1, [1, 0], [0, 1]), fj.Constant([1, 2]), fj.Constant([3, 4]))
    arc = fj.simulate(model, 2)
    assert arc.sample([0.5, 1.5])["y"].T.tolist() == [[1, 4], [3, 2]]
    assert arc.events["y"].t.tolist() == [1, 1]


def test_switch_between_two_holds_adds_no_delay():
    blocks = {
        "u": fj.Signal(lambda t: t - 1.5),
        "clock": fj.Clock(1),
        "first": fj.ZeroOrderHold(),
        "zero": fj.Constant(0),
        "y": fj.Switch(),
        "second": fj.ZeroOrderHold(),
    }
    wires = ["u > first", "first > y.a, y.control", "zero > y.b", "y > second"]
    arc = fj.simulate(wired(blocks, *wires, "clock > first.sample, second.sample"), 2.5)
    assert final(arc, "second") == [0.5]


def test_lookup_fires_at_its_points_and_is_integrated_exactly():
    table = fj.Lookup([1, 1.001, 1.002, 3], [0, 1000, 0, 1])
    arc = fj.simulate(integrated(table, fj.Signal(lambda t: t)), 4)
    assert arc.events["y"].t == approx([1, 1.001, 1.002, 3])
    assert final(arc, "area") == approx([1 + 0.999 + 1], abs=1e-8)


def test_lookup_applies_to_each_component_and_follows_jumps():
    table = fj.Lookup([0, 1, 2], [5, 7, 3])
    arc = fj.simulate(integrated(table, fj.Step(1, [-1, 1], [1.5, 9]), 2), 2)
    assert final(arc, "area") == approx([5 + 5, 7 + 3])


def test_lookup_in_two_dimensions_is_scipy_s():
    points, values = ([-1, 0, 0.5], [-0.5, 0.2, 0.4, 2]), np.arange(12.0).reshape(3, 4) ** 2
    circle = fj.Signal(lambda t: [np.cos(t), np.sin(t)])
    arc = fj.simulate(integrated(fj.Lookup(points, values), circle), 6)
    inside = np.clip(arc["u"].T, [-1, -0.5], [0.5, 2])
    assert arc["y"][0] == approx(RegularGridInterpolator(points, values)(inside))


def test_product_multiplies_and_divides():
    blocks = {
        "a": fj.Constant([2, 3]),
        "b": fj.Constant(4),
        "p": fj.Product(),
        "q": fj.Product(top=2, bottom=-1),
    }
    arc = fj.simulate(wired(blocks, "a > p.a, q.top", "b > p.b, q.bottom"), 1)
    assert final(arc, "p").tolist() == [8, 12]
    assert final(arc, "q").tolist() == [1, 2.25]


def test_product_that_divides_by_zero_is_named():
    blocks = {"a": fj.Constant(0), "q": fj.Product(a=-1), "area": fj.Integrator(0)}
    with pytest.raises((fj.SimulationError, fj.WiringError), match="'q'"):
        fj.simulate(wired(blocks, "a > q", "q > area"), 1)


def test_pwm_has_an_event_at_each_edge():
    duties = fj.Replay(range(7), [0.25, 0, 1, 1.5, 0.5, -1, 0.75])
    arc = fj.simulate(integrated(fj.PWM(1), duties), 6.9)
    assert arc.events["y"].t == approx([0, 0.25, 2, 4.5, 6, 6.75])
    assert final(arc, "area") == approx([3.5])


def test_pwm_samples_each_component_at_the_start_of_a_period():
    arc = fj.simulate(integrated(fj.PWM(0.1), fj.Signal(lambda t: [t, 0.5, 1e-17]), 3), 1)
    assert final(arc, "area") == approx([0.45, 0.5, 0])


def test_pwm_in_a_loop_is_the_map_of_its_periods():
    blocks = {
        "x": ct.ss(-1, 1, 1, 0),
        "duty": fj.Function(lambda t, x: 1.2 - 2 * x),
        "y": fj.PWM(0.2),
    }
    arc, x = fj.simulate(wired(blocks, "x > duty", "duty > y", "y > x"), 4), 0.0
    for _ in range(20):
        on = 0.2 * np.clip(1.2 - 2 * x, 0, 1)
        x = (1 + (x - 1) * np.exp(-on)) * np.exp(on - 0.2)
    assert final(arc, "x") == approx([x], abs=1e-12)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fj.PWM(-1), r"PWM: period .*-1"),
        (lambda: fj.Lookup([0, 2, 1], [0, 1, 2]), r"Lookup: points .* rising"),
        (lambda: fj.Lookup([0, 1], [0, 1, 2]), r"Lookup: .* shape \(2,\)"),
        (lambda: fj.Lookup([0, 1], [0, np.nan]), r"Lookup: .* finite"),
    ],
)
def test_bad_arguments_name_the_block(make, words):
    with pytest.raises(ValueError, match=words):
        make()
