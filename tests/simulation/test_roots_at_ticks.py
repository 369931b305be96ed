"""A block whose input passes its threshold just after a tick switches once."""

import numpy as np
import pytest
from models import final, wired
from pytest import approx

import flowjump as fj


@pytest.mark.parametrize("start", [0, 1e3, 1e9])
@pytest.mark.parametrize("late", [0, 10])
@pytest.mark.parametrize("wakes", [False, True])
@pytest.mark.parametrize(
    ("block", "times", "last"),
    [
        (fj.Quantizer(0.2), [0.1, 0.3, 0.5, 0.7, 0.9], 1),
        (fj.Saturation(0.3, 0.7), [0.3, 0.7], 0.7),
        (fj.Relay(0.3), [0.3], 1),
    ],
)
def test_threshold_in_the_instant_of_a_tick(block, times, last, wakes, late, start):
    lag = late * np.spacing(start)
    blocks = {"u": fj.Signal(lambda t: t - start - lag), "b": block, "clock": fj.Clock(0.1, start)}
    blocks["x"] = fj.Flow(lambda t, x, u, p: u, x0=0, inputs=1, reset=lambda t, x, u, p: 0)
    wires = ["u > b", "b > x", "clock > x.reset"] if wakes else ["u > b", "b > x"]
    if not wakes:
        blocks["x"] = fj.Integrator(0)
    arc = fj.simulate(wired(blocks, *wires), (start, start + 0.95))
    assert arc.events["b"].t - start == approx(times, abs=1e-5)
    assert (arc.status, final(arc, "b")) == ("completed", approx(last))
