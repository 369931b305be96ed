"""Exact advancers, islands and Jacobians give what the plain solver gives."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import block_makers, final, first_script, wired
from pytest import approx
from scipy import integrate, sparse
from scipy.linalg import expm

import flowjump as fj

SEEDS = st.integers(0, 10**6)


def random_matrix(rng, order, kind):
    if kind == "plain":
        return rng.normal(size=(order, order))
    poles = rng.uniform(0.1, 3, order) if kind == "unstable" else -np.logspace(0, 6, order)
    basis = np.linalg.qr(rng.normal(size=(order, order)))[0]
    return basis @ np.diag(poles) @ basis.T


@given(SEEDS, st.integers(2, 4), st.sampled_from(["plain", "unstable", "stiff"]))
def test_exact_advancer_equals_the_solver(seed, order, kind):
    rng = np.random.default_rng(seed)
    plant = ct.ss(random_matrix(rng, order, kind), rng.normal(size=(order, 1)), np.eye(order), 0)
    blocks = {
        "plant": fj.from_control(plant, rng.normal(size=order)),
        "hold": fj.ZeroOrderHold(),
        "law": fj.Function(lambda t, h: np.tanh(h[:1])),
        "area": fj.Integrator(np.zeros(order)),
        "steps": fj.Integrator(0),
        "clock": fj.Clock(rng.uniform(0.3, 0.6)),
        "watch": fj.Crossing(lambda t, x: x[0] - 0.01),
    }
    wires = ["plant > hold, area", "hold > law", "law > plant, steps", "area > watch"]
    diagram = wired(blocks, *wires, "clock > hold.sample", "watch > hold.sample")
    exact = fj.simulate(diagram, 1)
    solved = fj.simulate(diagram, 1, method="LSODA", rtol=1e-11, atol=1e-13)
    times = np.linspace(0, 1, 7)
    assert exact.events["watch"].t == approx(solved.events["watch"].t, abs=1e-7)
    for name in ("plant", "area", "steps"):
        assert exact.sample(times)[name] == approx(solved.sample(times)[name], rel=1e-7, abs=1e-7)


@given(SEEDS, st.sampled_from(["plain", "unstable", "stiff"]))
def test_exact_advancer_equals_the_matrix_exponential_between_its_points(seed, kind):
    rng = np.random.default_rng(seed)
    A, x0 = random_matrix(rng, 3, kind), rng.normal(size=3)
    arc = fj.simulate(
        fj.from_control(ct.ss(A, np.zeros((3, 0)), np.eye(3), np.zeros((3, 0))), x0), 5
    )
    times = np.logspace(-7, np.log10(4.9), 30)
    expected = np.array([expm(A * t) @ x0 for t in times]).T
    assert abs(arc.sample(times)["x"] - expected).max() <= 1e-9 * abs(expected).max()
    assert arc.t.size < 400


def test_exact_advancer_strides_on_after_the_state_has_underflowed():
    blocks = {"x": fj.Integrator([1, 1]), "A": fj.Gain([[0, 1], [-1e6, -1400]])}
    arc = fj.simulate(wired(blocks, "x > A", "A > x"), 1e4)
    assert abs(final(arc, "x")).max() < 1e-290
    assert arc.t.size < 20_000


def test_solver_is_called_only_where_it_is_needed(monkeypatch):
    calls, solve_ivp = [], integrate.solve_ivp
    monkeypatch.setattr(
        integrate, "solve_ivp", lambda *a, **k: calls.append(1) or solve_ivp(*a, **k)
    )
    exact = fj.simulate(first_script(), 1)
    assert not calls
    arc = fj.simulate(first_script(), 1, exact=False)
    assert calls
    assert arc.events["trigger"].t == approx(exact.events["trigger"].t)


def ring(rng, count, log=None):
    """Agents that send their state to the next one when it has moved."""

    def agent(k, pull):
        def rate(t, x, u, p):
            if log is not None:
                log.append(k)
            return u - x - pull * np.sin(x)

        return fj.Flow(rate, x0=rng.normal(), inputs=1)

    blocks = {
        "x": fj.Bank(agent(k, rng.uniform(0, 2)) for k in range(count)),
        "hold": fj.Bank([fj.ZeroOrderHold()] * count),
        "send": fj.Bank([fj.RelativeTrigger(0, floor=0.1)] * count),
    }
    diagram = wired(blocks, "x > hold, send.signal", "hold > send.held", "send > hold.sample")
    for k in range(count):
        diagram.connect(f"hold/{k - 1 if k else count - 1}", f"x/{k}")
    return diagram


@given(SEEDS, st.integers(2, 5))
def test_islands_equal_the_single_system(seed, count):
    diagram = ring(np.random.default_rng(seed), count)
    split, whole = (
        fj.simulate(diagram, 1, islands=i, rtol=1e-10, atol=1e-12) for i in (True, False)
    )
    assert np.array_equal(split.events["send"].index, whole.events["send"].index)
    assert split.events["send"].t == approx(whole.events["send"].t, abs=1e-7)
    assert split.sample([0.5, 1])["x"] == approx(whole.sample([0.5, 1])["x"], abs=1e-7)


def test_work_per_event_does_not_grow_with_the_network():
    def calls_per_event(count):
        log = []
        arc = fj.simulate(ring(np.random.default_rng(1), count, log), 1)
        return len(log) / len(arc.events["send"])

    assert calls_per_event(100) < 1.5 * calls_per_event(10)


def test_island_that_is_woken_forgets_what_it_saw_ahead():
    # Left alone, x would fall through 0 at t = 1, and escape soon after.
    blocks = {
        "x": fj.Flow(lambda t, x, u, p: u * (1 + np.minimum(x, 0) ** 2), x0=1, inputs=1),
        "rising": fj.Crossing(lambda t, x: x[0], +1),
        "time": fj.Signal(lambda t: t),
        "turn": fj.Relay(on=0.95),
    }
    arc = fj.simulate(wired(blocks, "x > rising", "time > turn", "turn > x"), 5)
    assert (len(arc.events["rising"]), final(arc, "x")) == (0, approx(4.1))


@pytest.mark.parametrize("method", ["Radau", "BDF"])
@pytest.mark.parametrize("declared", [False, True])
def test_stiff_network_needs_no_dense_jacobian(method, declared):
    count, calls = 200, []
    laplacian = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(count, count)) * 1e4

    def rate(t, x, u, p):
        calls.append(1)
        return -x - u

    jacobian = (lambda t, x, u, p: [[-1, -1]]) if declared else None
    x0 = np.sin(np.pi * np.arange(1, count + 1) / (count + 1))
    agents = fj.Bank(fj.Flow(rate, x0=x, inputs=1, jacobian=jacobian) for x in x0)
    diagram = wired({"x": agents, "L": fj.Gain(laplacian)}, "x > L", "L > x")
    arc = fj.simulate(diagram, 0.01, method=method)
    slowest = 1 + 2e4 * (1 - np.cos(np.pi / (count + 1)))
    assert final(arc, "x") == approx(x0 * np.exp(-0.01 * slowest), rel=1e-6)
    # One dense difference Jacobian alone would evaluate the network `count` times.
    assert len(calls) / count < count / 2


def random_diagram(rng):
    """Flows, delays, holds and corners, wired at random to signals and events before them."""
    kinds = ("forced", "linear", "delay", "limit", "sender", "relay", "hold")
    makers = list(map(block_makers(rng).get, kinds))
    diagram = fj.Diagram({"0": fj.Signal(lambda t: np.sin(3 * t + 0.3)), "clock": fj.Clock(0.3)})
    for k in range(1, 7):
        diagram.add(str(k), block := makers[rng.integers(len(makers))]())
        diagram.connect(str(rng.integers(k)), f"{k}.u")
        if block.event_ports:
            diagram.connect("clock", f"{k}.sample")
    return diagram


@given(SEEDS)
def test_random_diagram_gives_one_answer_however_it_is_run(seed):
    diagram, times = random_diagram(np.random.default_rng(seed)), np.linspace(1.01, 1.99, 8)

    def signals(**options):
        samples = fj.simulate(diagram, 2, rtol=1e-9, atol=1e-11, **options).sample(times)
        return np.vstack(list(samples.values()))

    plain = signals(islands=False, method="DOP853")
    assert signals() == approx(plain, abs=1e-6)
    assert signals(resume=fj.simulate(diagram, 1, rtol=1e-9)) == approx(plain, abs=1e-6)
