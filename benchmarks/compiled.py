"""Time ordinary loops on the default path and compiled, beside loops by hand and heyoka."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec

import loops
import numpy as np
from events import race

import flowjump as fj

TARGETS = {
    "ball": (2.2, 50),
    "pendulum": (1.7, 50),
    "discrete_pid": (1, 50),
    "continuous_pid": (0.6, 20),
    "saturating_pid": (0, 0),
    "van_der_pol": (0.5, 1),
    "ring": (1, 10),
}
FIRST_RUN = """
import time, flowjump as fj
start = time.process_time()
fj.simulate(fj.Flow(lambda t, x, u, p: -x, x0=1), 1, compile=True)
print(f"{time.process_time() - start:.1f}")
"""


def row(name):
    """The ring has no loop by hand, so it is timed against the default path."""
    ours = getattr(loops, name)
    others = ["hand", "rk4", *(["heyoka"] if find_spec("heyoka") else [])]
    runs = {"default": ours, "compiled": partial(ours, compile=True)}
    runs |= {by: run for by in others if (run := getattr(loops, f"{name}_by_{by}", None))}
    seconds, ends = (dict(zip(runs, found, strict=True)) for found in race(list(runs.values()), 5))
    base = "hand" if "hand" in runs else "default"
    cells = [f"{1e3 * seconds[base]:.0f}"]
    for by, target in zip(
        ("default", "compiled", "rk4", "heyoka"), (*TARGETS[name], 0, 0), strict=True
    ):
        ratio = f"{seconds[base] / seconds[by]:.3g}" if by in runs else ""
        cells.append(f"{ratio} ({target})" if target else ratio)
    spread = max(ends.values()) - min(ends.values())
    return f"| {name} | {' | '.join(cells)} | {spread:.0e} |"


def noisy_run(seed):
    plant = fj.Flow(lambda t, x, u, p: loops.damped(x, u[0] - x[0]), x0=[0, 0], inputs=1)
    diagram = fj.Diagram({"noise": fj.Noise(0.01, seed=seed), "plant": plant})
    diagram.connect("noise", "plant")
    return {"spread": np.std(fj.simulate(diagram, 10, compile=True)["plant"][0])}


def first_runs():
    """Return the seconds of a process's first run: with an empty cache, and with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        command, environment = (
            [sys.executable, "-c", FIRST_RUN],
            os.environ | {"NUMBA_CACHE_DIR": folder},
        )
        return [
            subprocess.check_output(command, env=environment, text=True).strip() for _ in range(2)
        ]


def main():
    print("| workload | by hand, ms | default | compiled | RK4 | heyoka | ends differ by |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or TARGETS:
        print(row(name), flush=True)
    if not sys.argv[1:]:
        start = time.process_time()
        fj.sweep(noisy_run, {"seed": range(1000)})
        print(f"\n1,000 noisy runs of 1,000 draws each take {time.process_time() - start:.1f} s.")
        print(
            "A first run takes {} s with an empty cache, and {} s after that.".format(*first_runs())
        )


if __name__ == "__main__":
    main()
