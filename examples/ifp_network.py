"""Five agents minimize the sum of their objectives over a graph that is never connected.

This is the experiment of Li, Su and Liu. Two directed cycles take turns, and an agent broadcasts
only when its last broadcast has gone stale. Three variants are drawn beside it.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import sympy as sp

import flowjump as fj

x = sp.Symbol("x")
objectives = [
    fj.Objective.from_sympy(f, x, mu=mu, L=L)
    for f, mu, L in [
        (x**2 / 2 + 3 * x + 1, 1, 1),
        (x**2 / 2 - x, 1, 1),
        (x**2 + sp.sin(x), 1, 3),
        (sp.log(sp.exp(2 * x) + 1) + x**2 / 2, 1, 2),
        (sp.log(sp.exp(2 * x) + sp.exp(-0.2 * x)) + 0.6 * x**2, 1.2, 2.41),
    ]
]
cycles = [nx.cycle_graph(nodes, nx.DiGraph) for nodes in ([0, 1, 2], [2, 3, 4])]
problem = (objectives, fj.SwitchingGraph(cycles, dwell=2), np.linspace(0, 1, 5))

design = fj.ifp_design(*problem)
(best,) = design.minimizer
print(f"The minimizer is {best:.10f}, and beta must be below {design.beta_max:.3g}.")

variants = {
    "event-triggered": {},
    "continuous communication": {"c": None},
    "Euler steps of 0.05": {"dt": 0.05, "M": 10},
    "delay 0.2, loss 20 %": {"channel": fj.Channel(0.2, loss=0.2, seed=0)},
}
arcs = {
    name: fj.simulate(fj.ifp_network(*problem, beta=0.2, **options), 60)
    for name, options in variants.items()
}
print(arcs["event-triggered"])

figure, ((states, errors), (raster, storages)) = plt.subplots(
    2, 2, figsize=(11, 6.5), sharex=True, layout="constrained"
)
arcs["event-triggered"].plot("x", events=False, ax=states)
states.axhline(best, color="black", linestyle="--", linewidth=0.8)
fj.plot_events(arcs["event-triggered"], "trigger", ax=raster, color="black")

print(f"\n{'variant':<26}{'broadcasts':>11}{'error at t = 60':>17}")
times = np.linspace(0, 60, 301)
for name, arc in arcs.items():
    samples = arc.sample(times)
    error = abs(samples["x"] - best).max(axis=0)
    errors.semilogy(times, error, label=name)
    storages.semilogy(times, samples["V"][0])
    count = len(arc.events["trigger"]) if "trigger" in arc.events else "-"
    print(f"{name:<26}{count:>11}{error[-1]:>17.4f}")

states.set(title="Estimates, and the minimizer (dashed)", xlabel="")
raster.set(title="Broadcasts")
errors.set(title="Largest error of an agent")
errors.legend()
storages.set(title="Sum of the storages", xlabel="time t")

Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/ifp_network.png")
print("Saved figures/ifp_network.png")
