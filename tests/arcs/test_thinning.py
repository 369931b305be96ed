"""Runs that keep only some signals, or some times."""

import gc
import tracemalloc

import numpy as np
import pytest
from arc_models import TIMES, busy
from models import wired
from pytest import approx

import flowjump as fj
from flowjump.systems.simulation import recorder


@pytest.fixture(scope="module")
def whole():
    return fj.simulate(busy(), 6)


def test_keep_and_t_eval_give_the_same_values(whole):
    kept = fj.simulate(busy(), 6, keep=["f", "hold", "x"])
    grid = fj.simulate(busy(), TIMES)
    assert np.array_equal(
        kept.t[np.diff(kept.j, prepend=0) > 0], whole.t[np.diff(whole.j, prepend=0) > 0]
    )
    assert np.array_equal(grid.t, TIMES)
    for name in ("f", "hold", "x"):
        assert kept.sample(TIMES)[name] == approx(whole.sample(TIMES)[name], abs=1e-9)
        assert grid[name] == approx(whole.sample(TIMES)[name], abs=1e-12)
    assert "late" not in kept
    assert grid.monitors["V"].first_violation == approx(whole.monitors["V"].first_violation)
    with pytest.raises(ValueError, match="only the times in t_eval"):
        grid.sample(0.123)["x"]


def test_memory_on_a_grid_does_not_grow_with_the_steps(monkeypatch):
    # The run forgets in stretches. Shorter ones give as many of them in fewer steps.
    monkeypatch.setattr(recorder, "STRETCH", recorder.STRETCH // 5)
    blocks = {"x": fj.Integrator(1), "late": fj.Delay(0.5, 1), "k": fj.Gain(-3)}
    diagram = wired(blocks, "x > late", "late > k", "k > x")

    def peak(end):
        gc.collect()  # It empties the free lists, which would hide some allocations.
        tracemalloc.start()
        fj.simulate(diagram, end, t_eval=[end], max_step=0.01, rtol=1e-5)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(0.1)  # What is set up once must not hide growth.
    assert peak(8) < 1.3 * peak(2.6)
