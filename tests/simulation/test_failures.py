"""A run that fails says where and why, keeps its arc, and never hangs."""

import math

import control as ct
import numpy as np
import pytest
from models import METHODS, bouncing, decay, final, ramp, wired
from pytest import approx

import flowjump as fj
from flowjump.systems.simulation import budgets

FAULTS = [
    (lambda: np.nan, "not finite", ValueError),
    (lambda: np.inf, "not finite", ValueError),
    (lambda: [1, 2], "2 values", ValueError),
    (lambda: None, "None", ValueError),
    (lambda: 1j, "real numbers", ValueError),
    (lambda: {}["gain"], "KeyError", KeyError),
]


@pytest.fixture
def short_strides(monkeypatch):
    """Judge a flow's progress after a tenth of the steps."""
    monkeypatch.setattr(budgets, "STEP_STRIDE", budgets.STEP_STRIDE // 10)


def failure_of(diagram, span=2, **options):
    with pytest.raises(fj.SimulationError) as caught:
        fj.simulate(diagram, span, **options)
    return caught.value


@pytest.mark.parametrize(("fault", "message", "cause"), FAULTS)
@pytest.mark.parametrize("place", ["flow", "guard", "function", "reset", "unused"])
def test_fault_is_named_and_located(fault, message, cause, place):
    def faulty(t, *ignored):
        return fault() if t >= 1 else -1.0

    blocks, wires = {"x": decay()}, []
    if place == "flow":
        blocks["bad"] = fj.Flow(faulty, x0=0)
    elif place == "reset":
        blocks |= {"bad": decay(reset=faulty), "at": fj.Schedule([1])}
        wires = ["at > bad.reset"]
    else:
        blocks["bad"] = (fj.Trigger if place == "guard" else fj.Function)(faulty)
        wires = ["x > bad"]
        if place == "function":
            blocks["sum"], wires = fj.Integrator(0), [*wires, "bad > sum"]
    error = failure_of(wired(blocks, *wires))
    assert "'bad'" in str(error)
    assert message in str(error)
    assert isinstance(error.__cause__, cause)
    assert error.t == approx(1, abs=0.02 if place == "unused" else 1e-12)
    assert error.arc.status == "failed"
    assert error.arc.sample(0.99)["x"].item() == approx(np.exp(-0.99))


@pytest.mark.parametrize("method", METHODS)
def test_nan_with_every_method(method):
    error = failure_of(fj.Flow(lambda t, x, u, p: np.sqrt(1 - t), x0=0), method=method)
    assert (error.t, final(error.arc, "x")) == (approx(1), approx(2 / 3))


@pytest.mark.parametrize(
    "bad",
    [
        fj.Signal(lambda t: 1 / t),
        fj.Trigger(lambda t, u: 1 / t),
        fj.Flow(lambda t, x, u, p: 1 / t, x0=0),
    ],
)
def test_failure_at_the_first_point_has_an_arc_too(bad):
    error = failure_of(fj.Diagram({"a": decay(3), "bad": bad}))
    assert (error.block, error.t, error.arc["a"].tolist()) == ("bad", 0, [[3]])
    assert "failed" in str(error.arc)


@pytest.mark.parametrize("method", METHODS)
def test_function_need_not_be_defined_beyond_the_event(method):
    tank = fj.Flow(lambda t, x, u, p: -math.sqrt(x[0]), x0=1, reset=lambda t, x, u, p: 1)
    arc = fj.simulate(
        bouncing(tank, fj.Trigger(lambda t, x: -math.log(1e4 * x[0]))), 3, method=method
    )
    assert arc.events["floor"].t == approx([1.98], rel=1e-5)


def test_unstable_linear_system_overflows_by_name():
    blocks = {"plant": ct.ss(1, 1, 1, 0), "one": fj.Constant(1)}
    error = failure_of(wired(blocks, "one > plant"), 1000)
    assert (error.block, error.t) == ("plant", approx(710, abs=5))


@pytest.mark.parametrize("interval", [-1, np.nan, [1, 2]])
def test_bad_interval(interval):
    assert "interval" in str(failure_of(fj.SelfTrigger(lambda t, u: interval)))


def test_ctrl_c_keeps_the_arc():
    def rate(t, x, u, p):
        if t > 5:
            raise KeyboardInterrupt
        return -x

    with pytest.raises(KeyboardInterrupt) as caught:
        fj.simulate(fj.Flow(rate, x0=1), 10)
    arc = caught.value.arc
    assert 4 < arc.t[-1] <= 5
    assert arc["x"][0] == approx(np.exp(-arc.t))


@pytest.mark.parametrize(
    "rate", [lambda t, x, u, p: -np.sign(x), lambda t, x, u, p: -1e9 * (x - np.cos(t))]
)
def test_flow_that_would_take_for_ever_is_reported(rate, short_strides):
    error = failure_of(fj.Diagram({"slow": fj.Flow(rate, x0=1)}))
    assert "'slow' allows only steps of about" in str(error)


@pytest.mark.parametrize("block", [decay(), ramp(), fj.Constant(1)])
def test_stop_that_never_comes(block, short_strides):
    blocks = {"x": block, "low": fj.Trigger(lambda t, x: -1 - x[0]), "stop": fj.Stop()}
    error = failure_of(wired(blocks, "x > low", "low > stop"), np.inf, max_steps=1e5)
    assert "give the span an end" in str(error).lower()


def test_events_too_many_for_the_run_are_foreseen():
    with pytest.warns(fj.SimulationWarning) as caught:
        fj.simulate(fj.Clock(1e-9), 1, max_jumps=30_000)
    assert "events of 'x' come about 1e-09 apart" in str(caught[0].message)


def test_slow_run_warns_and_goes_on(short_strides):
    with pytest.warns(fj.SimulationWarning, match="Radau"):
        arc = fj.simulate(fj.Flow(lambda t, x, u, p: 7e3 * (1 - x), x0=0), 1, max_steps=1e4)
    assert final(arc, "x") == approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rk45"}, "'RK45'"),
        ({"rtol": -1}, "rtol"),
        ({"t_eval": [0, 5]}, "t_eval"),
        ({"keep": ["y"]}, "keep"),
    ],
)
def test_bad_option(options, message):
    with pytest.raises(ValueError, match=message):
        fj.simulate(decay(), 1, **options)
