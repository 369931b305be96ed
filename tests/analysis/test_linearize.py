"""Equilibria, and the systems that describe a diagram near one."""

from itertools import pairwise

import control as ct
import numpy as np
import pytest
from analysis.loops import A, B, K, ring, sampled, triggered

import flowjump as fj

S = 1j * np.array([0.1, 1, 3, 10])
Z = np.exp(1j * np.array([0.01, 0.3, 2]))


def cubic(controller=None, reference=1, x0=0, late=None):
    """``x' = u - x^3`` under a PI controller, a saturation and a delay."""
    diagram = fj.Diagram(
        {
            "ref": fj.Step(0, after=reference),
            "error": fj.Sum(),
            "pi": controller or ct.tf([2, 1], [1, 0]),
            "limit": fj.Saturation(-5, 5),
            "late": late or fj.Delay(0.1),
            "plant": fj.Flow(lambda t, x, u, params: u - x**3, x0=x0, inputs=1),
        }
    )
    diagram.connect("ref", "error.a")
    names = ["error", "pi", "limit", "late", "plant", "error.b"]
    for source, destination in pairwise(names):
        diagram.connect(source, destination)
    return diagram


@pytest.mark.parametrize("x0", [0, 30])
def test_trim_finds_the_equilibrium_also_from_inside_the_saturation(x0):
    arc = fj.trim(cubic(x0=x0))
    assert arc.t.tolist() == [0]
    assert (arc["plant"].item(), arc["plant.u"].item()) == pytest.approx((1, 1), abs=1e-10)


def test_run_from_the_trim_stays_there():
    arc = fj.simulate(cubic(), 3, resume=fj.trim(cubic()))
    assert arc["plant"] == pytest.approx(1, abs=1e-7)


def test_trim_takes_the_sources_as_they_are_at_its_time():
    loop = cubic()
    loop.swap("ref", fj.Signal(lambda t: 1 + t / 10))
    assert fj.trim(loop, 2)["plant.u"].item() == pytest.approx(1.2**3)


def test_trim_finds_an_unstable_equilibrium():
    pendulum = fj.Flow(lambda t, x, u, params: [x[1], -np.sin(x[0])], x0=[3, 0.1])
    assert fj.trim(pendulum)["x"][:, 0] == pytest.approx([np.pi, 0], abs=1e-12)


def test_trim_fills_holds_and_channels():
    loop = sampled(0.5, x0=[1, 2], bias=fj.Function(lambda t, u: u + 3.75), net=fj.Channel(0.7))
    loop.swap("clock", fj.Schedule([0, 0.4, 1, 1.2]))
    arc = fj.simulate(loop, 3, resume=fj.trim(loop))
    assert pytest.approx(np.tile([1, 0], (arc.t.size, 1)), abs=1e-10) == arc["plant"].T
    assert fj.trim(triggered(fj.RelativeTrigger(0.1)))["plant"] == pytest.approx(0, abs=1e-12)


def test_trim_says_where_it_got_to_when_a_limit_leaves_no_equilibrium():
    with pytest.raises(fj.ConvergenceError, match=r"'(pi|plant)' still moves") as caught:
        fj.trim(cubic(reference=2))
    assert caught.value.arc["limit"].item() == pytest.approx(5)


@pytest.mark.parametrize("port", ["plant.u", "plant", "error.b", "pi.y", "late.u"])
def test_loop_transfer_is_the_same_all_round_a_single_loop(port):
    L = fj.linearize(cubic(), fj.trim(cubic()), open_at=port)
    assert L(S) == pytest.approx((2 + 1 / S) * np.exp(-0.1 * S) / (S + 3), rel=1e-8)


def test_margins_are_one_call():
    omega = np.geomspace(0.1, 30, 2000)
    exact = (2 + 1 / (1j * omega)) * np.exp(-0.1j * omega) / (1j * omega + 3)
    found = ct.margin(fj.linearize(cubic(), fj.trim(cubic()), open_at="plant.u"))
    assert found == pytest.approx(ct.margin(ct.frd(exact, omega, smooth=True)), rel=1e-5)


def test_inputs_are_added_at_any_port_and_outputs_are_any_signals():
    loop = cubic()
    system = fj.linearize(loop, fj.trim(loop), inputs=["ref", "plant.u"], outputs="plant")
    L = (2 + 1 / S) * np.exp(-0.1 * S) / (S + 3)
    assert system(S)[0] == pytest.approx(np.array([L, 1 / (S + 3)]) / (1 + L), rel=1e-7)


def test_exposed_ports_are_the_default():
    lag = fj.Flow(lambda t, x, u, params: np.sin(u) - 2 * x, x0=1, inputs=1)
    diagram = fj.Diagram({"lag": lag}, inputs={"r": "lag"}, outputs={"y": "lag"})
    system = fj.linearize(diagram, fj.trim(diagram))
    assert (system.input_labels, system.output_labels) == (["r"], ["y"])
    assert system(S) == pytest.approx(1 / (S + 2))


def test_without_ports_it_gives_the_closed_loop():
    plant = ct.c2d(ct.ss(A, B, np.eye(2), 0), 1)
    poles = np.linalg.eigvals(plant.A - plant.B @ K)
    assert np.sort(fj.linearize(sampled(1)).poles()) == pytest.approx(np.sort(poles))


@pytest.mark.parametrize("port", ["plant.u", "plant", "late.u"])
@pytest.mark.parametrize("delay", [0.03, 0.1, 0.25])
def test_discrete_controller_and_delay_give_the_exact_discrete_loop(port, delay):
    pi = ct.tf([2.1, -2], [1, -1], 0.1)
    loop = cubic(pi, late=fj.Delay(delay))
    L = fj.linearize(loop, fj.trim(loop), open_at=port)
    # The modified z-transform of 1 / (s + 3).
    whole, part = divmod(delay + 1e-14, 0.1)
    pole, late = np.exp(-0.3), np.exp(-3 * (0.1 - part))
    plant = ((1 - late) + (late - pole) / Z) / 3 / (Z - pole) / Z**whole
    assert L.dt == 0.1
    assert L(Z) == pytest.approx(pi(Z) * plant, rel=1e-7)


def test_sampled_loop_opens_between_two_continuous_blocks():
    L = fj.linearize(sampled(0.2, motor=ct.tf(5, [1, 5])), open_at="plant.u")
    expected = ct.c2d(ct.ss(A, B, K, 0) * ct.ss(ct.tf(5, [1, 5])), 0.2)
    assert L(Z) == pytest.approx(expected(Z), rel=1e-7)


@pytest.mark.parametrize("port", ["lead.u", "plant.u"])
@pytest.mark.parametrize("samples", [3, 15])
def test_delay_of_a_moving_signal_takes_few_states_in_a_sampled_loop(port, samples):
    lead, plant = ct.tf([1, 1], [0.5, 2]), ct.tf(1, [1, 1, 0])
    row = {"hold": fj.ZeroOrderHold(), "gain": fj.Gain(-1), "lead": lead}
    loop = ring(row | {"late": fj.Delay(0.1 * samples), "plant": plant}, clock=fj.Clock(0.1))
    L = fj.linearize(loop, open_at=port)
    assert L(Z) == pytest.approx(ct.c2d(lead * plant, 0.1)(Z) / Z**samples, rel=1e-7)
    assert L.nstates <= 3 + 2 * (samples + 1)


def test_sampled_loop_opens_at_a_vector_and_at_one_component():
    plant = ct.c2d(ct.ss(A, B, np.eye(2), 0), 0.5)
    assert fj.linearize(sampled(0.5), open_at="gain.u")(Z) == pytest.approx((plant * K)(Z))
    inner = ct.feedback(plant, K * [0, 1])
    L = fj.linearize(sampled(0.5), open_at="gain.u[0]")
    assert L(Z) == pytest.approx(3.75 * inner(Z)[0, 0])


def test_what_has_no_linearization_is_refused_by_its_block():
    with pytest.raises(fj.WiringError, match="'trigger' samples when the state"):
        fj.linearize(triggered(fj.RelativeTrigger(0.1)), open_at="plant.u")
    corner = ring({"plant": fj.Integrator(0), "k": fj.Gain(-1), "limit": fj.Saturation(0, 1)})
    with pytest.raises(fj.WiringError, match="'limit' has a corner"):
        fj.linearize(corner, open_at="plant.u")
    with pytest.warns(fj.AnalysisWarning, match="L = 0"):
        fj.linearize(corner, open_at="plant.u", params={"plant.x0": 3})


def test_arc_that_was_run_with_params_needs_them_again():
    arc = fj.trim(cubic(), params={"ref.after": 0.5})
    with pytest.raises(ValueError, match=r"'ref\.after'"):
        fj.linearize(cubic(), arc, open_at="plant.u")


@pytest.mark.parametrize("x0", [-9])
def test_pid_with_limits_is_linear_inside_them(x0):
    loop = cubic(fj.PID(2, 1, 0.1, filter=0.05, limits=(-4, 4)), x0=x0)
    L = fj.linearize(loop, fj.trim(loop), open_at="pi.u")
    pid = 2 + 1 / S + 0.1 * S / (0.05 * S + 1)
    assert L(S) == pytest.approx(pid * np.exp(-0.1 * S) / (S + 3), rel=1e-8)


@pytest.mark.parametrize("port", ["plant.u", "late.u"])
def test_rate_limiter_at_rest_is_a_wire(port):
    loop = cubic(late=fj.RateLimiter(0.5, initial=-1))
    L = fj.linearize(loop, fj.trim(loop), open_at=port)
    assert L(S) == pytest.approx((2 + 1 / S) / (S + 3), rel=1e-8)


def test_trim_rests_on_a_limit():
    loop = cubic(fj.Integrator(0, lower=-1, upper=0.125))
    assert fj.trim(loop)["plant"].item() == pytest.approx(0.5)


def test_variable_delay_stays_as_it_is():
    loop = cubic()
    loop.swap("late", fj.Gain(1))
    loop.disconnect("plant.u")
    loop.add("pipe", fj.VariableDelay(1))
    loop.add("time", fj.Function(lambda t, x: 0.05 + 0.05 * x**2))
    for wire in [("late", "pipe.u"), ("pipe", "plant"), ("plant", "time"), ("time", "pipe.time")]:
        loop.connect(*wire)
    L = fj.linearize(loop, fj.trim(loop), open_at="plant.u")
    assert L(S) == pytest.approx((2 + 1 / S) * np.exp(-0.1 * S) / (S + 3), rel=1e-8)


@pytest.mark.parametrize(
    ("function", "slope"),
    [(lambda u: np.tanh(1e7 * u), 1e7), (lambda u: np.sin(u + np.pi), -1), (lambda u: u**3, 0)],
)
def test_slope_at_the_centre_of_an_odd_function(function, slope):
    loop = ring({"plant": fj.Integrator(0), "law": fj.Function(lambda t, u: function(u))})
    assert fj.linearize(loop).A.item() == pytest.approx(slope, rel=1e-8)
    loop.swap("law", fj.Function(lambda t, u: np.sign(u)))
    with pytest.raises(fj.WiringError, match="'law' has a corner or an edge"):
        fj.linearize(loop)
