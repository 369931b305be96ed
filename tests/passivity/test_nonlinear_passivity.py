from math import inf

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from passivity_models import near, random_system, seeds
from scipy.special import expit

import flowjump as fj

s = ct.tf("s")
BEST = -0.5797478958723605
AGENTS = [  # value, gradient, mu
    (lambda x: x**2 / 2 + 3 * x + 1, lambda x: x + 3, 1),
    (lambda x: x**2 / 2 - x, lambda x: x - 1, 1),
    (lambda x: x**2 + np.sin(x), lambda x: 2 * x + np.cos(x), 1),
    (lambda x: np.logaddexp(2 * x, 0) + x**2 / 2, lambda x: 2 * expit(2 * x) + x, 1),
    (
        lambda x: np.logaddexp(2 * x, -0.2 * x) + 0.6 * x**2,
        lambda x: 2.2 * expit(2.2 * x) - 0.2 + 1.2 * x,
        1.2,
    ),
]
CUBIC = ct.nlsys(lambda t, x, u, p: u - x - x**3, states=1, inputs=1, outputs=1)


def half_square(t, x):
    return x @ x / 2


def agent(number, alpha):
    """An agent of the IFP network, with the state (x, lam), and its storage."""
    f, g, mu = AGENTS[number]

    def storage(t, state):
        x, lam = state
        gap = f(BEST) - f(x) + g(BEST) * (x - BEST)
        rate = alpha * g(x) + lam
        return rate**2 / (alpha * mu) - (x - BEST) * (lam + alpha * g(BEST)) + alpha * gap

    system = ct.nlsys(
        lambda t, x, u, p: [-alpha * g(x[0]) - x[1], -u[0]],
        lambda t, x, u, p: x[0] - BEST,
        states=2,
        inputs=1,
        outputs=1,
    )
    return system, storage, -1 / (alpha * mu) ** 2


@pytest.mark.parametrize(("number", "alpha"), [(0, 1), (1, 0.3), (2, 1), (3, 1), (4, 2)])
def test_index_of_an_agent_is_confirmed_and_a_larger_one_refuted(number, alpha):
    system, storage, nu = agent(number, alpha)
    region = {"states": [(-6, 6), (-20, 20)], "inputs": (-3, 3), "samples": 512}
    held = fj.check_dissipation(system, storage, fj.ifp_supply(nu), **region)
    assert (held.ok, held.certainty) == (True, "evidence")

    failed = fj.check_dissipation(system, storage, fj.ifp_supply(0.99 * nu), **region)
    assert (failed.ok, failed.certainty) == (False, "proof")
    x, u = failed.counterexample.x, failed.counterexample.u
    step = 1e-5 * system.dynamics(0, x, u)
    rate = (storage(0, x + step) - storage(0, x - step)) / 2e-5
    assert rate > u[0] * (x[0] - BEST) - 0.99 * nu * u[0] ** 2


@settings(max_examples=4)
@given(seeds)
def test_search_confirms_the_exact_index_and_refutes_a_little_more(seed):
    system = random_system(seed, states=3, channels=2)
    system = system.sample(0.2) if seed % 2 else system
    storage = fj.passivity_report(system).storage()
    region = {"states": (-1, 1), "inputs": (-1, 1), "samples": 256}
    assert fj.check_dissipation(system, storage, storage.supply, **region)
    larger = fj.ifp_supply(storage.level + 0.01 * abs(storage.level))
    assert not fj.check_dissipation(system, storage, larger, **region)


def test_violation_only_near_the_origin_is_found():
    region = {"states": (-100, 50), "inputs": (-1, 1)}
    assert fj.check_dissipation(CUBIC, half_square, fj.ofp_supply(1), **region)
    assert fj.check_dissipation(CUBIC, half_square, fj.gain_supply(1), **region).ok is False
    found = fj.check_dissipation(CUBIC, half_square, fj.ofp_supply(1.01), **region)
    assert abs(found.counterexample.x[0]) < 0.1


def test_lossless_system_far_from_the_origin_is_not_refuted_by_rounding():
    system = ct.nlsys(
        lambda t, x, u, p: u, lambda t, x, u, p: x - 1e6, states=1, inputs=1, outputs=1
    )
    region = {"states": (1e6 - 1, 1e6 + 1), "inputs": (-1, 1), "samples": 256}
    assert fj.check_dissipation(system, lambda t, x: (x - 1e6) ** 2 / 2, fj.ifp_supply(), **region)


@pytest.mark.parametrize("size", [1e-6, 1e-3, 100])
def test_storage_that_cancels_is_not_refuted_by_rounding(size):
    def energy(t, x):
        return 1 - np.cos(x[0]) + x[1] ** 2 / 2

    pendulum = ct.nlsys(
        lambda t, x, u, p: [x[1], u[0] - np.sin(x[0])], lambda t, x, u, p: x[1], states=2, inputs=1
    )
    region = {"states": (-size, size), "inputs": (-size, size), "samples": 256}
    assert fj.check_dissipation(pendulum, energy, fj.ifp_supply(), **region)


def test_storage_with_a_kink_is_refuted_only_where_it_fails():
    relay = fj.Flow(lambda t, x, u, p: u, lambda t, x, u, p: np.sign(x), x0=0, inputs=1)
    region = {"states": (-1, 1), "inputs": (-1, 1), "samples": 512}
    assert fj.check_dissipation(relay, lambda t, x: abs(x), fj.ifp_supply(), **region)
    assert not fj.check_dissipation(relay, lambda t, x: abs(x), fj.ifp_supply(1e-3), **region)


@pytest.mark.parametrize(("rho", "ok"), [(1, True), (1.01, False)])
def test_static_block_needs_no_states(rho, ok):
    block = fj.Function(lambda t, u: np.tanh(u))
    assert fj.check_dissipation(block, lambda t, x: 0, fj.ofp_supply(rho), inputs=(-3, 3)).ok is ok


def test_negative_storage_is_refuted():
    system = ct.ss(0, 1, -1, 0)
    found = fj.check_dissipation(
        system, lambda t, x: -(x @ x) / 2, fj.ifp_supply(), states=(-1, 1), inputs=(-1, 1)
    )
    assert "negative" in str(found)


def test_storage_that_depends_on_time():
    def storage(t, x):
        return (2 + np.sin(t)) * x @ x / 2

    system = ct.nlsys(
        lambda t, x, u, p: u, lambda t, x, u, p: (2 + np.sin(t)) * x, states=1, inputs=1, outputs=1
    )
    region = {"states": (-1, 1), "inputs": (-1, 1), "samples": 256}
    assert fj.check_dissipation(system, storage, fj.ifp_supply(), times=(2, 4), **region)
    found = fj.check_dissipation(system, storage, fj.ifp_supply(), times=(2, 5), **region)
    assert np.cos(found.counterexample.t) > 0


@pytest.mark.parametrize(
    ("storage", "states", "message"),
    [
        (half_square, [(0, 1), (0, 1)], "each of 1 components"),
        (half_square, (1, 0), "low <= high"),
        (lambda t, x: np.nan, (0, 1), "the storage is nan at"),
        (lambda t, x: [1, 2], (0, 1), "1 value"),
    ],
)
def test_bad_search_is_refused(storage, states, message):
    with pytest.raises(ValueError, match=message):
        fj.check_dissipation(CUBIC, storage, fj.ifp_supply(), states=states, inputs=(0, 1))


def test_supply_rates():
    u, y = [1, 2], np.array([[3], [-1]])
    assert fj.ifp_supply(2)(0, u, y) == 1 - 2 * 5
    assert fj.ofp_supply(-1)(0, u, y) == 1 + 10
    assert fj.gain_supply(2)(0, u, 3) == 4 * 5 - 9
    with pytest.raises(ValueError, match="as many outputs as inputs"):
        fj.ifp_supply()(0, u, 3)
    with pytest.raises(ValueError, match="finite"):
        fj.ofp_supply(-inf)


def test_estimate_nears_the_index_at_the_worst_frequency():
    t = np.linspace(0, 300, 30001)
    u = np.sin(np.sqrt(3) * t)
    estimate = fj.estimate_indices(t, u, ct.forced_response(1 / (s + 1) ** 2, t, u).outputs)
    assert -0.125 <= estimate.ifp_at_most <= -0.12
    assert estimate.certainty == "bound"


@given(seeds)
def test_estimate_is_never_below_the_index(seed):
    system, random = random_system(seed), np.random.default_rng(seed)
    t, kept = np.linspace(0, 10, 2001), slice(None, None, random.choice([1, 7]))
    u = np.sin(random.uniform(0, 5, (system.ninputs, 1)) * t + random.uniform(0, 6))
    for model, discrete in (system, False), (system.sample(t[1]), True):
        y = ct.forced_response(model, t, u, squeeze=False).outputs
        at = slice(None) if discrete else kept
        estimate = fj.estimate_indices(t[at], u[:, at], y[:, at], discrete=discrete)
        assert fj.ifp_index(model) <= estimate.ifp_at_most < inf
        assert fj.ofp_index(model) <= estimate.ofp_at_most


def test_estimate_allows_for_a_step_between_samples_and_for_stored_energy():
    t = np.linspace(0, 3, 31)
    u = np.where(t < 1.09, 1.0, -1.0)
    y = np.where(t < 1.09, t, 2.18 - t)
    assert fj.estimate_indices(t, u, y).ifp_at_most >= 0
    assert fj.estimate_indices(t, u, y + 1).ifp_at_most < 0
    assert fj.estimate_indices(t, u, y + 1, initial_storage=0.5).ifp_at_most >= 0
    assert fj.estimate_indices(t, 0 * t, 0 * t).ifp_at_most == inf


def test_bad_record_is_refused():
    t = np.arange(4)
    with pytest.raises(ValueError, match="time last"):
        fj.estimate_indices(t, np.ones((4, 2)), np.ones((4, 2)))
    with pytest.raises(ValueError, match="do not decrease"):
        fj.estimate_indices(-t, t, t)
    with pytest.raises(ValueError, match="y holds NaN"):
        fj.estimate_indices(t, t, t * np.nan)


def loop_around(plant):
    loop = fj.Diagram({"error": fj.Sum(r=+1, back=-1), "plant": plant, "gain": fj.Gain(3)})
    loop.connect("error", "plant.u")
    loop.connect("plant.y", "gain")
    loop.connect("gain", "error.back")
    loop.expose_input("r", "error.r")
    loop.expose_output("y", "plant.y")
    return loop


def test_indices_of_a_diagram():
    assert fj.ofp_index(loop_around(1 / (s - 1))) == near(2)
    assert fj.is_passive(loop_around(fj.Integrator(0)))
    with pytest.raises(TypeError, match="nonlinear"):
        fj.ifp_index(loop_around(CUBIC))
    assert fj.ofp_index(ct.linearize(loop_around(CUBIC).to_control(), 0, 0)) == near(4, rel=1e-5)
    region = {"states": (-2, 2), "inputs": (-2, 2), "samples": 128}
    assert fj.check_dissipation(loop_around(CUBIC), half_square, fj.ofp_supply(4), **region)
    assert not fj.check_dissipation(loop_around(CUBIC), half_square, fj.ofp_supply(4.1), **region)


def test_indices_of_a_block():
    assert fj.ofp_index(fj.Gain(4)) == near(0.25)
    assert fj.is_passive(fj.Integrator([1, 2]))
    assert fj.ifp_index(fj.from_control((s + 2) / (s + 1), x0=3)) == near(1)
    assert fj.ifp_index(fj.from_control(ct.tf(1, [1, 0], 0.1))) == near(-1)
    with pytest.raises(TypeError, match="nonlinear"):
        fj.ifp_index(fj.Function(lambda t, u: u**3))
    with pytest.raises(fj.WiringError, match="cannot jump"):
        fj.ifp_index(fj.Flow(lambda t, x, u, p: u, x0=0, inputs=1, reset=lambda t, x, u, p: 2 * x))


def test_diagram_with_jumps_is_not_taken_for_one_with_wires():
    loop = loop_around(1 / (s - 1))
    loop.disconnect("gain")
    loop.add("hold", fj.ZeroOrderHold())
    loop.add("clock", fj.Clock(0.1))
    loop.connect("plant.y", "hold.u")
    loop.connect("hold", "gain")
    loop.connect("clock", "hold.sample")
    with pytest.raises(fj.WiringError, match=r"'hold' can.*DissipationMonitor"):
        fj.check_dissipation(loop, half_square, fj.ofp_supply(2), states=(-1, 1), inputs=(-1, 1))
    assert not fj.is_passive(loop)
    assert fj.ofp_index(loop.to_control(holds_as_wires=True)) == near(2)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (fj.Function(lambda t, u: u**3), "^the Function block is nonlinear"),
        (fj.Gain([[1, 2]]), "but the Gain block has 2"),
        (loop_around(CUBIC), "^the diagram is nonlinear"),
        (ct.ss(np.nan, 1, 1, 0), "of the system holds"),
        (ct.ss(np.nan, 1, 1, 0, name="motor"), "of system 'motor' holds"),
        (ct.ss(-1, 1, 1, 0).sample(0.1), "^the system is already discrete"),
        (s + 1, "^the system is improper"),
    ],
)
def test_error_names_what_was_passed(system, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fj.sampling_loss(system, 0.1)


def monitored(plant, monitor, drive=None):
    diagram = fj.Diagram({"drive": drive or fj.Signal(np.sin), "plant": plant, "V": monitor})
    diagram.connect("drive", "plant.u", "V.u")
    diagram.connect("plant.x", "V.x")
    diagram.connect("plant.y", "V.y")
    return diagram


@pytest.mark.parametrize(
    ("weight", "supply", "ok"),
    [
        (1, fj.ifp_supply(0), True),
        (1, fj.ifp_supply(0.05), False),
        (1, fj.ofp_supply(1), True),
        (1, fj.ofp_supply(1.05), False),
        (2, fj.gain_supply(1), True),
        (2, fj.gain_supply(0.9), False),
    ],
)
def test_monitor_checks_each_supply_rate(weight, supply, ok):
    monitor = fj.DissipationMonitor(lambda t, x: weight * x @ x / 2, supply)
    arc = fj.simulate(monitored(ct.ss(-1, 1, 1, 0), monitor), 10)
    assert arc.monitors["V"].ok is ok


@pytest.mark.parametrize(("factor", "ok"), [(0.5, True), (1.1, False)])
def test_monitor_sees_energy_added_at_a_jump(factor, ok):
    plant = fj.Flow(lambda t, x, u, p: u - x, x0=0, inputs=1, reset=lambda t, x, u, p: factor * x)
    diagram = monitored(plant, fj.DissipationMonitor(half_square, fj.ifp_supply()))
    diagram.add("kick", fj.Schedule([2]))
    diagram.connect("kick", "plant.reset")
    verdict = fj.simulate(diagram, 4).monitors["V"]
    assert (verdict.ok, verdict.first_violation) == (ok, None if ok else 2)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(("extra", "ok"), [(0, True), (0.02, False)])
def test_monitor_takes_the_storage_of_a_report(dt, extra, ok):
    system = ct.ss(1 / (s + 1) ** 2)
    system = system.sample(dt) if dt else system
    storage = fj.passivity_report(system).storage()
    supply = fj.ifp_supply(storage.level + extra)
    monitor = fj.DissipationMonitor(
        storage, None if dt else supply, jump_supply=supply if dt else None
    )
    drive = fj.Signal(lambda t: np.sin(1.7 * t))
    if dt:  # the monitor must see the input that the step was taken with
        parts = {"sine": drive, "hold": fj.ZeroOrderHold(), "clock": fj.Clock(dt)}
        drive = fj.Diagram(parts, outputs={"y": "hold"})
        drive.connect("sine", "hold.u")
        drive.connect("clock", "hold.sample")
    arc = fj.simulate(monitored(system, monitor, drive), 20)
    assert arc.monitors["V"].ok is ok


def test_estimate_from_an_arc_with_jumps():
    diagram = fj.Diagram({"step": fj.Step(1, before=0.1, after=-0.1), "plant": CUBIC})
    diagram.connect("step", "plant")
    arc = fj.simulate(diagram, 5)
    assert fj.estimate_indices(arc.t, arc["step"], arc["plant"]).ofp_at_most >= 1


def test_discrete_diagram_has_the_indices_of_its_loop():
    assert fj.ofp_index(loop_around(ct.tf([1, 0], [1, -0.5], 0.1))) == near(0.5 + 3)
