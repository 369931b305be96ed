"""Strongly convex problems whose minimizers are known."""

import numpy as np
from scipy.special import expit

import flowjump as fj


def diagonal(curvatures, center=0.0, offset=0.0):
    """A quadratic, written out so that its terms cancel at the minimizer `center`."""
    d = np.asarray(curvatures, dtype=float)
    b = d * center
    return fj.Objective(
        lambda x: x @ (d * x) / 2 - b @ x + offset,
        lambda x: d * x - b,
        lambda x: np.diag(d),
        mu=d.min(),
        L=d.max(),
    )


def random_problem(seed, condition=8):
    """An objective that is not quadratic, its minimizer, and a starting point."""
    rng = np.random.default_rng(seed)
    size, mu = rng.integers(1, 5), 10 ** rng.uniform(-2, 2)
    L = mu * rng.uniform(1.1, condition)
    B, c = rng.standard_normal((3, size)), rng.standard_normal(3)
    B *= np.sqrt(L - mu) / np.linalg.norm(B, 2)
    best, x0 = 2 * rng.standard_normal((2, size)) / np.sqrt(mu)

    def value(x):
        e = x - best
        return mu * e @ e / 2 + np.logaddexp(B @ e + c, -B @ e - c).sum() - np.tanh(c) @ B @ e

    def gradient(x):
        return mu * (x - best) + B.T @ (np.tanh(B @ (x - best) + c) - np.tanh(c))

    def hessian(x):
        return mu * np.eye(size) + B.T * (1 - np.tanh(B @ (x - best) + c) ** 2) @ B

    return fj.Objective(value, gradient, hessian, mu=mu, L=L), best, x0


def logistic(seed, penalty, size=10):
    """Regularized logistic regression on seeded data, with its true constants."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((200, size)) + 0.3
    A *= np.sign(A @ rng.standard_normal(size) + rng.standard_normal(200))[:, None]
    return fj.Objective(
        lambda x: np.logaddexp(0, -A @ x).mean() + penalty * x @ x / 2,
        lambda x: penalty * x - A.T @ expit(-A @ x) / 200,
        mu=penalty,
        L=penalty + np.linalg.norm(A, 2) ** 2 / 800,
    )


def at_updates(arc, name):
    """A signal at the updates, with time first."""
    return arc.sample(arc.events["trigger"].t)[name].T
