"""Calls of the objective that `regret` takes for each round of a streaming ridge regression."""

import numpy as np

import flowjump as fj

PERIOD, ROUNDS = 0.1, 100


def calls_per_round(size, flow):
    rng, calls = np.random.default_rng(0), []
    A = rng.normal(size=(ROUNDS + 1, size))
    b = A @ rng.normal(size=size) + rng.normal(size=ROUNDS + 1)

    def residual(t, x):
        calls.append(1)
        return A[int(t / PERIOD)] @ x - b[int(t / PERIOD)]

    f = fj.TimeVaryingObjective(
        lambda t, x: residual(t, x) ** 2 / 2 + x @ x / 20,
        lambda t, x: residual(t, x) * A[int(t / PERIOD)] + x / 10,
    )
    if flow:
        method = fj.online_nesterov(f, np.zeros(size), m=-2, sigma=2, b0=2)
    else:
        method = fj.online_gradient_descent(f, np.zeros(size), period=PERIOD, step=0.05)
    arc = fj.simulate(method, ROUNDS * PERIOD)
    for rounds in (None, PERIOD):
        calls.clear()
        repr(fj.regret(arc, f, rounds=rounds))
        yield round(len(calls) / ROUNDS)


def main():
    print("| decision | variables | rounds found | rounds given |")
    print("| --- | --- | --- | --- |")
    for name, size in [("held", 1), ("held", 5), ("held", 20), ("Nesterov's flow", 5)]:
        found, given = calls_per_round(size, name != "held")
        print(f"| {name} | {size} | {found} | {given} |")


if __name__ == "__main__":
    main()
