"""Sensitivities of compiled runs, whose derivatives come from the programs."""

import control as ct
import numpy as np
import pytest
from analysis.loops import plant, ring, sampled, triggered

import flowjump as fj

pytest.importorskip("numba")
pytestmark = pytest.mark.filterwarnings("error::flowjump.AnalysisWarning")


def test_derivatives_are_exact_where_differences_would_lose_digits():
    # An offset of 1e9 leaves a difference of the rate with two digits.
    rate = lambda t, x, u, p: [1e9 + np.sin(p["a"]) * t]  # noqa: E731
    found = fj.sensitivity(fj.Flow(rate, x0=0, params={"a": 0.3}), 2, "a", compile=True)
    assert found.at(2, "x").item() == pytest.approx(2 * np.cos(0.3), rel=1e-13)


def swing(t, x, u, p):
    return [x[1], u[0] - p["g"] / p["l"] * np.sin(x[0]) - 0.1 * abs(x[1]) * x[1]]


PENDULUM = fj.Flow(swing, x0=[1, 0], inputs=1, params={"g": 9.8, "l": 2})


@pytest.mark.parametrize(
    ("loop", "wrt"),
    [
        (triggered(fj.Dwell(fj.RelativeTrigger(0.1), 0.09)), ["trigger.time", "trigger.sigma"]),
        (sampled(0.37, x0=[1, 0], lag=ct.tf(0.6, [1, -0.4], 0.21)), ["clock.period", "gain.k"]),
        (sampled(0.37, x0=[1, 0], net=fj.Channel(0.5)), ["net.delay", "plant.x0"]),
        (
            ring({"plant": PENDULUM, "k": fj.Gain([[-1, 0]]), "pid": fj.PID(2, 1, 1, filter=0.1)}),
            ["g", "l", "pid.filter"],
        ),
        (
            ring(
                {
                    "plant": plant(x0=[1, 0]),
                    "s": fj.Gain([[1, 2]]),
                    "r": fj.Relay(0, 0, -4, 4, sliding=True),
                }
            ),
            ["s.k", "r.high"],
        ),
    ],
)
def test_programs_agree_with_differences_of_the_functions(loop, wrt):
    plain, exact = (
        fj.sensitivity(loop, 4, wrt, compile=each).at([1.3, 4], "plant") for each in (False, True)
    )
    assert exact == pytest.approx(plain, abs=1e-6 * abs(plain).max())


def test_parameter_that_a_function_closes_over_still_counts():
    class Scaled(fj.Block):
        def __init__(self, k):
            self.k = k

        def parts(self):
            k = self.k
            return fj.Parts({"f": fj.Function(lambda t, u: k * u)}, (), {"u": "f"}, {"y": "f"})

    loop = ring({"plant": fj.Integrator(1), "gain": Scaled(-1.0)})
    found = fj.sensitivity(loop, 2, "gain.k", compile=True)
    assert found.at(2, "plant").item() == pytest.approx(2 * np.exp(-2))


def test_comparison_in_a_flow_is_crossed_but_not_slid_along():
    def rate(t, x, u, p):
        return p["push"] - np.sign(x)

    crossing = fj.Flow(rate, x0=-1, params={"push": 3})
    # x = (push - 1) (t - 1 / (push + 1)) once it has crossed.
    found = fj.sensitivity(crossing, 1, "push", compile=True)
    assert found.at(1, "x").item() == pytest.approx(0.75 + 2 / 16)
    with pytest.raises(fj.WiringError, match="'x' slides along a comparison"):
        fj.sensitivity(crossing, 2, "push", compile=True, params={"push": 0.5})


@pytest.mark.parametrize("compiled", [False, True])
def test_long_run_of_short_steps_keeps_its_accuracy(compiled):
    swing = fj.Flow(lambda t, x, u, p: [x[1], -(p["w"] ** 2) * x[0]], x0=[1, 0], params={"w": 3})
    found = fj.sensitivity(swing, 20, "w", max_step=0.0099, compile=compiled)
    t = np.array([7.777, 20])
    assert found.at(t, "x[0]")[0, 0] == pytest.approx(-t * np.sin(3 * t), rel=1e-7)
