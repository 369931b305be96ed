"""Small diagrams that several tests use."""

import control as ct
import numpy as np

import flowjump as fj

METHODS = [None, "RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA"]


def wired(blocks, *wires):
    """Return a diagram. Each wire is text such as "a > b, c"."""
    diagram = fj.Diagram(blocks)
    for wire in wires:
        source, destinations = wire.split(" > ")
        diagram.connect(source, *destinations.split(", "))
    return diagram


def ramp(reset=None, x0=0):
    return fj.Flow(lambda t, x, u, p: 1, x0=x0, reset=reset)


def decay(x0=1, reset=None):
    return fj.Flow(lambda t, x, u, p: -x, x0=x0, reset=reset)


def ball(restitution, height=1, gravity=2):
    """A ball whose bounce keeps its height as it is."""
    return fj.Flow(
        lambda t, x, u, p: [x[1], -gravity],
        x0=[height, 0],
        reset=lambda t, x, u, p: [x[0], -restitution * x[1]],
    )


def bouncing(block, floor):
    return wired({"ball": block, "floor": floor}, "ball > floor", "floor > ball.reset")


def first_script(x0=(10, 20), speed=1, trigger=None):
    A, B = np.array([[0, 1], [-2, 3]]), np.array([[0], [1]])
    P = np.array([[1, 0.25], [0.25, 1]])
    return wired(
        {
            "plant": fj.from_control(ct.ss(speed * A, speed * B, np.eye(2), 0), x0=x0),
            "hold": fj.ZeroOrderHold(),
            "gain": fj.Gain([[1, -4]]),
            "trigger": trigger or fj.RelativeTrigger(sigma=0.05),
            "V": fj.LyapunovMonitor(lambda t, x: x @ P @ x, rate=0.03 * speed),
        },
        "plant > hold, trigger.signal, V",
        "hold > gain, trigger.held",
        "gain > plant",
        "trigger > hold.sample",
    )


def final(arc, name):
    return arc[name][:, -1]


def block_makers(rng):
    """Return functions, by name, that each make a block with random settings."""

    def between(low, high):
        return float(rng.uniform(low, high))

    def forced(w):
        return fj.Flow(lambda t, x, u, p: np.sin(u + w * t) - x, x0=between(-1, 1), inputs=1)

    return {
        "forced": lambda: forced(between(1, 6)),
        "linear": lambda: fj.from_control(
            ct.ss([[0, 4], [-4, -1]], [[0], [1]], [[1, 0]], 0), [1, 0]
        ),
        "discrete": lambda: fj.from_control(ct.tf([1, -0.2], [1, -0.5], between(0.11, 0.3))),
        "function": lambda: fj.Function(lambda t, u: np.tanh(2 * u) + 0.3 * np.cos(5 * t)),
        "delay": lambda: fj.Delay(between(0.05, 0.7), between(-1, 1)),
        "limit": lambda: fj.Saturation(-between(0.1, 0.6), between(0.1, 0.6)),
        "zone": lambda: fj.DeadZone(-between(0.1, 0.2), between(0.1, 0.2)),
        "integrator": lambda: fj.Integrator(0, lower=-between(0.05, 0.2), upper=between(0.05, 0.2)),
        "sender": lambda: fj.SendOnDelta(between(0.1, 0.4)),
        "quantizer": lambda: fj.Quantizer(between(0.2, 0.4)),
        "relay": lambda: fj.Relay(0.21, -0.17),
        "hold": lambda: fj.ZeroOrderHold(0),
        "channel": lambda: fj.Channel(between(0.05, 0.4), loss=0.3, seed=int(rng.integers(99))),
    }
