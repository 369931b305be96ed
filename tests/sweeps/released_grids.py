"""Grids of everything that release 0.1.0 could put in one, and the stores that it wrote for them.

Run as a script with that release installed, this writes stores_format_1.json. Each maker takes a
number k; the stores are those of k = 2.
"""

import json
import sys
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path

import control as ct
import networkx as nx
import numpy as np
import pandas as pd
import sympy
from scipy import sparse

import flowjump as fj

STORES = Path(__file__).with_name("stores_format_1.json")
ENDS = [0.05, 0.12, 0.15, 0.25]
calls = []


class F:
    """A function without bytecode, whose digest is the same in every version of Python."""

    def __init__(self, k=0):
        self.k = k

    def __call__(self, *arguments):
        return self.k


class Leaky(fj.Block):
    def __init__(self, rate):
        self.rate = rate

    def start(self):
        return 1


def changed(block, **attributes):
    for name, value in attributes.items():
        setattr(block, name, value)
    return block


def loop(k):
    trigger = fj.Timeout(fj.Dwell(fj.RelativeTrigger(0.1), k), 5)
    blocks = {"x": fj.Integrator([1, 2]), "hold": fj.ZeroOrderHold(), "trigger": trigger}
    diagram = fj.Diagram(blocks, outputs={"y": "x[0:1]"}, solver={"rtol": 1e-6})
    diagram.connect("x", "hold", "trigger.signal")
    diagram.connect(["hold[1]", "hold[0]"], "x", "trigger.held")
    diagram.connect("trigger", "hold.sample")
    return fj.Diagram({"inner": diagram})


def nonlinear(k, outfcn, dt=0):
    return ct.nlsys(F(k), outfcn, inputs=1, outputs=1, states=1, params={"m": 1}, dt=dt)


def bowl(k):
    return fj.Objective(lambda x: k * x @ x / 2, lambda x: k * x, lambda x: [[k]], mu=k, L=k)


def sympy_bowl(k):
    x = sympy.Symbol("x")
    return fj.Objective.from_sympy(k * x**2, x)


# By what a digest depends on besides the value: a version of Python, or of some library.
BLOCKS = {
    "": {
        "BroadcastTrigger": lambda k: fj.BroadcastTrigger(0.5, -k),
        "Channel": lambda k: fj.Channel(k, jitter=0.1, loss=0.2, seed=3, initial=1),
        "Channel at once": lambda k: fj.Channel(loss=0.2, seed=k),
        "Clock": lambda k: fj.Clock(k, 1),
        "Constant": lambda k: fj.Constant([[1], [k]]),
        "Counter": lambda k: fj.Counter(resettable=k == 2),
        "Crossing": lambda k: fj.Crossing(F(k), -1),
        "DeadZone": lambda k: fj.DeadZone(0, [1, k]),
        "DecayTrigger": lambda k: fj.DecayTrigger(F(), F(1), rate=k),
        "Delay": lambda k: fj.Delay(k, F()),
        "Delay of zero": lambda k: fj.Delay(0, k),
        "DissipationMonitor": lambda k: fj.DissipationMonitor(F(), fj.ifp_supply(k)),
        "Dwell": lambda k: fj.Dwell(fj.RelativeTrigger(0.1), k),
        "DynamicTrigger": lambda k: fj.DynamicTrigger(F(), decay=k, theta=1),
        "EnvelopeTrigger": lambda k: fj.EnvelopeTrigger(F(), rate=k),
        "FirstOrderHold": lambda k: fj.FirstOrderHold(k),
        "Flow": lambda k: fj.Flow(F(), x0=k),
        "Flow with all": lambda k: fj.Flow(F(), F(), x0=0, inputs=1, reset=F(), params={"k": k}),
        "Function": lambda k: fj.Function(F(k)),
        "Gain": lambda k: fj.Gain(k),
        "Gain matrix": lambda k: fj.Gain([1, k]),
        "Gain assigned to": lambda k: changed(fj.Gain(1), k=np.array(float(k))),
        "Gated": lambda k: fj.Gated(fj.Clock(k), F()),
        "GraphSchedule": lambda k: fj.GraphSchedule(k, 1),
        "HybridSystem": lambda k: fj.HybridSystem(F(), F(), jump_set=F(), flow_set=F(), x0=k),
        "Integrator": lambda k: fj.Integrator(k),
        "LaplacianCoupling": lambda k: fj.LaplacianCoupling([[1, k], [0, 1]]),
        "LyapunovMonitor": lambda k: fj.LyapunovMonitor(F(), k, -np.inf),
        "Map": lambda k: fj.Map(F(), k),
        "ModelBasedHold": lambda k: fj.ModelBasedHold([[-k]]),
        "ModelBasedHold function": lambda k: fj.ModelBasedHold(F(k), inputs=1, initial=0),
        "Noise": lambda k: fj.Noise(1, std=[1, 2], seed=k),
        "Periodic": lambda k: fj.Periodic(fj.Trigger(F()), k),
        "Pulse": lambda k: fj.Pulse(k, 1, high=[1, 2]),
        "Pulse always on": lambda k: fj.Pulse(k, k),
        "QuadraticTrigger": lambda k: fj.QuadraticTrigger(np.diag([-1, k])),
        "Quantizer": lambda k: fj.Quantizer(k, hysteresis=0.1),
        "Recurrence": lambda k: fj.Recurrence(F(), x0=k),
        "RelativeTrigger": lambda k: fj.RelativeTrigger(sigma=k / 10),
        "Relay": lambda k: fj.Relay(k, -1),
        "Replay": lambda k: fj.Replay([0, 1], [1, k], interpolation="linear"),
        "ResetIntegrator": lambda k: fj.ResetIntegrator(k, external=True),
        "Saturation": lambda k: fj.Saturation(-np.inf, k),
        "Schedule": lambda k: fj.Schedule([k, 1, 1]),
        "SelfTrigger": lambda k: fj.SelfTrigger(F(k)),
        "SendOnDelta": lambda k: fj.SendOnDelta(k),
        "Signal": lambda k: fj.Signal(F(k)),
        "Step": lambda k: fj.Step(k, after=[1, 2]),
        "Stop": lambda k: fj.Stop() if k == 2 else fj.Counter(),
        "Sum": lambda k: fj.Sum(r=1, y=-k) if k != 2 else fj.Sum(),
        "Sum of weights": lambda k: fj.Sum(r=1, y=-k),
        "Timeout": lambda k: fj.Timeout(fj.Crossing(F()), k),
        "Timer": lambda k: fj.Timer(k, running=False),
        "Trigger": lambda k: fj.Trigger(F(k)),
        "UnitDelay": lambda k: fj.UnitDelay(k),
        "ZeroOrderHold": lambda k: fj.ZeroOrderHold(k),
        "a user's block": Leaky,
    },
    "python": {
        "Automaton": lambda k: fj.Automaton(
            {"a": F(), "b": None}, [("a", "b", F(k)), ("b", "a", F(), F())], x0=1, inputs=1
        ),
        "Automaton without state": lambda k: fj.Automaton(["a", "b"], [("a", "b", F(k))], mode="b"),
        "Flow of a lambda": lambda k: fj.Flow(lambda t, x, u, params: -k * x, x0=1),
        "HybridSystem everywhere": lambda k: fj.HybridSystem(F(), F(), jump_set=F(), x0=k),
    },
    "scipy": {"Gain sparse": lambda k: fj.Gain(sparse.csr_array([[k, 0]]))},
    "pandas numpy": {"Replay series": lambda k: fj.Replay(pd.Series([1.0, k]))},
    "python control": {
        "from_control": lambda k: fj.from_control(ct.ss(-k, 1, 1, 0), x0=1),
        "from_control tf": lambda k: fj.from_control(ct.tf([1, 1], [1, k, 1e4])),
        "from_control MIMO": lambda k: fj.from_control(ct.tf([[[1], [2]]], [[[1, k], [1, 1]]])),
        "from_control static": lambda k: fj.from_control(ct.tf(k, 1)),
        "from_control discrete": lambda k: fj.from_control(ct.tf([1, 0], [1, 0.5], k)),
        "from_control nonlinear": lambda k: fj.from_control(nonlinear(k, lambda t, x, u, p: x)),
        "from_control through": lambda k: fj.from_control(nonlinear(k, F(), dt=1)),
        "from_control series": lambda k: fj.from_control(nonlinear(k, None) * ct.ss(-1, 1, 1, 0)),
        "ModelBasedHold system": lambda k: fj.ModelBasedHold(ct.ss(-k, 1, 1, 0)),
    },
}

VALUES = {
    "": {
        "Diagram": loop,
        "Objective": lambda k: fj.Objective(F(), F(), mu=1, L=k),
        "SwitchingGraph": lambda k: fj.SwitchingGraph([np.eye(2), np.ones((2, 2))], k),
        "TimeVaryingObjective": lambda k: fj.TimeVaryingObjective(F(), F(), F(k), F()),
        "data": lambda k: [None, "text", 1j, {"k": (k, 0.5)}, np.arange(3.0), {1, 2}, np.sin],
    },
    "python": {
        "closure": lambda k: lambda x: k * x,
        "partial": lambda k: partial(bowl, k),
        "Objective of lambdas": lambda k: bowl(k),
    },
    "python sympy": {"Objective from sympy": sympy_bowl},
    "networkx": {"graph": nx.path_graph},
    "python control": {
        "systems": lambda k: [ct.tf(1, [1, k]), ct.ss(-1, 1, 1, 0), nonlinear(1, None)],
        "Diagram of systems": lambda k: fj.Diagram({"plant": ct.tf(1, [1, k])}),
    },
}

ONLINE = {"period": 0.1, "radius": 5}
READY_MADE = {
    "adagrad": lambda k: fj.adagrad(bowl(1), k, eta=1, **ONLINE),
    "adaptive_accelerated": lambda k: fj.adaptive_accelerated(bowl(1), k),
    "distributed_online_nesterov": lambda k: fj.distributed_online_nesterov(
        [bowl(1), bowl(2)], nx.path_graph(2), [[k], [0]], m=-2, sigma=1, b0=2, k1=1
    ),
    "exponential_weights": lambda k: fj.exponential_weights(bowl(1), k, alpha=1, **ONLINE),
    "follow_approximate_leader": lambda k: fj.follow_approximate_leader(
        bowl(1), k, beta=1, **ONLINE
    ),
    "gradient_flow": lambda k: fj.gradient_flow(bowl(1), 1, gain=k),
    "ifp_network": lambda k: fj.ifp_network([bowl(1), bowl(2)], nx.path_graph(2), [[k], [0]]),
    "online_gradient_descent": lambda k: fj.online_gradient_descent(bowl(1), k, step=0.1, **ONLINE),
    "online_nesterov": lambda k: fj.online_nesterov(bowl(1), k, m=-2, sigma=1, b0=2),
    "online_newton_step": lambda k: fj.online_newton_step(bowl(1), k, beta=1, **ONLINE),
    "self_triggered_tracker": lambda k: fj.self_triggered_tracker(bowl(1), k, alpha=1, trigger=0.1),
    "triggered_euler": lambda k: fj.triggered_euler(lambda x: -x, bowl(1), k, rate=0.5),
    "triggered_heavy_ball": lambda k: fj.triggered_heavy_ball(bowl(1), k),
    "triggered_nesterov": lambda k: fj.triggered_nesterov(bowl(1), k),
}


def forms(make, k):
    """A block alone, rebuilt, in a diagram, and in a bank."""
    return [make(k), make(k).replace(), fj.Diagram({"block": make(k)}), fj.Bank([make(k), make(k)])]


def alone(make, k):
    return [make(k)]


AXES = {
    name: (needs.split(), partial(form, make))
    for form, groups in ((forms, BLOCKS), (alone, VALUES))
    for needs, group in groups.items()
    for name, make in group.items()
}


def count(value, n):
    calls.append(n)
    return {"n squared": n * n}


def final_state(diagram, end):
    calls.append(end)
    return {"x": fj.simulate(diagram, end)["x"][:, -1]}


def versions():
    libraries = ("control", "networkx", "numpy", "pandas", "scipy", "sympy")
    return {"python": "{}.{}".format(*sys.version_info)} | {n: version(n) for n in libraries}


def written(run, grid):
    """Return a store that was interrupted before its last point."""
    with tempfile.TemporaryDirectory() as folder:
        fj.sweep(run, grid, store=folder)
        return Path(folder, "sweep.jsonl").read_text().splitlines(keepends=True)[:-1]


if __name__ == "__main__":
    stores = {"versions": versions()}
    for name, (_, axis) in AXES.items():
        # One row is enough, as the header describes them all.
        stores[name] = "".join(written(count, {"value": axis(2), "n": [3, 4]})[:2])
    for name, make in READY_MADE.items():
        stores[name] = "".join(written(final_state, {"diagram": [make(2)], "end": ENDS}))
    STORES.write_text(json.dumps(stores, indent=0) + "\n")
