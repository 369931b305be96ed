"""A controller at 1 kHz swings an arm with dry friction for a minute, in one compiled run.

The friction is a plain `np.sign`. The compiled run finds that switch, and the arm sticks on it.
"""

import time
from pathlib import Path

import control as ct
import numpy as np

import flowjump as fj


def arm(t, x, u, params):
    angle, speed = x
    return [speed, u[0] - 2 * np.sin(angle) - params["friction"] * np.sign(speed)]


s = ct.tf("s")
servo = fj.Diagram(
    {
        "wanted": fj.Pulse(8, 4),
        "error": fj.Sum(wanted=+1, actual=-1),
        "pid": ct.c2d(20 + 15 / s + 7 * s / (0.01 * s + 1), 0.001, "tustin"),
        "torque": fj.Saturation(-6, 6),
        "arm": fj.Flow(arm, x0=[0, 0], inputs=1, params={"friction": 2.0}),
    }
)
servo.connect("wanted", "error.wanted")
servo.connect("arm[0]", "error.actual")
servo.connect("error", "pid")
servo.connect("pid", "torque")
servo.connect("torque", "arm")

fj.simulate(servo, 0.1, compile=True)  # Loads the kernel, which the first run ever has to build.
start = time.process_time()
arc = fj.simulate(servo, 60, compile=True)
seconds = time.process_time() - start

speeds = arc.sample(np.linspace(0, 60, 6001))["arm"][1]
print(f"{arc.j[-1]:,} jumps took {seconds:.2f} s")
print(f"the arm sticks for {np.mean(abs(speeds) < 1e-9):.0%} of the time")

Path("figures").mkdir(exist_ok=True)
plot = arc.plot(["wanted", "arm[0]"], "arm[1]", "torque", span=(0, 12), events=False)
plot.figure.savefig("figures/compiled_servo.png")
