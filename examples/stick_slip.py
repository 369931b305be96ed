"""A spring drags a block over a rough surface, and the block moves in lurches."""

from pathlib import Path

import control as ct
import numpy as np

import flowjump as fj

STIFFNESS, SPEED = 4.0, 0.1  # Of the spring, and of its far end. The mass is 1.
SLIPPING, STATIC = 0.6, 1.0

rig = fj.Diagram(
    {
        "speed": fj.Constant(SPEED),
        "hand": fj.Integrator(0),
        "spring": fj.Sum(hand=STIFFNESS, block=-STIFFNESS),
        "friction": fj.Friction(SLIPPING, STATIC),
        "net": fj.Sum(spring=+1, friction=-1),
        "block": ct.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0, outputs=["position", "speed"]),
    }
)
rig.connect("speed", "hand")
rig.connect("hand", "spring.hand")
rig.connect("block.position", "spring.block")
rig.connect("block.speed", "friction")
rig.connect("spring", "net.spring")
rig.connect("friction", "net.friction")
rig.connect("net", "block")
arc = fj.simulate(rig, 15)

slips, sticks = arc.events["friction"].t[0::2], arc.events["friction"].t[1::2]
print(f"it first slips at t = {slips[0]:.4f}, and then every {slips[1] - slips[0]:.4f}")
print(f"each slip lasts {sticks[0] - slips[0]:.4f}")

Path("figures").mkdir(exist_ok=True)
plot = arc.plot(["hand", "block.position"], "block.speed", ["spring", "friction"])
plot.figure.savefig("figures/stick_slip.png")
