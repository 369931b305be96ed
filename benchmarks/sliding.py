"""Compare a sliding stretch with the same motion written as a smooth system."""

import math
import time

import control as ct
import numpy as np

import flowjump as fj

END = 50
A = np.array([[0, 1, 0], [-1, 0, 1], [0.3, 0.2, 0]])


def relay_loop(plant, surface):
    loop = fj.Diagram({"x": plant, "surface": surface, "relay": fj.Relay(sliding=True)})
    loop.connect("x", "surface")
    loop.connect("surface", "relay")
    loop.connect("relay", "x")
    return loop


def flow(rate, x0, inputs=0):
    return fj.Flow(rate, x0=x0, inputs=inputs)


def linear():
    plant = fj.from_control(ct.ss(A, [[0], [0], [-1]], np.eye(3), 0), [1, 0, 0])
    smooth = fj.from_control(ct.ss(A * [[1], [1], [0]], [[0]] * 3, np.eye(3), 0), [1, 0, 0])
    reduced = fj.Diagram({"x": smooth, "zero": fj.Constant(0)})
    reduced.connect("zero", "x")
    return relay_loop(plant, fj.Gain([[0, 0, 1]])), reduced


def flat_surface():
    def rate(t, x, u, params):
        return [x[1], x[2] - math.sin(x[0]), 0.3 * x[0] * x[1] - u[0]]

    smooth = flow(lambda t, x, u, params: [x[1], -math.sin(x[0]), 0], [1, 0, 0])
    return relay_loop(flow(rate, [1, 0, 0], 1), fj.Gain([[0, 0, 1]])), smooth


def curved_surface():
    def rate(t, x, u, params):
        return [-x[1] + (0.3 * x[0] - u[0]) * x[0], x[0] + (0.3 * x[0] - u[0]) * x[1]]

    smooth = flow(lambda t, x, u, params: [-x[1], x[0]], [1, 0])
    return relay_loop(flow(rate, [1, 0], 1), fj.Function(lambda t, x: x @ x - 1)), smooth


def moving_surface():
    plant = flow(lambda t, x, u, params: -2 * u, 0, 1)
    smooth = flow(lambda t, x, u, params: math.cos(t), 0)
    return relay_loop(plant, fj.Function(lambda t, x: x - math.sin(t))), smooth


def steps(arc):
    """Count the polynomial pieces of the arc, of which a step makes one or more."""
    return sum(map(len, arc._signals.histories))


def row(case, rounds=3):
    diagrams, seconds, arcs = case(), [math.inf] * 2, [None] * 2
    for _ in range(rounds):
        for k, diagram in enumerate(diagrams):
            start = time.process_time()
            arcs[k] = fj.simulate(diagram, END)
            seconds[k] = min(seconds[k], time.process_time() - start)
    sliding, smooth = arcs
    cells = [
        case.__name__.replace("_", " "),
        str(len(sliding.events["relay"])),
        f"{steps(sliding)} / {steps(smooth)}",
        f"{1e3 * seconds[0]:.0f} / {1e3 * seconds[1]:.1f} ms",
        f"{seconds[0] / seconds[1]:.0f}",
        f"{abs(sliding['x'][:, -1] - smooth['x'][:, -1]).max():.0e}",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    print("| slide | events | steps, sliding / smooth | CPU time | ratio | difference at the end |")
    print("| --- | --- | --- | --- | --- | --- |")
    for case in (linear, flat_surface, curved_surface, moving_surface):
        print(row(case), flush=True)


if __name__ == "__main__":
    main()
