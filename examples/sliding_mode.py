"""A relay brings a pendulum upright against a disturbance, with hysteresis and without."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import flowjump as fj

TORQUE, BAND = 3, 0.02


def pendulum(t, x, u, params):
    angle, speed = x
    return [speed, np.sin(angle) + 0.8 * np.sin(3 * t) + u[0]]


loop = fj.Diagram(
    {
        "pendulum": fj.Flow(pendulum, x0=[1, 0], inputs=1),
        "surface": fj.Gain([[1.5, 1]]),
        "relay": fj.Relay(high=-TORQUE, low=TORQUE, sliding=True),
    }
)
loop.connect("pendulum", "surface")
loop.connect("surface", "relay")
loop.connect("relay", "pendulum")
real = {"relay.on": BAND, "relay.off": -BAND, "relay.sliding": False}
arcs = {"hysteresis": fj.simulate(loop, 4, params=real), "sliding": fj.simulate(loop, 4)}

figure, axes = plt.subplots(3, sharex=True, layout="constrained")
signals = {"pendulum": "angle", "surface": "surface", "relay": "torque"}
for (name, arc), style in zip(arcs.items(), [{"color": "0.7", "lw": 0.7}, {}], strict=True):
    print(f"{name}: final angle {arc['pendulum'][0, -1]:.4f}, events {len(arc.events['relay'])}")
    for ax, (signal, label) in zip(axes, signals.items(), strict=True):
        ax.plot(arc.t, arc[signal][0], label=name, **style)
        ax.set_ylabel(label)
axes[0].legend()
axes[-1].set_xlabel("t")

Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/sliding_mode.png")
