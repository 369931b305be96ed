"""python-control systems in diagrams, diagrams as python-control systems, and algebraic loops."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import final, first_script, wired
from pytest import approx

import flowjump as fj

TIMES = np.linspace(0, 2, 21)


def stepped(system, width=1, **options):
    diagram = wired({"r": fj.Constant(np.ones(width)), "sys": system}, "r > sys")
    return fj.simulate(diagram, 2, **options).sample(TIMES)


def test_mimo_transfer_function():
    G = ct.tf([[[1], [2, 1]], [[0], [3]]], [[[1, 1], [1, 2]], [[1], [1, 1, 3]]])
    expected = [sum(ct.step_response(G[i, k], TIMES).outputs for k in (0, 1)) for i in (0, 1)]
    assert stepped(G, 2)["sys"] == approx(np.array(expected), abs=1e-10)


def test_static_systems():
    assert stepped(ct.tf(3, 1))["sys"] == approx(3)
    square = ct.nlsys(None, lambda t, x, u, p: 2 * u**2, inputs=1, outputs=1)
    assert stepped(square)["sys"] == approx(2)


def test_interconnection_takes_parameters_as_python_control_does():
    def lag(name, k, source, target):
        return ct.nlsys(
            lambda t, x, u, p: u - p["k"] * x,
            states=1, inputs=source, outputs=target, params={"k": k}, name=name,
        )  # fmt: skip

    chain = ct.interconnect([lag("a", 1, "r", "m"), lag("b", 2, "m", "z")], inputs="r", outputs="z")
    tight = {"rtol": 1e-11, "atol": 1e-13}
    for params in (None, {"k": 3}):
        response = ct.input_output_response(chain, TIMES, 1, params=params, solve_ivp_kwargs=tight)
        expected = np.array(response.outputs)
        assert stepped(chain, params=params)["sys.z"][0] == approx(expected, abs=1e-8)


def test_nonlinear_discrete_system():
    logistic = ct.nlsys(lambda t, x, u, p: 3.2 * x * (1 - x), states=1, inputs=0, dt=0.5)
    expected = [0.2]
    for _ in range(4):
        expected.append(3.2 * expected[-1] * (1 - expected[-1]))
    arc = fj.simulate(fj.Diagram({"map": fj.from_control(logistic, 0.2)}), 2)
    assert arc.sample([0, 0.7, 1, 1.9, 2])["map"][0] == approx(expected)


def test_signal_names_are_ports():
    plant = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0, inputs=["f", "g"], outputs=["z", "y"])
    blocks = {"plant": plant, "one": fj.Constant(1), "two": fj.Constant(2)}
    arc = fj.simulate(wired(blocks, "two > plant.g", "one > plant.f"), 1)
    assert final(arc, "plant") == approx(np.array([1, 2]) * (1 - np.exp(-1)))
    assert final(arc, "plant.y") == final(arc, "plant")[1]


@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(0.02, 0.5), st.booleans())
def test_random_sampled_loop_equals_python_control(seed, order, period, exact):
    rng = np.random.default_rng(seed)
    plant = ct.ss(*(rng.normal(size=s) for s in [(order, order), (order, 2), (2, order)]), 0)
    law = ct.ss(*(0.4 * rng.normal(size=(2, 2)) for _ in range(4)), period)
    x0 = rng.normal(size=order)
    loop = wired({"plant": fj.from_control(plant, x0), "law": law}, "plant > law", "law > plant")
    times = np.arange(9) * period
    closed = ct.feedback(plant.sample(period, "zoh"), law, sign=1)
    expected = np.array(ct.initial_response(closed, times, [*x0, 0, 0]).outputs)
    found = fj.simulate(loop, times[-1], exact=exact).sample(times)["plant"]
    assert found == approx(expected, abs=(1e-11 if exact else 1e-6) * abs(expected).max())


def feedback(forward, back):
    blocks = {"r": fj.Constant(1), "e": fj.Sum(a=1, b=-1), "G": forward, "H": back}
    return wired(blocks, "r > e.a", "H > e.b", "e > G", "G > H")


@pytest.mark.parametrize("dt", [0, 0.1])
def test_linear_loop_with_feedthrough_is_solved_exactly(dt):
    G, H = ct.tf([2, 1], [1, 0.5], dt), ct.tf([3, 0.1], [1, 0.2], dt)
    expected = ct.step_response(ct.feedback(G, H), TIMES).outputs
    assert fj.simulate(feedback(G, H), 2).sample(TIMES)["G"][0] == approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "back", [fj.Gain(-1), fj.Function(lambda t, y: -y), fj.Function(lambda t, y: -y - y**2 - 1)]
)
def test_ill_posed_loop_is_refused_by_its_ports(back):
    with pytest.raises(fj.WiringError, match=r"algebraic loop through 'G\.y', 'H\.y', 'e\.y'"):
        fj.simulate(feedback(fj.Gain(1), back), 1)


def test_loop_whose_functions_are_undefined_near_zero():
    blocks = {
        "f": fj.Function(lambda t, z: 5 + np.log(z - 2)),
        "g": fj.Function(lambda t, y: y + 1),
    }
    y = final(fj.simulate(wired(blocks, "f > g", "g > f"), 1), "f")
    assert y == approx(5 + np.log(y - 1), abs=1e-12)


def test_loop_with_a_continuum_of_solutions_is_refused():
    with pytest.raises(fj.WiringError, match="no single solution"):
        fj.simulate(wired({"f": fj.Function(lambda t, y: y)}, "f > f"), 1)


def test_nonlinear_loop_that_loses_its_solution_keeps_the_arc():
    blocks = {"f": fj.Function(lambda t, y: y**2 + t), "x": fj.Integrator(0)}
    with pytest.raises(fj.SimulationError, match="no solution") as failure:
        fj.simulate(wired(blocks, "f > f, x"), 1)
    assert failure.value.t == approx(0.25, abs=1e-6)
    assert failure.value.arc.sample(0.21)["f"].item() == approx(0.3)


def test_output_that_ignores_its_input_makes_no_loop():
    seen = []

    def law(t, y):
        seen.append((t, y[0]))
        return -y

    plant = ct.nlsys(lambda t, x, u, p: u, lambda t, x, u, p: 2 * x, states=1, inputs=1, outputs=1)
    blocks = {"plant": fj.from_control(plant, 1), "law": fj.Function(law)}
    fj.simulate(wired(blocks, "plant > law", "law > plant"), 1)
    t, y = np.array(seen).T
    assert y == approx(2 * np.exp(-2 * t), rel=1e-2)


@pytest.mark.parametrize("D", [0, 0.3])
def test_nonlinear_system_breaks_a_cycle_of_samplers_as_a_linear_one_does(D):
    def outputs(plant):
        blocks = {"r": fj.Constant(1), "e": fj.Sum(), "law": ct.tf([2, -1], [1, -1], 0.1)}
        blocks |= {"plant": plant, "hold": fj.ZeroOrderHold(0), "clock": fj.Clock(0.1)}
        wires = ["r > e.a", "hold > e.b", "e > law", "law > plant", "plant > hold"]
        return fj.simulate(wired(blocks, *wires, "clock > hold.sample"), 2).sample(TIMES)["plant"]

    opaque = ct.nlsys(
        lambda t, x, u, p: 0.9 * x + 0.1 * u, lambda t, x, u, p: 2 * x + D * u,
        states=1, inputs=1, outputs=1, dt=0.1,
    )  # fmt: skip
    linear = ct.ss(0.9, 0.1, 2, D, 0.1)
    assert outputs(opaque) == approx(outputs(linear))
    if not D:
        closed = ct.feedback(linear * ct.tf([2, -1], [1, -1], 0.1))
        assert outputs(opaque)[0] == approx(np.array(ct.step_response(closed, TIMES).outputs))


def test_hold_on_a_loop_without_a_start_value():
    blocks = {"h": fj.ZeroOrderHold(), "f": fj.Function(lambda t, h: h + 1), "c": fj.Clock(1)}
    with pytest.raises(fj.WiringError, match="Give 'h' an initial value"):
        fj.simulate(wired(blocks, "h > f", "f > h", "c > h.sample"), 1)


def open_loop(middle):
    blocks = {"e": fj.Sum(a=1, b=-1), "middle": middle, "G": ct.tf(1, [1, 1, 0])}
    diagram = wired(blocks, "e > middle", "middle > G", "G > e.b")
    diagram.expose_input("r", "e.a")
    diagram.expose_output("y", "G")
    return diagram


def test_linear_diagram_becomes_a_state_space_system():
    system = open_loop(fj.Gain(3)).to_control()
    assert isinstance(system, ct.StateSpace)
    assert (system.input_labels, system.output_labels) == (["r"], ["y"])
    assert system(2j) == approx(3 / (-4 + 2j + 3))


def test_diagram_with_one_state_and_no_input():
    loop = wired({"x": fj.Integrator(1), "k": fj.Gain(-3)}, "x > k", "k > x")
    loop.expose_output("y", "x")
    assert (loop.to_control().ninputs, loop.to_control().poles()) == (0, approx([-3]))


def test_discrete_diagram_becomes_a_discrete_system():
    G = ct.tf([1, 0.2], [1, -0.5], 0.1)
    blocks = {"e": fj.Sum(a=1, b=-1), "k": fj.Gain(3), "G": G}
    loop = wired(blocks, "e > k", "k > G", "G > e.b")
    loop.expose_input("r", "e.a")
    loop.expose_output("y", "G")
    assert loop.to_control().dt == 0.1
    assert loop.to_control()(0.3j) == approx(ct.feedback(3 * G)(0.3j))


def test_corners_that_nothing_hears_are_no_jumps():
    system = open_loop(fj.Saturation(-1, 1)).to_control()
    assert system.dynamics(0, [0, 0], [5]) == approx(system.dynamics(0, [0, 0], [1]))
    assert ct.linearize(system, [0, 0], 0)(2j) == approx(1 / (-4 + 2j + 1), rel=1e-5)


def test_static_diagram_becomes_a_static_system():
    cube = fj.Diagram({"f": fj.Function(lambda t, u: u**3)}, inputs={"u": "f"}, outputs={"y": "f"})
    assert cube.to_control()([2]) == approx(8)


def test_nonlinear_diagram_can_be_linearized():
    system = open_loop(fj.Function(lambda t, e: np.tanh(3 * e))).to_control()
    assert ct.linearize(system, [0, 0], 0)(2j) == approx(3 / (-4 + 2j + 3), rel=1e-5)


def test_jumps_are_never_dropped_in_silence():
    loop = first_script()
    loop.expose_output("x", "plant")
    with pytest.raises(fj.WiringError, match=r"'hold', 'trigger' can.*holds_as_wires"):
        loop.to_control()
    closed = loop.to_control(holds_as_wires=True)
    assert closed.A.tolist() == [[0, 1], [-1, -1]]
    for jumping in (fj.Relay(), ct.tf(1, [1, 0], 0.1), fj.Delay(1)):
        with pytest.raises(fj.WiringError, match="'middle'"):
            open_loop(jumping).to_control(holds_as_wires=True)
