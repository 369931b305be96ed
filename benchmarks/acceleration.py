"""Gradient evaluations until |g| < 1e-6: `adaptive_accelerated`, Nesterov's method, L-BFGS-B."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import flowjump as fj

SIZE, TOL = 50, 1e-6


def quadratic(condition):
    """A rotated quadratic with curvatures spread evenly in logarithm, and a starting point."""
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((SIZE, SIZE)))[0]
    A = turn * np.geomspace(1, condition, SIZE) @ turn.T
    best, x0 = rng.standard_normal((2, SIZE))
    b = A @ best
    return fj.Objective(lambda x: x @ A @ x / 2 - b @ x, lambda x: A @ x - b, mu=1, L=condition), x0


def logistic(penalty, rows=1000):
    """Logistic regression on correlated features of unequal scale, with noisy labels."""
    rng = np.random.default_rng(0)
    scales = np.geomspace(1, 10, SIZE)
    A = (rng.standard_normal((rows, SIZE)) + rng.standard_normal((rows, 1)) / 2) * scales
    A *= np.sign(A @ (rng.standard_normal(SIZE) / scales) + rng.logistic(size=rows))[:, None]
    objective = fj.Objective(
        lambda x: np.logaddexp(0, -A @ x).mean() + penalty * x @ x / 2,
        lambda x: penalty * x - A.T @ expit(-A @ x) / rows,
        mu=penalty,
        L=penalty + np.linalg.norm(A, 2) ** 2 / (4 * rows),
    )
    return objective, np.zeros(SIZE)


def nesterov(f, x0):
    q = np.sqrt(f.mu / f.L)
    x, y, count = x0, x0, 1
    while np.linalg.norm(g := f.gradient(y)) >= TOL:
        x, last = y - g / f.L, x
        y, count = x + (1 - q) / (1 + q) * (x - last), count + 1
    return count


def adaptive(f, x0, **missing):
    calls = []
    counted = replace(f, gradient=lambda x: calls.append(1) or f.gradient(x), **missing)
    fj.simulate(fj.adaptive_accelerated(counted, x0, tol=TOL), np.inf)
    return len(calls)


def lbfgsb(f, x0):
    """The first gradient below the tolerance, or where its line search gave up."""
    sizes = []

    def gradient(x):
        sizes.append(np.linalg.norm(g := f.gradient(x)))
        return g

    options = {"ftol": 0, "gtol": TOL / SIZE, "maxiter": 10**5, "maxfun": 10**5}
    minimize(f.value, x0, jac=gradient, method="L-BFGS-B", options=options)
    reached = np.flatnonzero(np.less(sizes, TOL))
    return reached[0] + 1 if reached.size else f"stops at {min(sizes):.0e} after {len(sizes)}"


def main():
    problems = {f"logistic, penalty {p:.0e}": logistic(p) for p in (1e-1, 1e-2, 1e-4)}
    problems |= {f"quadratic {k}": quadratic(L) for k, L in enumerate((3, 1e2, 1e4, 1e6), 1)}
    print("| problem | L / mu | Nesterov | with both | without L | with neither | L-BFGS-B |")
    print("| --- " * 7 + "|")
    for name, (f, x0) in problems.items():
        ours = [adaptive(f, x0, **dict.fromkeys(lack)) for lack in ([], ["L"], ["L", "mu"])]
        cells = name, f"{f.L / f.mu:.0e}", nesterov(f, x0), *ours, lbfgsb(f, x0)
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
