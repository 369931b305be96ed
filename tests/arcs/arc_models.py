"""Diagrams that several tests of arcs use."""

import numpy as np
from models import decay, wired

import flowjump as fj

TIMES = np.linspace(0, 6, 61)


def busy():
    """A loop with every kind of memory: held values, a timer, an edge, a delay and an output."""
    blocks = {
        "x": fj.Flow(lambda t, x, u, p: [x[1], -x[0] - u[0]], x0=[1, 0], inputs=1),
        "hold": fj.ZeroOrderHold(),
        "late": fj.Delay(0.37),
        "f": fj.Function(lambda t, u: 0.2 * np.tanh(u[1] + u[2])),
        "clock": fj.Clock(0.01),
        "zero": fj.Dwell(fj.Crossing(lambda t, x: x[0]), 1),
        "V": fj.LyapunovMonitor(lambda t, x: x @ x),
    }
    diagram = wired(blocks, "x > hold, zero, V", "f > late", "late > x")
    diagram.connect(["x", "hold"], "f")
    diagram.connect(["clock", "zero"], "hold.sample")
    return diagram


def thermostat():
    """It heats for 0.2 and cools for 0.4."""
    modes = {"on": lambda t, x, u, p: 5, "off": lambda t, x, u, p: -2.5}
    switches = [("on", "off", lambda t, x, u, p: x - 1), ("off", "on", lambda t, x, u, p: -x)]
    return fj.Diagram({"room": fj.Automaton(modes, switches, x0=0)})


def agents(count):
    """Agent k decays from (k, -k), and its clock ticks at k / 100, k / 100 + 1, ..."""

    def agent(k):
        blocks = {"x": decay([k, -k]), "clock": fj.Clock(1, k / 100)}
        return fj.Diagram(blocks, outputs={"y": "x[0]", "event": "clock"})

    return fj.Diagram({"agents": fj.Bank(map(agent, range(count))), "one": fj.Constant(1)})
