"""The cost of a sensitivity to five parameters, in runs of the same diagram."""

import time
from functools import partial
from importlib.util import find_spec

import control as ct
import numpy as np

import flowjump as fj


def pendulum(sampler):
    """A forced pendulum under state feedback, which a trigger or a clock samples."""

    def rate(t, x, u, p):
        return [x[1], u[0] + np.sin(t) - p["g"] * np.sin(x[0]) - p["d"] * x[1]]

    plant = fj.Flow(rate, x0=[2, 0], inputs=1, params={"g": 9.81, "d": 0.1})
    blocks = {"plant": plant, "hold": fj.ZeroOrderHold(), "gain": fj.Gain([[-2, -1]])}
    loop = fj.Diagram(blocks | {"sampler": sampler})
    for wire in [("plant", "hold"), ("hold", "gain"), ("gain", "plant")]:
        loop.connect(*wire)
    loop.connect("sampler", "hold.sample")
    if isinstance(sampler, fj.RelativeTrigger):
        loop.connect("plant", "sampler.signal")
        loop.connect("hold", "sampler.held")
    return loop


def filtered():
    """The same at 100 Hz, with a discrete filter."""
    loop = pendulum(fj.Clock(0.01))
    loop.add("filter", ct.tf([0.5, 0], [1, -0.5], 0.01))
    loop.disconnect("plant.u")
    loop.connect("gain", "filter")
    loop.connect("filter", "plant")
    return loop


def linear():
    """The same with a linear plant, which a run advances by one matrix product a tick."""
    loop = pendulum(fj.Clock(0.01))
    swing = ct.ss([[0, 1], [-9.81, -0.1]], [[0], [1]], np.eye(2), 0)
    loop.swap("plant", fj.from_control(swing, x0=[2, 0]))
    return loop


def least(*functions, repeats):
    """Return the least CPU time of each function, taking them in turn."""
    times = np.empty((repeats, len(functions)))
    for place in np.ndindex(times.shape):
        start = time.process_time()
        functions[place[1]]()
        times[place] = time.process_time() - start
    return times.min(axis=0)


def main():
    triggered, shared = pendulum(fj.RelativeTrigger(0.1, 1e-3)), ["g", "d", "gain.k"]
    cases = {
        "triggered pendulum": (triggered, [*shared, "sampler.sigma"]),
        "clocked pendulum": (pendulum(fj.Clock(0.01)), [*shared, "sampler.period"]),
        "with a discrete filter": (filtered(), [*shared, "plant.x0[0]"]),
        "clocked linear plant": (linear(), ["gain.k", "plant.x0", "sampler.period"]),
    }
    settings = [(False, 10), *([(True, 10), (True, 300)] if find_spec("numba") else [])]
    print("| diagram | compiled | jumps | one run | sensitivity | in runs |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, (diagram, wrt) in cases.items():
        for compiled, end in settings:
            run = partial(fj.simulate, diagram, end, compile=compiled)
            whole = partial(fj.sensitivity, diagram, end, wrt, compile=compiled)
            one, five = least(
                run, lambda f=whole, t=end: f().at(t, "plant"), repeats=2 + 5 * compiled
            )
            print(
                f"| {name} | {'yes' if compiled else 'no'} | {run().j[-1]} | {1e3 * one:.0f} ms "
                f"| {1e3 * five:.0f} ms | {five / one:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
