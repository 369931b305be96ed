"""A run equals its twin: shifted, rescaled, solved otherwise, thinned, cut, or saved."""

from functools import cache

import control as ct
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from models import METHODS, wired
from pytest import approx

import flowjump as fj

pytestmark = pytest.mark.filterwarnings(
    "error::flowjump.SimulationWarning", "error::flowjump.ZenoWarning"
)
FEW = settings(max_examples=3, phases=[Phase.generate])
SEEDS = st.integers(0, 1)
END, TIMES = 3, np.array([0.4321, 1.2345, 2.1098, 2.9876])


class Units:
    """The time `start + unit * t` and the states `scales * x` stand for a model's own t and x."""

    def __init__(self, start=0.0, unit=1.0, scales=(1.0, 1.0)):
        self.start, self.unit, self.scales = start, unit, np.array(scales)

    def time(self, t):
        return self.start + self.unit * t

    def own(self, t):
        return (t - self.start) / self.unit

    def flow(self, rate, x0, reset=None, inputs=0):
        s = self.scales
        return fj.Flow(
            lambda t, x, u, p: s * rate(self.own(t), x / s, u) / self.unit,
            x0=s * x0,
            inputs=inputs,
            reset=reset and (lambda t, x, u, p: s * reset(x / s)),
        )

    def linear(self, A, B, x0):
        s = self.scales[:, None]
        system = ct.ss(s * A / s.T / self.unit, s * B / self.unit, np.eye(2), 0)
        return fj.from_control(system, self.scales * x0)


def impacts(units, a, b):
    plant = units.flow(
        lambda t, x, u: [x[1], -4 - a * x[1] + np.sin(3 * t)],
        [0.3 + b, 0],
        reset=lambda x: [x[0], -0.95 * x[1]],
    )
    floor = fj.Crossing(lambda t, x: x[0], -1)
    return wired({"x": plant, "e": floor}, "x > e", "e > x.reset")


def triggered(units, a, b):
    blocks = {
        "x": units.linear([[0, 1], [a, 0]], [[0], [1]], [1, b]),
        "own": fj.Gain(np.diag(1 / units.scales)),
        "hold": fj.ZeroOrderHold(),
        "law": fj.Gain([[-4, -2]]),
        "e": fj.Dwell(fj.RelativeTrigger(0.3), 0.11 * units.unit),
    }
    wires = ["x > own", "own > hold, e.signal", "hold > law, e.held", "law > x"]
    return wired(blocks, *wires, "e > hold.sample")


def delayed(units, a, b):
    blocks = {
        "x": units.flow(lambda t, x, u: [x[1], -4 * np.sin(u[0]) - x[1]], [1, b], inputs=1),
        "late": fj.Delay((0.2 + a / 2) * units.unit, units.scales[0]),
        "own": fj.Gain(1 / units.scales[0]),
        "e": fj.Saturation(-0.4, 0.5),
    }
    return wired(blocks, "x[0] > late", "late > own", "own > e", "e > x")


def sampled(units, a, b):
    blocks = {
        "x": units.flow(lambda t, x, u: [x[1], u[0] - np.sin(x[0])], [1, b], inputs=1),
        "law": fj.Gain([-2 / units.scales]),
        "clock": fj.Clock((0.2 + a / 9) * units.unit, units.start),
        "e": fj.Channel(0.05 * units.unit, jitter=0.1 * units.unit, loss=0.2, seed=1),
    }
    return wired(blocks, "x > law", "law > e", "clock > e.send", "e > x")


def relayed(units, a, b):
    band = (0.1 + a / 5) * units.scales[0]
    blocks = {"x": units.linear([[-1, 3], [0, -4]], [[0], [-4]], [1, b])}
    return wired(blocks | {"e": fj.Relay(band, -band)}, "x[0] > e", "e > x")


def sticking(units, a, b):
    blocks = {"x": units.flow(lambda t, x, u: [x[1], -16 * x[0] - u[0]], [1, b], inputs=1)}
    return wired(blocks | {"e": fj.Friction(2.5 + a)}, "x[1] > e", "e > x")


MODELS = pytest.mark.parametrize("model", [impacts, triggered, delayed, sampled, relayed, sticking])


def run(model, seed, units=None, end=END, **options):
    units = units or Units()
    diagram = model(units, *np.random.default_rng(seed).uniform(0, 1, 2))
    span = units.time(end) if "resume" in options else (units.start, units.time(end))
    return fj.simulate(diagram, span, **options)


@cache
def reference(model, seed):
    return run(model, seed, rtol=1e-10, atol=1e-12)


def assert_same(arc, plain, units=None, error=1e-5):
    units = units or Units()
    assert arc.status == "completed"
    assert units.own(arc.events["e"].t) == approx(plain.events["e"].t, abs=error)
    states = arc.sample(units.time(TIMES))["x"] / units.scales[:, None]
    assert states == approx(plain.sample(TIMES)["x"], abs=10 * error)


@MODELS
@FEW
@given(SEEDS, st.sampled_from([1e9, -1e9, 1.7e9 + 0.123]), st.sampled_from(METHODS))
def test_shifted_in_time(model, seed, start, method):
    # Time itself is rounded to 2e-7 there, and times 1e-5 apart are one instant.
    units = Units(start)
    assert_same(run(model, seed, units, method=method), reference(model, seed), units, 1e-4)


@MODELS
@FEW
@given(SEEDS, st.tuples(*[st.integers(-9, 9)] * 3), st.sampled_from(METHODS))
def test_rescaled_in_time_and_in_each_state(model, seed, decades, method):
    unit, *scales = 10.0 ** np.array(decades)
    units = Units(0, unit, scales)
    arc = run(model, seed, units, atol={"x": 1e-10 * units.scales}, method=method)
    assert_same(arc, reference(model, seed), units)


@MODELS
@pytest.mark.parametrize("method", METHODS[1:])
def test_under_every_method(model, method):
    assert_same(run(model, 0, method=method, rtol=1e-7), reference(model, 0), error=1e-4)


@MODELS
@FEW
@given(SEEDS, st.sampled_from([{"keep": "x"}, {"t_eval": TIMES}]))
def test_with_less_kept(model, seed, options):
    assert_same(run(model, seed, **options), reference(model, seed))


@MODELS
@FEW
@given(SEEDS, st.just("event") | st.floats(0, 2.9), st.sampled_from(METHODS))
def test_cut_saved_loaded_and_resumed(tmp_path_factory, model, seed, cut, method):
    plain, path = reference(model, seed), tmp_path_factory.mktemp("twins") / "first.npz"
    cut = plain.events["e"].t[1] if cut == "event" else cut
    first = run(model, seed, end=cut, method=method)
    first.save(path)
    loaded = fj.load(path)
    assert np.array_equal(loaded["x"], first["x"])
    second = run(model, seed, resume=loaded, method=method)
    times = np.concatenate([loaded.events["e"].t, second.events["e"].t])
    assert times == approx(plain.events["e"].t, abs=1e-5)
    assert second["x"][:, -1] == approx(plain["x"][:, -1], abs=1e-4)
