"""Loops that the tests of several questions share."""

import control as ct
import numpy as np

import flowjump as fj
from flowjump.systems.diagram.ports import Kind

A, B, K = np.array([[0, 1], [0, -0.1]]), np.array([[0], [0.1]]), np.array([[3.75, 11.5]])


def ring(blocks, **others):
    """Wire some blocks in a ring. A clock among the others drives every sampler."""
    diagram, names = fj.Diagram(blocks | others), list(blocks)
    for source, destination in zip(names, [*names[1:], names[0]], strict=True):
        diagram.connect(source, f"{destination}.u")
    for name in names if "clock" in others else ():
        for port in diagram.ports(name, Kind.EVENT_IN):
            diagram.connect("clock", f"{name}.{port}")
    return diagram


def plant(a=A, b=B, x0=None):
    return fj.from_control(ct.ss(a, b, np.eye(len(a)), 0), x0)


def sampled(period, a=A, b=B, k=K, x0=None, **after):
    """Return a plant under state feedback through a hold, and then through further blocks."""
    row = {"plant": plant(a, b, x0), "hold": fj.ZeroOrderHold(), "gain": fj.Gain(-np.array(k))}
    return ring(row | after, clock=fj.Clock(period))


def triggered(trigger, x0=(10, 20)):
    """Return the loop of the README, under some trigger."""
    unstable = plant([[0, 1], [-2, 3]], [[0], [1]], x0)
    row = {"plant": unstable, "hold": fj.ZeroOrderHold(), "gain": fj.Gain([[1, -4]])}
    diagram = ring(row, trigger=trigger)
    diagram.connect("plant", "trigger.signal")
    diagram.connect("hold", "trigger.held")
    diagram.connect("trigger", "hold.sample")
    return diagram
