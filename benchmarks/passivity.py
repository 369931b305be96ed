"""The exact IFP index beside python-control's LMI, and the cost of large and hybrid models."""

import time
import tracemalloc
from importlib.util import find_spec

import control as ct
import numpy as np

import flowjump as fj


def plant(states):
    """A stable, minimum-phase system with two channels, so that both indices are finite."""
    random = np.random.default_rng(states)
    J, R = random.normal(size=(2, states, states)) / np.sqrt(states)
    B = random.normal(size=(states, 2)) / np.sqrt(states)
    C = B.T + random.normal(size=(2, states)) / np.sqrt(states)
    return ct.ss(J - J.T - 0.1 * (R @ R.T + np.eye(states)), B, C, 3 * np.eye(2))


def chain(masses):
    """Masses on springs with light dampers, from a force on the last to its speed."""
    stretch = np.eye(masses) - np.eye(masses, k=-1)
    K, B = stretch.T @ stretch, np.eye(2 * masses)[:, -1:]
    return ct.ss(np.block([[0 * K, np.eye(masses)], [-K, -0.01 * K]]), B, B.T, 0)


def loop(forward, back):
    """A system with a block in its negative feedback."""
    blocks = {"sum": fj.Sum(u=1, back=-1), "forward": forward, "back": back}
    diagram = fj.Diagram(blocks, inputs={"u": "sum.u"}, outputs={"y": "forward[0]"})
    diagram.connect("sum", "forward")
    diagram.connect("forward[1]", "back.u")
    diagram.connect("back.y", "sum.back")
    return diagram


def others():
    """Name some models that are slow for their size."""
    device = ct.ss([[0, 1], [0, -20]], [[0], [10]], [[0, 1], [1000, 0]], 0)
    wall = loop(device, fj.ZeroOrderHold())
    wall.add("clock", fj.Clock(1e-3))
    wall.connect("clock", "back.sample")
    converter = loop(ct.ss(-0.1 / 3e-3, 1 / 3e-3, [[1], [8]], 0), fj.Delay(1.5e-4))
    return {
        "a lightly damped chain of 250 masses": chain(250),
        "a virtual wall, with a clock and a hold": wall,
        "a converter, with an exact delay": converter,
    }


def timed(function, system, repeats=1):
    """Return the result, and the shortest CPU time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(system)
        times.append(time.process_time() - start)
    return result, min(times)


def main():
    print("| states | exact IFP index | python-control's LMI | times faster | difference |")
    print("| --- | --- | --- | --- | --- |")
    for states in 10, 20, 40, 200, 500:
        system = plant(states)
        exact, ours = timed(fj.ifp_index, system, 3 if states < 500 else 1)
        compared = "| | |"
        if states <= 40 and find_spec("cvxopt"):
            value, theirs = timed(ct.get_input_ff_index, system, 2)
            compared = f"{theirs:.3g} s | {theirs / ours:.0f} | {abs(value - exact):.0e} |"
        print(f"| {states} | {ours:.3g} s | {compared}")

    print("\n| model | IFP index | OFP index | ratio |\n| --- | --- | --- | --- |")
    for name, system in others().items():
        ifp, ofp = (timed(index, system, 2)[1] for index in (fj.ifp_index, fj.ofp_index))
        print(f"| {name} | {ifp:.2g} s | {ofp:.2g} s | {ofp / ifp:.1f} |")

    tracemalloc.start()
    _, seconds = timed(lambda system: fj.passivity_report(system).storage(), plant(500))
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    print(f"\nBoth indices and a storage at 500 states: {seconds:.3g} s, {peak:.0f} MiB of arrays.")


if __name__ == "__main__":
    main()
