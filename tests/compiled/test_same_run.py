"""A compiled run is the default run: the same events, signals and errors."""

import tracemalloc

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import block_makers, decay, first_script, wired
from pytest import approx

import flowjump as fj
from flowjump.systems.compiled.units import Unit

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
pytestmark = pytest.mark.filterwarnings("error")


def assert_same(diagram, end, **options):
    default, compiled = (fj.simulate(diagram, end, compile=c, **options) for c in (False, True))
    assert compiled.status == default.status
    for name, events in default.events.items():
        assert compiled.events[name].t == approx(events.t, abs=1e-6), name
        assert np.array_equal(compiled.events[name].index, events.index), name
    times = default.t[-1] * np.linspace(0.0137, 0.9931, 23)
    found = compiled.sample(times)
    for name, values in default.sample(times).items():
        assert found[name] == approx(values, abs=1e-6, nan_ok=True), name


def random_loop(rng):
    """Blocks wired at random to those before them, and the last one fed back through a plant."""
    makers = [make for name, make in block_makers(rng).items() if name != "delay"]
    plant = fj.Flow(lambda t, x, u, p: 3 * np.cos(3 * t + 0.3) - x + 0.3 * u, x0=0.05, inputs=1)
    diagram = fj.Diagram({"0": plant, "clock": fj.Clock(0.29)})
    for k in range(1, 6):
        diagram.add(str(k), block := makers[rng.integers(len(makers))]())
        diagram.connect(str(rng.integers(k)), f"{k}.u")
        for port in {"sample", "send"}.intersection(block.event_ports):
            diagram.connect("clock", f"{k}.{port}")
    diagram.connect("5", "0")
    return diagram


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([None, None, "DOP853", "LSODA"]))
def test_random_loop(seed, method):
    assert_same(random_loop(np.random.default_rng(seed)), 2, method=method, **TIGHT)


def test_triggered_loop_with_a_monitor():
    assert_same(first_script(), 3, **TIGHT)


def test_nonlinear_systems_of_python_control():
    plant = ct.nlsys(
        lambda t, x, u, p: [x[1], -p["g"] * np.sin(x[0]) + u[0]],
        lambda t, x, u, p: x[0],
        inputs=1,
        outputs=1,
        states=2,
        params={"g": 9.81},
    )
    loop = ct.feedback(plant, ct.tf2ss([3, 1], [0.1, 1]))
    assert_same(wired({"r": fj.Pulse(1, 0.4), "loop": loop}, "r > loop"), 3, **TIGHT)


def test_friction_under_a_sampled_controller_with_noise():
    blocks = {
        "mass": fj.Mass(1, [1, 0], friction=0.5, static=0.7),
        "noise": fj.Noise(0.05, seed=1),
        "error": fj.Sum(position=-1, noise=0.01),
        "control": ct.tf([30, -26], [1, 0], 0.05),
    }
    wires = ("mass[0] > error.position", "noise > error.noise", "error > control", "control > mass")
    assert_same(wired(blocks, *wires), 4, **TIGHT)


def test_run_that_keeps_little_and_one_that_is_resumed():
    grid, whole = np.linspace(0, 4, 9), fj.simulate(first_script(), 4)
    kept = fj.simulate(first_script(), 4, t_eval=grid, keep="plant", compile=True)
    assert kept["plant"] == approx(whole.sample(grid)["plant"], abs=1e-6)
    for first, second in ((True, False), (False, True)):
        start = fj.simulate(first_script(), 2, compile=first)
        rest = fj.simulate(first_script(), 4, resume=start, compile=second)
        assert rest["plant"][:, -1] == approx(whole["plant"][:, -1], abs=1e-6)


@pytest.mark.parametrize(
    "block",
    [
        fj.Flow(lambda t, x, u, p: np.sqrt(1 - t), x0=0),
        fj.Flow(lambda t, x, u, p: 1 if t < 1 else {}[0], x0=0),
        fj.Trigger(lambda t, u: np.log(1 - t) - 5),
    ],
)
def test_error_names_the_same_block_and_time(block):
    diagram = wired({"x": decay(), "bad": block}, *["x > bad"] * isinstance(block, fj.Trigger))
    with pytest.raises(fj.SimulationError) as caught:
        fj.simulate(diagram, 2, compile=True)
    assert (caught.value.block, caught.value.t) == ("bad", approx(1))
    assert caught.value.arc.sample(0.9)["x"].item() == approx(np.exp(-0.9))


def test_network_of_agents_needs_no_python(monkeypatch):
    def objective(centre):
        return fj.Objective(
            lambda x: (x[0] - centre) ** 2 / 2 + np.logaddexp(x[0], -x[0]),
            lambda x: x - centre + np.tanh(x),
            mu=1,
            L=2,
        )

    ring = np.roll(np.eye(3), 1, axis=1)
    monkeypatch.setattr(Unit, "give_up", lambda unit, *rest: pytest.fail(unit.name))
    assert_same(fj.ifp_network(list(map(objective, (-1, 0.5, 2))), ring, [1, 0, -1], beta=0.2), 2)


def test_event_takes_at_most_400_bytes():
    plant = fj.Flow(lambda t, x, u, p: [x[1], -x[0] + 0 * u[0]], x0=[1, 0], inputs=2)
    blocks = {"x": plant, "hold": fj.ZeroOrderHold(), "clock": fj.Clock(0.01)}
    loop = wired(blocks, "x > hold", "hold > x", "clock > hold.sample")
    fj.simulate(loop, 1, compile=True)
    tracemalloc.start()
    try:
        arc = fj.simulate(loop, 2000, compile=True)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held / len(arc.events["clock"]) < 400
