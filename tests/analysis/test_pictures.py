"""What the results of questions draw, and that they can leave a process."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from analysis.loops import K, plant, ring, sampled

import flowjump as fj


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


def drawn(plot, panel=0):
    return plot.axes[panel].lines[-1].get_xydata()


def test_verdicts_draw_their_multipliers_poles_or_rates():
    periodic = fj.stability(sampled(1))
    assert drawn(periodic.plot()) @ [1, 1j] == pytest.approx(periodic.multipliers)
    continuous = fj.stability(ring({"plant": plant(), "gain": fj.Gain(-K)}))
    assert np.sort(drawn(continuous.plot())[:, 0]) == pytest.approx([-0.75, -0.5])
    uneven = fj.stability(sampled(1), intervals=(1, 2))
    assert drawn(uneven.plot())[:, 1] == pytest.approx(uneven.rate)


def test_limit_marks_itself_and_survives_a_pickle():
    limit = pickle.loads(pickle.dumps(fj.stability_limit(sampled(1), "clock.period", (1.7, 3))))
    assert drawn(limit.plot())[:, 0] == pytest.approx(1.7294143)
    assert pickle.loads(pickle.dumps(fj.stability(sampled(1)))).stable


def test_sensitivity_has_a_panel_for_each_parameter():
    decay = fj.Flow(lambda t, x, u, p: -p["a"] * x, x0=2, params={"a": 1})
    t, by_start = drawn(fj.sensitivity(decay, 3, ["a", "x.x0"]).plot(), 1).T
    assert by_start == pytest.approx(np.exp(-t))
