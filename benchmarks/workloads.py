"""Four workloads, each as a diagram and as a hand-written `solve_ivp` restart loop.

Every function returns the event times, after building its own model. The plain loops use the
same tolerances, and take `rtol` so that a tight run can serve as the reference.
"""

import control as ct
import numpy as np
from scipy.integrate import solve_ivp

import flowjump as fj

A, B, K = np.array([[0.0, 1], [-2, 3]]), np.array([[0.0], [1]]), np.array([[1.0, -4]])
PLANT = ct.ss(A, B, np.eye(2), 0)
GRAVITY, RESTITUTION, HEIGHT = 9.81, 0.99, 10.0
_FALL = np.sqrt(2 * HEIGHT / GRAVITY)
BOUNCES = _FALL * (1 + 2 * np.cumsum([0, *RESTITUTION ** np.arange(1, 200)]))
BALL_END = BOUNCES[-1] + 0.1


def restart_loop(rate, guard, jump, x, end, **tolerances):
    """Return the times of the events, and the last state."""
    guard.terminal, guard.direction = True, 1
    t, held, times = 0.0, x, []
    while True:
        run = solve_ivp(rate, (t, end), x, events=guard, args=(held,), **tolerances)
        if run.status == 0:
            return np.array(times), run.y[:, -1]
        t, x = run.t[-1], jump(run.y[:, -1])
        held = x
        times.append(t)


def drift(t, x, held):
    return np.linalg.norm(x - held) - 0.05 * np.linalg.norm(x)


def swing(x, u):
    return [x[1], np.sin(x[0]) + u]


def torque(held):
    return -np.sin(held[0]) - held[0] - held[1]


def sampled_loop(plant, controller, trigger):
    hold = fj.ZeroOrderHold()
    loop = fj.Diagram({"plant": plant, "hold": hold, "law": controller, "trigger": trigger})
    loop.connect("plant", "hold")
    loop.connect("hold", "law")
    loop.connect("law", "plant")
    loop.connect("trigger", "hold.sample")
    if isinstance(trigger, fj.RelativeTrigger):
        loop.connect("plant", "trigger.signal")
        loop.connect("hold", "trigger.held")
    return loop


def bouncing(restitution):
    flow = fj.Flow(
        lambda t, x, u, p: [x[1], -GRAVITY],
        x0=[HEIGHT, 0],
        reset=lambda t, x, u, p: [0, -restitution * x[1]],
    )
    diagram = fj.Diagram({"ball": flow, "floor": fj.Crossing(lambda t, x: x[0], direction=-1)})
    diagram.connect("ball", "floor")
    diagram.connect("floor", "ball.reset")
    return diagram


def bouncing_by_hand(restitution, end, **tolerances):
    return restart_loop(
        lambda t, x, held: [x[1], -GRAVITY],
        lambda t, x, held: -x[0],
        lambda x: np.array([1e-300, -restitution * x[1]]),
        np.array([HEIGHT, 0]),
        end,
        **tolerances,
    )


def ball():
    return fj.simulate(bouncing(RESTITUTION), BALL_END).events["floor"].t


def ball_by_hand(**tolerances):
    return bouncing_by_hand(RESTITUTION, BALL_END, **tolerances)[0]


def pendulum():
    plant = fj.Flow(lambda t, x, u, p: swing(x, u[0]), x0=[1, 0], inputs=1)
    loop = sampled_loop(plant, fj.Function(lambda t, h: torque(h)), fj.RelativeTrigger(0.05))
    return fj.simulate(loop, 10).events["trigger"].t


def pendulum_by_hand(**tolerances):
    def rate(t, x, held):
        return swing(x, torque(held))

    return restart_loop(rate, drift, lambda x: x, np.array([1.0, 0]), 10, **tolerances)[0]


def linear():
    loop = sampled_loop(fj.from_control(PLANT, [10, 20]), fj.Gain(K), fj.RelativeTrigger(0.05))
    return fj.simulate(loop, 10).events["trigger"].t


def linear_by_hand(**tolerances):
    BK = B @ K

    def rate(t, x, held):
        return A @ x + BK @ held

    return restart_loop(rate, drift, lambda x: x, np.array([10.0, 20]), 10, **tolerances)[0]


def clocked():
    loop = sampled_loop(fj.from_control(PLANT, [10, 20]), fj.Gain(K), fj.Clock(1e-3))
    return fj.simulate(loop, 10).events["trigger"].t


def clocked_by_hand(**tolerances):
    x, times = np.array([10.0, 20]), np.arange(10_001) * 1e-3
    for k in range(10_000):
        push = B @ (K @ x)
        x = solve_ivp(lambda t, x, b=push: A @ x + b, times[k : k + 2], x, **tolerances).y[:, -1]
    return times
