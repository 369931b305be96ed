"""Turn the heavy-ball flow into an optimizer whose steps keep its rate of decay.

The two experiments of Vaquero and Cortés (2019), on seeded data of the same kind: a regularized
logistic loss in R^4 and an ill-conditioned quadratic in R^50.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import root
from scipy.special import expit

import flowjump as fj

STYLES = {
    "self": "C0",
    "event": "C1",
    "optimal": "C2",
    "forward Euler": "C3",
    "symplectic Euler": "k:",
    "Nesterov's flow, self": "C4",
}

rng = np.random.default_rng(0)

points = rng.uniform(-12, 12, (10, 4)) * rng.choice([-1, 1], (10, 1))  # each times its label
logistic = fj.Objective(
    lambda x: np.logaddexp(0, -points @ x).sum() + x @ x / 2,
    lambda x: x - points.T @ expit(-points @ x),
    mu=1,
    L=1 + np.linalg.norm(points, 2) ** 2 / 4,
)

turn = np.linalg.qr(rng.standard_normal((50, 50)))[0]
A = turn * np.geomspace(3.5, 7006.6, 50) @ turn.T
quadratic = fj.Objective(lambda x: x @ A @ x / 2, lambda x: A @ x, mu=3.5, L=7006.6)


def compare(title, objective, x0, triggers, most, axes):
    """Take up to `most` steps by each rule, and plot the step, f and V against their number."""
    best = root(objective.gradient, 0 * x0, tol=1e-14).x
    h = np.sqrt(objective.mu) / (6 * objective.L)
    rules = {name: {"trigger": name} for name in triggers}
    rules |= {
        "forward Euler": {"trigger": h},
        "symplectic Euler": {"trigger": h, "symplectic": True},
    }
    diagrams = {
        name: fj.triggered_heavy_ball(objective, x0, minimizer=best, **rule)
        for name, rule in rules.items()
    }
    diagrams["Nesterov's flow, self"] = fj.triggered_nesterov(objective, x0, minimizer=best)

    print(f"{title}, mu = {objective.mu:g}, L = {objective.L:.1f}")
    print(f"  {'':22}{'steps':>7}{'mean step':>11}{'last |g|':>10}")
    for name, diagram in diagrams.items():
        with warnings.catch_warnings(action="ignore", category=fj.SimulationWarning):
            arc = fj.simulate(diagram, np.inf, max_jumps=most + 1)
        updates = arc.events["trigger"]
        shown = np.arange(0, len(updates) - 1, 10)
        at = arc.sample(updates.t[shown])
        excess = [objective.value(x) - objective.value(best) for x in at["x"].T]
        for panel, curve in zip(axes, [updates.gaps[shown], excess, at["V"][0]], strict=True):
            panel.semilogy(shown, curve, STYLES[name], linewidth=1.2, label=name)
        last = np.linalg.norm(objective.gradient(arc["x"][:, -1]))
        print(f"  {name:22}{updates.gaps.size:7}{updates.gaps.mean():11.2e}{last:10.1e}")
    for panel, label in zip(axes, ["step", "f - f*", "V"], strict=True):
        panel.set(xlabel="iteration", ylabel=label, title=title)
    axes[2].legend(fontsize="small")

    arc = fj.simulate(fj.adaptive_accelerated(objective, x0), np.inf)
    steps, last = arc.events["trigger"].gaps, np.linalg.norm(objective.gradient(arc["x"][:, -1]))
    print(f"  {'adaptive_accelerated':22}{steps.size:7}{steps.mean():11.2e}{last:10.1e}")


figure, (top, bottom) = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
compare("Logistic loss", logistic, np.full(4, 10.0), ["self", "event", "optimal"], 2000, top)
compare("Quadratic", quadratic, np.full(50, 10.0), ["self", "event"], 2000, bottom)

Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/triggered_discretization.png", dpi=110)
print("Saved figures/triggered_discretization.png")
