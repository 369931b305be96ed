"""Continuing a run from its arc."""

import numpy as np
import pytest
from arc_models import busy
from models import ball, bouncing, final, first_script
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
