"""Tune a trigger's threshold and a gain together, by gradients that pass through every event."""

from pathlib import Path

import control as ct
import numpy as np
from scipy import optimize

import flowjump as fj

END, SAMPLES, PRICE = 8, 12, 0.03
NAMES = ["trigger.sigma", "gain.k"]

loop = fj.Diagram(
    {
        "plant": fj.from_control(ct.ss([[0, 1], [0, -0.1]], [[0], [1]], np.eye(2), 0), x0=[1, 0]),
        "trigger": fj.RelativeTrigger(0.05),
        "hold": fj.ZeroOrderHold(),
        "gain": fj.Gain([[-0.5, -0.5]]),
        "cost": fj.Flow(lambda t, x, u, params: u @ u, x0=0, inputs=3),
    }
)
loop.connect("plant", "hold", "trigger.signal")
loop.connect("hold", "gain", "trigger.held")
loop.connect("trigger", "hold.sample")
loop.connect("gain", "plant")
loop.connect(["plant", "gain"], "cost")


def settings(p):
    return {"trigger.sigma": p[0], "gain.k": [p[1:]]}


def objective(p):
    """The quadratic cost, and a price on the rate of the first samples, with the gradient."""
    found = fj.sensitivity(loop, END, NAMES, params=settings(p))
    # A count has no gradient, but the time that a number of samples takes does.
    last = min(SAMPLES, len(found.arc.events["trigger"])) - 1
    time, later = found.arc.events["trigger"].t[last], found.event_times("trigger")[last]
    price = PRICE * (last + 1) / SAMPLES / time
    return found.arc["cost"][0, -1] + price, found.at(END, "cost")[0] - price / time * later


start = np.array([0.05, -0.5, -0.5])
bounds = [(0.02, 0.3), (-3, -0.3), (-3, -0.3)]
best = optimize.minimize(objective, start, jac=True, bounds=bounds, options={"maxiter": 8})

arcs = {}
for name, p in {"first guess": start, "tuned": best.x}.items():
    arc = arcs[name] = fj.simulate(loop, END, params=settings(p))
    print(
        f"{name:12} sigma {p[0]:.3f}, gain {p[1:].round(2)}: "
        f"cost {arc['cost'][0, -1]:.3f} with {len(arc.events['trigger'])} samples"
    )

Path("figures").mkdir(exist_ok=True)
fj.plot_signals(arcs, "plant[0]", "gain", events="trigger").figure.savefig("figures/tuning.png")
