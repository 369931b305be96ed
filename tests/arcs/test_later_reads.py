"""Signals that are read after the run are still those of the run."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from models import decay, ramp, wired
from pytest import approx

import flowjump as fj


def test_signals_are_those_of_the_run_although_the_script_moved_on():
    arcs = []
    for k in (1, 2):
        blocks = {"x": decay(), "V": fj.LyapunovMonitor(lambda t, x: k * x[0])}  # noqa: B023
        arcs.append(fj.simulate(wired(blocks, "x > V"), 1))
    assert [arc["V"][0, 0] for arc in arcs] == [1, 2]


@dataclass
class Settings:
    limit: float

    def clip(self, t, u):
        return np.minimum(u, self.limit)


@pytest.mark.parametrize(
    "function",
    [
        lambda settings: settings.clip,
        lambda settings: partial(Settings.clip, settings),
        lambda settings: lambda t, u: np.minimum(u, settings.limit),
        lambda settings: lambda t, u, given=[settings]: np.minimum(u, given[0].limit),
    ],
)
def test_signals_are_those_of_the_run_although_an_object_was_changed(function):
    settings = Settings(1)
    arc = fj.simulate(wired({"x": ramp(), "f": fj.Function(function(settings))}, "x > f"), 3)
    settings.limit = 2
    assert arc.sample([0.5, 2.5])["f"][0] == approx([0.5, 1])


def test_function_that_has_changed_beyond_reach_gives_a_warning():
    class Shared:
        limit = 1

    clip = fj.Function(lambda t, u: np.minimum(u, Shared.limit))
    arc = fj.simulate(wired({"x": ramp(), "f": clip}, "x > f"), 3)
    Shared.limit = 2
    with pytest.warns(fj.SimulationWarning, match="'f' no longer"):
        arc.sample(2.5)["f"]
