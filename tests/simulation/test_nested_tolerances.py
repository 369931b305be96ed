"""Tolerances by block pass outwards from every nested diagram."""

import numpy as np
from models import final
from pytest import approx

import flowjump as fj


def test_atols_of_several_nested_diagrams_add_up():
    def part():
        tiny = fj.Flow(lambda t, x, u, p: -30 * x, x0=1e-14)
        return fj.Diagram({"x": tiny}, solver={"atol": {"x": 1e-30}})

    arc = fj.simulate(fj.Diagram({"a": part(), "b": part()}, solver={"atol": 1e-9}), 0.5)
    for name in ("a/x", "b/x"):
        assert final(arc, name) == approx(1e-14 * np.exp(-15), rel=1e-6, abs=0)
