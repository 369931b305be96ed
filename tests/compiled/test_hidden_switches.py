"""Switches inside functions are found and slid along, and are no jumps."""

import numpy as np
import pytest
from models import METHODS, final, wired
from pytest import approx
from scipy.integrate import solve_ivp

import flowjump as fj


def rubbing(t, x, u, p):
    return [x[1], -x[0] - 0.3 * np.sign(x[1])]


def compiled(rate, x0, end, **options):
    arc = fj.simulate(fj.Flow(rate, x0=x0), end, compile=True, **options)
    assert (arc.status, arc.j[-1]) == ("completed", 0)
    return final(arc, "x")


@pytest.mark.parametrize("method", [None, "DOP853", "Radau", "LSODA"])
def test_diode_conducts_in_every_period(method):
    def rate(t, v, *unused):
        return max(5 * np.sin(100 * np.pi * t) - 0.7 - v[0], 0) / 1e-3 - v[0] / 10

    short_steps = solve_ivp(rate, (0, 0.2), [0], max_step=1e-4, rtol=1e-9, atol=1e-11)
    assert compiled(rate, 0, 0.2, method=method) == approx(short_steps.y[:, -1], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_sign_as_friction_comes_to_rest(method):
    # Each half swing loses 0.6: from 2 to -1.4, 0.8 and -0.2, where the spring is too weak.
    assert compiled(rubbing, [2, 0], 20, method=method) == approx([-0.2, 0], abs=1e-5)


@pytest.mark.parametrize("method", [None, "BDF"])
def test_conditional_integration_slides_as_the_block_does(method):
    def loop(t, x, u, p):
        error = 0.9 - x[0]
        return [np.clip(error + x[1], -1, 1) - x[0], 0 if abs(error + x[1]) > 1 else 2 * error]

    assert compiled(loop, [0, 0], 5, method=method) == approx([0.9024761, 0.8983705], abs=1e-6)


def test_pulses_in_time_are_all_taken_in():
    assert compiled(lambda t, x, u, p: 1.0 if t % 0.1 < 0.03 else 0.0, 0, 10) == approx(3)


def test_two_switches_slide_at_once():
    def rate(t, x, u, p):
        return [0.3 * np.sin(t) - np.sign(x[0]) + 0.2 * np.sign(x[1]), 0.5 - np.sign(x[1])]

    assert compiled(rate, [1, -0.5], 10) == approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("method", [None, "BDF", "LSODA"])
def test_switch_slides_on_while_the_engine_settles_a_condition(method):
    blocks = {"x": fj.Flow(rubbing, x0=[2, 0]), "c": fj.Crossing(lambda t, u: np.sin(t) > 0.5)}
    arc = fj.simulate(wired(blocks, "x > c"), 20, compile=True, method=method)
    assert final(arc, "x") == approx([-0.2, 0], abs=1e-5)
    assert np.sin(arc.events["c"].t) == approx([0.5] * 7)


def test_switch_slides_in_a_loop_with_a_delay():
    plant = fj.Flow(lambda t, x, u, p: 0.5 * u - np.sign(x), x0=1, inputs=1)
    arc = fj.simulate(wired({"x": plant, "d": fj.Delay(1, 1)}, "x > d", "d > x"), 5, compile=True)
    assert arc.sample([1, 1.5, 3, 5])["x"][0] == approx([0.5, 0.21875, 0, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("rate", "end"),
    [
        (lambda t, x, u, p: [abs(x[0]) + 1, abs(x[1]) + 2], [np.e - 1, 2 * np.e - 2]),
        (lambda t, x, u, p: [t % 1, t % 0.5], [0.5, 0.25]),
        (lambda t, x, u, p: [max(t, 0), max(2 * t, 0)], [0.5, 1]),
        (lambda t, x, u, p: [1 + (x[0] > 0), 2 + (x[1] > 0)], [2, 3]),
    ],
)
def test_two_switches_may_start_on_their_surfaces(rate, end):
    assert compiled(rate, [0, 0], 1) == approx(end)


@pytest.mark.parametrize("method", [None, "Radau"])
def test_quantized_feedback_slides_along_an_edge_and_leaves_it(method):
    # It rests on 0.5 while t / 4 is below 1, then gains (t - 4)**2 / 8 up to the edge at 1.5.
    def rate(t, x, u, p):
        return t / 4 - np.round(x)

    arc = fj.simulate(fj.Flow(rate, x0=0), 7.5, compile=True, method=method)
    assert arc.sample([1, 3, 6, 7.5])["x"][0] == approx([0.125, 0.5, 1, 1.5], abs=1e-6)


def test_slide_may_start_where_another_switch_does():
    def rate(t, x, u, p):
        return [-0.47 if x[0] > 0 else 0.47, max(x[0] - np.sin(t), 0)]

    assert compiled(rate, [0, -0.81], 2, method="Radau") == approx([0, -0.81], abs=1e-6)


@pytest.mark.parametrize(
    "friction", [lambda v: 0 if v == 0 else np.sign(v), lambda v: np.sign(v) if v else 0]
)
@pytest.mark.parametrize("start", [2, 0.25])
def test_friction_may_treat_zero_apart(friction, start):
    end = compiled(lambda t, x, u, p: [x[1], -x[0] - 0.3 * friction(x[1])], [start, 0], 20)
    assert end == approx([-0.2 if start == 2 else start, 0], abs=1e-5)


@pytest.mark.parametrize("method", [None, "Radau", "BDF"])
def test_one_slide_ends_at_a_pulse_while_another_goes_on(method):
    def rate(t, x, u, p):
        return [(t % 2 > 1) - 0.25 * np.sign(x[0]), 0.1 * np.sin(t) - np.sign(x[1])]

    assert compiled(rate, [0.1, 0.3], 2.5, method=method) == approx([0.625, 0], abs=1e-6)
