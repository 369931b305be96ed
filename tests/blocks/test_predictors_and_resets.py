import control as ct
import numpy as np
import pytest
from models import METHODS, final, wired
from scipy.linalg import expm

import flowjump as fj

A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0], [1]])


def sampled(hold, events, signal=lambda t: [t**2, 3 * t]):
    blocks = {"u": fj.Signal(signal), "hold": hold, "events": events}
    return wired(blocks, "u > hold.u", "events > hold.sample")


@pytest.mark.parametrize("method", METHODS)
def test_first_order_hold_extrapolates_uneven_samples(method):
    arc = fj.simulate(sampled(fj.FirstOrderHold(), fj.Schedule([0, 1, 3])), 5, method=method)
    y = arc.sample([0.5, 1, 2, 3, 5])["hold"]
    assert y == pytest.approx(np.array([[0, 1, 2, 9, 17], [0, 3, 6, 9, 15]]))


@pytest.mark.parametrize(("initial", "expected"), [(None, [0, 2, 17]), (7, [7, 1, 17])])
def test_a_given_initial_value_is_no_sample(initial, expected):
    arc = fj.simulate(sampled(fj.FirstOrderHold(initial), fj.Schedule([1, 3])), 5)
    assert arc.sample([0.5, 2, 5])["hold"][0] == pytest.approx(expected)


def test_second_sample_in_one_instant_replaces_the_first():
    diagram = sampled(fj.FirstOrderHold(), fj.Clock(1))
    diagram.add("echo", fj.Channel())
    diagram.connect("u", "echo")
    diagram.connect("events", "echo.send")
    diagram.connect("echo", "hold.sample")
    assert final(fj.simulate(diagram, 2.5), "hold") == pytest.approx([5.5, 7.5])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [A, np.matrix(A), lambda t, x, u, p: A @ x])
def test_model_runs_from_each_sample(method, model):
    arc = fj.simulate(sampled(fj.ModelBasedHold(model), fj.Clock(1)), 2.7, method=method)
    assert final(arc, "hold") == pytest.approx(expm(0.7 * A) @ [4, 6], rel=1e-6)


def riccati(t, x, u, params):
    x *= -2 * t * x
    return x


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [riccati, ct.nlsys(riccati, states=1, inputs=0)])
def test_model_may_be_nonlinear_read_the_time_and_change_its_argument(method, model):
    diagram = sampled(fj.ModelBasedHold(model), fj.Clock(2), lambda t: 1 + t)
    arc = fj.simulate(diagram, 3, method=method)
    assert arc.sample([1, 3])["hold"][0] == pytest.approx([1 / 2, 1 / (1 / 3 + 5)], rel=1e-6)


@pytest.mark.parametrize(
    "hold",
    [
        fj.ModelBasedHold(ct.ss(A, B, [1, 0], 0), initial=0),
        fj.ModelBasedHold(lambda t, x, u, p: A @ x + B @ u, initial=0, inputs=1),
        fj.ModelBasedHold(
            ct.nlsys(lambda t, x, u, p: A @ x + B @ u, states=2, inputs=1), initial=0
        ),
    ],
)
def test_perfect_model_needs_one_sample(hold):
    K = np.array([[-1, -2]])
    diagram = wired(
        {
            "plant": fj.from_control(ct.ss(A, B, np.eye(2), 0), x0=[1, 2]),
            "hold": hold,
            "gain": fj.Gain(K),
            "trigger": fj.RelativeTrigger(0.01),
        },
        "plant > hold.u, trigger.signal",
        "hold > gain, trigger.held",
        "gain > plant, hold.control",
        "trigger > hold.sample",
    )
    arc = fj.simulate(diagram, 3)
    assert arc.events["trigger"].t.tolist() == [0]
    assert final(arc, "plant") == pytest.approx(expm(3 * (A + B @ K)) @ [1, 2], rel=1e-6)


@pytest.mark.parametrize(
    "hold",
    [
        fj.ModelBasedHold(lambda t, x, u, p: -p["k"] * x, params={"k": 1}),
        fj.ModelBasedHold(ct.nlsys(lambda t, x, u, p: -p["k"] * x, states=1, params={"k": 1})),
    ],
)
def test_a_run_overrides_the_model_s_params(hold):
    arc = fj.simulate(sampled(hold, fj.Clock(5), np.cos), 1, params={"k": 2})
    assert final(arc, "hold") == pytest.approx([np.exp(-2)])


@pytest.mark.parametrize("hold", [fj.FirstOrderHold(), fj.ModelBasedHold([[-7]]), fj.Channel()])
def test_holds_stand_as_wires(hold):
    diagram = wired(
        {"x": fj.Integrator(1), "hold": hold, "gain": fj.Gain(-3), "clock": fj.Clock(1)},
        "x > hold",
        "hold > gain",
        "gain > x",
        "clock > hold",
    )
    diagram.expose_output("y", "x")
    assert diagram.to_control(holds_as_wires=True).A.tolist() == [[-3]]


@pytest.mark.parametrize(
    ("model", "message"),
    [([[1, 2]], "square"), (ct.tf(1, [1, 1]), "state-space"), (ct.ss(1, 1, 1, 0, 1), "continuous")],
)
def test_unfit_models_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        fj.ModelBasedHold(model)


@pytest.mark.parametrize("method", METHODS)
def test_clegg_integrator_resets_each_component_at_its_own_zeros(method):
    blocks = {"u": fj.Signal(lambda t: np.sin([t, 2.5 * t])), "x": fj.ResetIntegrator([0, 0])}
    arc = fj.simulate(wired(blocks, "u > x"), 6, method=method)
    t = np.linspace(0, 6, 50)
    for k, w in enumerate([1, 2.5]):
        expected = (np.sign(np.sin(w * t) + 1e-12) - np.cos(w * t)) / w
        assert arc.sample(t)["x"][k] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_reset_control_of_an_integrator_settles_in_finite_time(method):
    # y' = e + x and x' = e with e = 1 - y: the error first vanishes at 2 pi / sqrt(27).
    diagram = wired(
        {"r": fj.Constant(1), "e": fj.Sum(), "x": fj.ResetIntegrator(), "y": fj.Integrator(0)}
        | {"u": fj.Sum(p=1, i=1)},
        *["r > e.a", "y > e.b", "e > x, u.p", "x > u.i", "u > y"],
    )
    arc = fj.simulate(diagram, 20, method=method)
    assert arc.status == "completed"
    assert arc.events["x"].t[0] == pytest.approx(2 * np.pi / np.sqrt(27), rel=1e-6)
    assert arc["y"][0, arc.t > 1.21] == pytest.approx(1, abs=1e-10)  # The solver's atol.


def test_external_partial_reset():
    integrator = fj.ResetIntegrator([0, 4], keep=0.5, external=True)
    blocks = {"u": fj.Signal(lambda t: [1, 1 - 2 * t]), "x": integrator, "at": fj.Schedule(1)}
    assert final(fj.simulate(wired(blocks, "u > x", "at > x"), 2), "x") == pytest.approx([1.5, 0])


def test_counter_counts_every_member_of_a_bank():
    blocks = {"clocks": fj.Bank([fj.Clock(0.1), fj.Clock(0.3)]), "n": fj.Counter()}
    assert final(fj.simulate(wired(blocks, "clocks > n"), 3), "n") == [31 + 11]


def test_counter_resets():
    blocks = {"clock": fj.Clock(1), "at": fj.Schedule([2, 4.5]), "n": fj.Counter(resettable=True)}
    arc = fj.simulate(wired(blocks, "clock > n.count", "at > n.reset"), 6)
    assert arc.sample(range(7))["n"][0].tolist() == [1, 2, 0, 1, 2, 1, 2]
