"""Loops that people really run, each as a diagram, by hand, in fixed steps, and for heyoka.

Every function builds its model, runs it, and returns the plant's first state at the end. The
diagrams also read that whole signal from their arcs.
"""

import math
from functools import partial

import control as ct
import numpy as np
from networks import ifp_ring
from scipy.integrate import solve_ivp
from workloads import (
    GRAVITY,
    HEIGHT,
    bouncing,
    bouncing_by_hand,
    restart_loop,
    sampled_loop,
    swing,
    torque,
)

import flowjump as fj

TOLERANCES = {"rtol": 1e-8, "atol": 1e-10}
RESTITUTION, SIGMA, MU = 0.999, 0.005, 1000
BALL_END = math.sqrt(2 * HEIGHT / GRAVITY) * (1 + 2 * sum(RESTITUTION ** np.arange(1, 2000))) + 0.1
KP, KI, KD, LAG, DT, LIMIT = 20.0, 10.0, 2.0, 0.01, 1e-3, 8.0
DISCRETE_PID = ct.ss([[1, 0], [0, 0]], [[DT], [1]], [[KI, -KD / DT]], KP + KD / DT, DT)
FILTERS = {lag: ct.tf([KD, 0], [lag, 1]) for lag in (LAG, 10 * LAG)}


def last(arc, name):
    return arc[name][0, -1]


def ball(**options):
    return last(fj.simulate(bouncing(RESTITUTION), BALL_END, **options), "ball")


def ball_by_hand():
    return bouncing_by_hand(RESTITUTION, BALL_END, **TOLERANCES)[1][0]


def pendulum(**options):
    plant = fj.Flow(lambda t, x, u, p: swing(x, u[0]), x0=[1, 0], inputs=1)
    loop = sampled_loop(plant, fj.Function(lambda t, h: torque(h)), fj.RelativeTrigger(SIGMA))
    return last(fj.simulate(loop, 10, **options), "plant")


def pendulum_by_hand():
    return restart_loop(
        lambda t, x, held: swing(x, torque(held)),
        lambda t, x, held: np.linalg.norm(x - held) - SIGMA * np.linalg.norm(x),
        lambda x: x,
        np.array([1.0, 0]),
        10,
        **TOLERANCES,
    )[1][0]


def damped(x, u):
    return [x[1], -GRAVITY * np.sin(x[0]) - 0.5 * x[1] + u]


def limited_loop(reference, controller, *wires, limit=LIMIT):
    plant = fj.Flow(lambda t, x, u, p: damped(x, u[0]), x0=[0, 0], inputs=1)
    blocks = {"r": reference, "error": fj.Sum(), "limit": fj.Saturation(-limit, limit)}
    loop = fj.Diagram({**blocks, **controller, "plant": plant})
    for wire in (("r", "error.a"), ("plant[0]", "error.b"), ("limit", "plant"), *wires):
        loop.connect(*wire)
    return loop


def discrete_pid(**options):
    loop = limited_loop(fj.Constant(0.5), {"pid": DISCRETE_PID}, ("error", "pid"), ("pid", "limit"))
    return last(fj.simulate(loop, 5, **options), "plant")


def ticks(advance):
    x, integral, before = np.zeros(2), 0.0, 0.0
    for k in range(5000):
        error = 0.5 - x[0]
        u = min(max(KP * error + KI * integral + KD * (error - before) / DT, -LIMIT), LIMIT)
        x, integral, before = advance(k * DT, x, u), integral + DT * error, error
    return x[0]


def discrete_pid_by_hand():
    def advance(t, x, u):
        return solve_ivp(lambda t, x: damped(x, u), (t, t + DT), x, **TOLERANCES).y[:, -1]

    return ticks(advance)


def discrete_pid_by_rk4():
    def advance(t, x, u):
        a = np.array(damped(x, u))
        b = np.array(damped(x + DT / 2 * a, u))
        c = np.array(damped(x + DT / 2 * b, u))
        return x + DT / 6 * (a + 2 * b + 2 * c + damped(x + DT * c, u))

    return ticks(advance)


def continuous_pid(limit=LIMIT, lag=LAG, **options):
    parts = {
        "kp": fj.Gain(KP),
        "ki": fj.Gain(KI),
        "integral": fj.Integrator(0),
        "filter": FILTERS[lag],
    }
    loop = limited_loop(
        fj.Signal(np.sin),
        {**parts, "sum": fj.Sum(p=1, i=1, d=1)},
        *(("error", "kp", "ki", "filter"), ("ki", "integral"), ("sum", "limit")),
        *(("kp", "sum.p"), ("integral", "sum.i"), ("filter", "sum.d")),
        limit=limit,
    )
    return last(fj.simulate(loop, 30, **options), "plant")


def continuous_pid_by_hand(limit=LIMIT, lag=LAG):
    def rate(t, x):
        error = np.sin(t) - x[0]
        slope = (error - x[3]) / lag
        u = min(max(KP * error + x[2] + KD * slope, -limit), limit)
        return [*damped(x, u), KI * error, slope]

    return solve_ivp(rate, (0, 30), np.zeros(4), **TOLERANCES).y[0, -1]


# It takes a quarter of the steps, and meets its limit about once in 60 of them.
saturating_pid = partial(continuous_pid, LIMIT / 4, 10 * LAG)
saturating_pid_by_hand = partial(continuous_pid_by_hand, LIMIT / 4, 10 * LAG)


def relaxing(t, x, *unused):
    return [x[1], MU * (1 - x[0] ** 2) * x[1] - x[0]]


def van_der_pol(**options):
    diagram = fj.Diagram(
        {"x": fj.Flow(relaxing, x0=[2, 0]), "zero": fj.Crossing(lambda t, x: x[0])}
    )
    diagram.connect("x", "zero")
    return last(fj.simulate(diagram, 3000, method="LSODA", **options), "x")


def van_der_pol_by_hand():
    run = solve_ivp(relaxing, (0, 3000), [2, 0], "LSODA", events=lambda t, x: x[0], **TOLERANCES)
    return run.y[0, -1]


def ring(**options):
    return last(fj.simulate(ifp_ring(100), 5, **options), "x/0")


def taylor(system, x0, events=(), pars=()):
    import heyoka

    return heyoka.taylor_adaptive(system, x0, tol=1e-8, t_events=list(events), pars=list(pars))


def ball_by_heyoka():
    import heyoka as hy

    def bounce(solver, direction):
        solver.state[1] *= -RESTITUTION
        return True

    h, v = hy.make_vars("h", "v")
    floor = hy.t_event(h, callback=bounce, direction=hy.event_direction.negative)
    solver = taylor([(h, v), (v, hy.expression(-GRAVITY))], [HEIGHT, 0.0], [floor])
    solver.propagate_until(BALL_END, c_output=True)
    return solver.state[0]


def pendulum_by_heyoka():
    import heyoka as hy

    def sample(solver, direction):
        solver.pars[:] = solver.state
        return True

    (q, w), (a, b) = hy.make_vars("q", "w"), (hy.par[0], hy.par[1])
    drift = (q - a) ** 2 + (w - b) ** 2 - SIGMA**2 * (q**2 + w**2)
    # Scaled, since heyoka's tolerance on a guard is absolute.
    event = hy.t_event(
        drift / (a**2 + b**2), callback=sample, direction=hy.event_direction.positive
    )
    solver = taylor([(q, w), (w, hy.sin(q) - hy.sin(a) - a - b)], [1.0, 0.0], [event], [1.0, 0.0])
    solver.propagate_until(10.0, c_output=True)
    return solver.state[0]


def discrete_pid_by_heyoka():
    import heyoka as hy

    q, w = hy.make_vars("q", "w")
    solver = taylor(
        [(q, w), (w, -GRAVITY * hy.sin(q) - 0.5 * w + hy.par[0])], [0.0, 0.0], pars=[0.0]
    )

    def advance(t, x, u):
        solver.pars[0] = u
        solver.propagate_until(t + DT)
        return solver.state

    return ticks(advance)
