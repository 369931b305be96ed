"""Systems with known indices, and plain ways to compute what the tests compare with."""

from itertools import pairwise
from math import inf

import control as ct
import numpy as np
import pytest
from hypothesis import strategies as st

import flowjump as fj

# (system, IFP index, OFP index), from an 80-digit frequency search and mostly a closed form too.
CASES = {
    "first-order lag": (ct.tf([1], [1, 1]), 0, 1),
    "lead": (ct.tf([1, 2], [1, 1]), 1, 0.5),
    "lag with feedthrough": (ct.tf([1, 1], [1, 2]), 0.5, 1),
    "double lag": (ct.tf([1], [1, 2, 1]), -0.125, -inf),
    "double lag at 1e6 rad/s": (ct.tf([1e12], [1, 2e6, 1e12]), -0.125, -inf),
    "lead with gain 1e9": (ct.tf([1e9, 2e9], [1, 1]), 1e9, 5e-10),
    "positive static gain": (ct.tf([4], [1]), 4, 0.25),
    "negative static gain": (ct.tf([-2], [1]), -2, -0.5),
    "integrator": (ct.tf([1], [1, 0]), 0, 0),
    "negative integrator": (ct.tf([-1], [1, 0]), -inf, -inf),
    "double integrator": (ct.tf([1], [1, 0, 0]), -inf, -inf),
    "PI controller": (ct.tf([2, 3], [1, 0]), 2, 0),
    "quadratic agent, a = 1": (ct.tf([1], [1, 1, 0]), -1, -inf),
    "quadratic agent, a = 0.2": (ct.tf([5], [5, 1, 0]), -25, -inf),
    "unstable lag": (ct.tf([1], [1, -1]), -inf, -1),
    "barely unstable lag": (ct.tf([1e8], [1e8, -1]), -inf, -1e-08),
    "right-half-plane zero": (ct.tf([-1, 1], [1, 1]), -1, -inf),
    "lossless oscillator": (ct.tf([1, 0], [1, 0, 1]), 0, 0),
    "damped oscillator, velocity out": (ct.tf([5, 0], [5, 1, 5]), 0, 0.2),
    "undamped oscillator, position out": (ct.tf([1], [1, 0, 1]), -inf, -inf),
    "resonance, damping 1e-4": (ct.tf([50000], [500, 1, 50000]), -2499.7500249975, -inf),
    "third order with feedthrough": (
        ct.tf([10, 10, 50, 1], [10, 20, 30, 40]),
        0.025,
        0.2583236939811084,
    ),
    "two channels, diagonal": (
        ct.tf([[[1, 2], [0]], [[0], [3, 16]]], [[[1, 1], [1]], [[1], [1, 5]]]),
        1,
        0.3125,
    ),
    "two channels, skew coupling": (
        ct.tf([[[1, 2], [2]], [[-2], [1, 3]]], [[[1, 1], [1]], [[1], [1, 2]]]),
        1,
        0.17555914286024532,
    ),
    "two channels, one-way coupling": (
        ct.tf([[[1, 3], [4]], [[0], [1, 1]]], [[[1, 1], [1, 2]], [[1], [1, 4]]]),
        -0.09388620502482249,
        -0.12603542078074695,
    ),
    "unit delay": (ct.tf([1], [1, 0], 1), -1, -inf),
    "discrete lag with feedthrough": (ct.tf([2, 0], [2, -1], 0.1), 0.6666666666666666, 0.5),
    "forward Euler integrator": (ct.tf([1], [10, -10], 0.1), -0.05, -inf),
    "trapezoid integrator": (ct.tf([1, 1], [20, -20], 0.1), 0, 0),
    "Euler agent, a = 1, step 0.1": (ct.tf([1], [100, -190, 90], 0.1), -1.05, -inf),
}

seeds = st.integers(0, 10**6)


def near(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=0 if np.all(value) else 1e-9)


def random_system(seed, states=None, channels=None):
    """A stable system with light or heavy damping, which may or may not be passive."""
    random = np.random.default_rng(seed)
    n, m = states or random.integers(1, 9), channels or random.integers(1, 4)
    J, R, B = random.normal(size=(n, n)), random.normal(size=(n, n)), random.normal(size=(n, m))
    A = J - J.T - 10 ** random.uniform(-2, 0) * (R @ R.T / n + 0.1 * np.eye(n))
    C = B.T + random.choice([0, 0.02, 1]) * random.normal(size=(m, n))
    return ct.ss(A, B, C, random.normal(size=(m, m)) + random.choice([0, 4, 4]) * np.eye(m))


def in_coordinates(system, seed, condition=1.0, decades=0.0):
    """The same system after a dense change of coordinates, and then a change of units."""
    random, n = np.random.default_rng(seed), system.nstates
    left, right = (np.linalg.qr(random.normal(size=(n, n)))[0] for _ in range(2))
    T = left * np.geomspace(1, condition, n) @ right
    A, B, C = np.linalg.solve(T, system.A @ T), np.linalg.solve(T, system.B), system.C @ T
    d = 10 ** random.uniform(-decades, decades, n)
    return ct.ss(A * d / d[:, None], B / d[:, None], C * d, system.D, system.dt)


def wired(*path, period=None):
    """Blocks in series, with a clock for the holds among them."""
    names = [f"part{k}" for k in range(len(path))]
    ports = {"inputs": {"u": "part0.u"}, "outputs": {"y": f"{names[-1]}.y"}}
    diagram = fj.Diagram(dict(zip(names, path, strict=True)), **ports)
    for source, target in pairwise(names):
        diagram.connect(f"{source}.y", f"{target}.u")
    if period:
        holds = [f"part{k}.sample" for k, part in enumerate(path) if type(part) is fj.ZeroOrderHold]
        diagram.add("clock", fj.Clock(period))
        diagram.connect("clock", *holds)
    return diagram


def sweep(system, frequency):
    """The frequency response, with the frequency first."""
    points = np.exp(1j * frequency * system.dt) if system.dt else 1j * frequency
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(pencils, system.B[None]) + system.D


def dense_grid(system):
    corners = np.concatenate([system.poles(), system.zeros()])
    around = corners.imag + np.outer(np.linspace(-3, 3, 301), corners.real)
    return np.concatenate([[0, 1e9], np.geomspace(1e-3, 1e4, 2000), np.abs(around).ravel()])


def least_real_part(response):
    return np.linalg.eigvalsh(response + response.conj().swapaxes(1, 2))[:, 0].min() / 2


def lmi_excess(storage, nu=0.0, rho=0.0):
    """The largest eigenvalue of V' - supply as a form in (x, u), relative to its terms."""
    system, P = storage.system, storage.P
    n, m = system.nstates, system.ninputs
    x, u = np.eye(n, n + m), np.eye(m, n + m, n)
    following, y = np.hstack([system.A, system.B]), np.hstack([system.C, system.D])
    change = following.T @ P @ following - x.T @ P @ x if system.dt else 2 * x.T @ P @ following
    excess = change - (u.T @ y - nu * u.T @ u - rho * y.T @ y)
    return np.linalg.eigvalsh(excess + excess.T)[-1] / (abs(change).max() + abs(u.T @ y).max())
