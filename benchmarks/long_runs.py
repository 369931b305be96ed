"""Show that time and memory grow linearly with events, and what a time grid saves."""

import multiprocessing
import resource
import sys
import time
from itertools import product

import control as ct
import numpy as np
from workloads import sampled_loop

import flowjump as fj


def peak_mib():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(trigger, events, on_grid, compile):
    """Run an oscillator that never settles, whose state is sent about every 0.01 s."""
    plant = fj.from_control(ct.ss([[0, 1], [-1, 0]], [[0], [1]], np.eye(2), 0), [1, 0])
    sender = fj.Clock(0.01) if trigger == "clock" else fj.RelativeTrigger(0.01)
    loop, end = sampled_loop(plant, fj.Gain([[0, 0]]), sender), events / 100
    fj.simulate(loop, 1, compile=compile)
    before, start = peak_mib(), time.process_time()
    grid = np.linspace(0, end, 1001) if on_grid else None
    arc = fj.simulate(loop, end, t_eval=grid, compile=compile)
    arc["plant"]
    return len(arc.events["trigger"]), time.process_time() - start, peak_mib() - before


def main():
    print("| trigger | compiled | kept | events | s | µs an event | MiB | bytes an event |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    kinds = (("relative", False), ("clock", False), ("clock", True))
    for compile, (trigger, on_grid) in product((False, True), kinds):
        for events in (100_000, 1_000_000):
            # A process for each run, since the peak of memory never falls.
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                count, seconds, mib = pool.apply(measure, (trigger, events, on_grid, compile))
            print(
                f"| {trigger} | {'yes' if compile else 'no'} "
                f"| {'1,001 times' if on_grid else 'everything'} | {count:,} "
                f"| {seconds:.1f} | {1e6 * seconds / count:.1f} | {mib:.0f} "
                f"| {2**20 * mib / count:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
