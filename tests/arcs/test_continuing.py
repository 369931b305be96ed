"""Continuing a run from its arc."""

import control as ct
import numpy as np
import pytest
from arc_models import busy
from models import ball, bouncing, final, first_script, wired
from pytest import approx

import flowjump as fj


@pytest.fixture(scope="module")
def whole():
    return fj.simulate(busy(), 6)


@pytest.mark.parametrize("split", [0, 1.234, 3])
def test_continued_run_equals_the_uninterrupted_one(whole, split, tmp_path):
    fj.simulate(busy(), split).save(tmp_path / "first.npz")
    first = fj.load(tmp_path / "first.npz")
    second = fj.simulate(busy(), 6, resume=first)
    assert (second.t[0], second.j[0], second.j[-1]) == (split, first.j[-1], whole.j[-1])
    for name in ("zero", "clock"):
        assert [*first.events[name].t, *second.events[name].t] == approx(whole.events[name].t)
    assert final(second, "x") == approx(final(whole, "x"), abs=1e-8)


def test_run_can_be_continued_from_an_impact_or_a_limit():
    diagram = bouncing(ball(1), fj.Crossing(lambda t, x: x[0]))
    with pytest.warns(fj.SimulationWarning):
        limited = fj.simulate(diagram, 6, max_jumps=1)
    assert fj.simulate(diagram, 6, resume=limited).events["floor"].t == approx([3, 5])
    assert fj.simulate(diagram, 6, resume=fj.simulate(diagram, 1)).events["floor"].t == approx(
        [3, 5]
    )
    with pytest.raises(fj.WiringError, match="another diagram"):
        fj.simulate(first_script(), 6, resume=limited)


def test_continued_run_keeps_to_the_parameters_of_the_first(tmp_path):
    block = fj.Flow(lambda t, x, u, p: -p["k"] * x, x0=1, params={"k": 1})
    fj.simulate(block, 1, params={"k": 3}).save(tmp_path / "first.npz")
    first = fj.load(tmp_path / "first.npz")
    with pytest.raises(ValueError, match="params for 'k'"):
        fj.simulate(block, 2, resume=first)
    assert final(fj.simulate(block, 2, resume=first, params={}), "x") == approx(np.exp(-4))
    with pytest.raises(fj.WiringError, match="'late'"):
        fj.simulate(busy(), 2, resume=fj.simulate(busy(), 1), params={"late.time": 0.9})


def halving(dt):
    return fj.from_control(ct.nlsys(lambda t, x, u, p: x / 2, None, states=1, inputs=0, dt=dt), 1)


KINDS = {
    "discrete source": (halving(0.25), []),
    "step": (fj.Step(1), []),
    "pulse": (fj.Pulse(0.5, 0.25), []),
    "noise": (fj.Noise(0.25, seed=1), []),
    "replay": (fj.Replay([0, 0.5, 1, 1.5], [1, 3, 2, 4]), []),
    "graphs": (fj.GraphSchedule(3, 0.5), []),
    "timer": (fj.Timer(0.125), ["clock > b"]),
    "counter": (fj.Counter(), ["clock > b"]),
    "discrete": (ct.tf([1, 0], [1, -0.5], 0.25), ["u > b"]),
    "pwm": (fj.PWM(0.25), ["u > b"]),
    "quantizer": (fj.Quantizer(0.3), ["u > b"]),
    "send on delta": (fj.SendOnDelta(0.3), ["u > b"]),
    "rate limiter": (fj.RateLimiter(1), ["u > b"]),
    "backlash": (fj.Backlash(0.4), ["u > b"]),
    "limited": (fj.Integrator(0, lower=-0.1, upper=0.2), ["u > b"]),
    "stop": (fj.Mass(1, upper=0.05), ["u > b"]),
    "friction": (fj.Mass(1, friction=0.7), ["u > b"]),
    "pid": (fj.PID(1, 2, limits=(-0.9, 0.9)), ["u > b"]),
    "reset": (fj.ResetIntegrator(0), ["u > b"]),
    "varying delay": (fj.VariableDelay(1), ["u > b.u", "lag > b.time"]),
    "first order": (fj.FirstOrderHold(), ["u > b", "clock > b"]),
    "unit delay": (fj.UnitDelay(0), ["u > b", "clock > b"]),
    "channel": (fj.Channel(0.5, jitter=0.1, seed=1), ["u > b", "clock > b"]),
}


@pytest.mark.filterwarnings("error::flowjump.SimulationWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_block_goes_on_where_it_was(kind):
    block, wires = KINDS[kind]
    blocks = {"b": block, "u": fj.Signal(lambda t: np.sin(3 * t + 0.1)), "clock": fj.Clock(0.25)}
    diagram = wired(blocks | {"lag": fj.Signal(lambda t: 0.5 + 0.1 * t)}, *wires)
    whole, arc, times = fj.simulate(diagram, 2), None, []
    for end in (0, 0.6, 1, 1.9, 2):
        arc = fj.simulate(diagram, end, resume=arc)
        assert final(arc, "b") == approx(whole.sample([end])["b"][:, 0], abs=1e-6)
        times += arc.events["b"].t.tolist() if "b" in arc.events else []
    assert times == approx(whole.events["b"].t if "b" in whole.events else [], abs=1e-6)


def test_continued_discrete_system_warns_of_another_period():
    with pytest.warns(fj.SimulationWarning, match="next due at t = 2 .* now at 4"):
        fj.simulate(halving(2), 5, resume=fj.simulate(halving(1), 1.5))
