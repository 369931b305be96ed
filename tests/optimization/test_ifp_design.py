import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimization.network_loops import BEST, GRAPH, OBJECTIVES, X0, random_problem, storages
from scipy.linalg import block_diag, expm

import flowjump as fj

seeds = st.integers(0, 10**6)


def test_the_papers_numbers():
    design = fj.ifp_design(OBJECTIVES, GRAPH, X0)
    assert design.shortage == pytest.approx([1, 1, 1, 1, 1 / 1.44])
    assert design.beta_max == pytest.approx(0.5)
    assert design.beta == pytest.approx(0.25)
    assert design.minimizer == pytest.approx([BEST], abs=1e-14)
    stepped = fj.ifp_design(OBJECTIVES, GRAPH, X0, dt=0.05, M=10)
    assert stepped.shortage[0] == pytest.approx(1 / 0.75 + 0.25)


@given(seed=seeds, alpha=st.floats(0.3, 3))
def test_storages_follow_their_formula_and_vanish_at_the_limit(seed, alpha):
    objectives, a, x, best = random_problem(seed, 3, 2)
    design, lam = fj.ifp_design(objectives, a, x, alpha=alpha), x[::-1]
    assert design.minimizer == pytest.approx(best, abs=1e-12)
    assert design.storage(x, lam) == pytest.approx(storages(objectives, best, alpha, x, lam))
    rest = [-alpha * f.gradient(best) for f in objectives]
    assert design.storage([best] * 3, rest) == pytest.approx(0, abs=1e-12)


@given(seed=seeds, alpha=st.floats(0.3, 3))
def test_M_of_a_quadratic_is_the_largest_curvature_of_its_storage(seed, alpha):
    objectives, a, x0, best = random_problem(seed, 2, 2, bend=0)

    def V(w):
        return storages(objectives[:1], best, alpha, [w[:2]], [w[2:]])[0]

    hessian = [[V(p + q) - V(p) - V(q) + V(0 * p) for p in np.eye(4)] for q in np.eye(4)]
    M = fj.ifp_design(objectives, a, x0, alpha=alpha).M
    assert M[0] == pytest.approx(np.linalg.eigvalsh(hessian)[-1])


@given(seed=seeds, share=st.floats(0.05, 0.95))
def test_the_ranges_end_where_the_condition_fails(seed, share):
    objectives, a, x0, _ = random_problem(seed, 4, 1)
    n, d = np.array([f.mu for f in objectives]) ** -2, a.sum(axis=1)
    beta_max = fj.ifp_design(objectives, a, x0).beta_max
    assert (n * beta_max * d).max() == pytest.approx(0.5)
    beta = share * beta_max
    dt_max = fj.ifp_design(objectives, a, x0, beta=beta, M=30).dt_max
    assert ((n / (1 - 15 * dt_max) + 15 * dt_max) * beta * d).max() == pytest.approx(0.5)


@given(seed=seeds, alpha=st.floats(0.3, 3), share=st.floats(0.05, 0.95))
def test_the_rate_is_below_the_true_one_of_a_quadratic_network(seed, alpha, share):
    objectives, a, x0, _ = random_problem(seed, 4, 2, bend=0)
    beta = share * fj.ifp_design(objectives, a, x0, alpha=alpha).beta_max
    H = block_diag(*([f.gradient(e) - f.gradient(0 * e) for e in np.eye(2)] for f in objectives))
    laplacian = np.kron(np.diag(a.sum(axis=1)) - a, np.eye(2))
    poles = np.linalg.eigvals(np.block([[-alpha * H, -np.eye(8)], [beta * laplacian, 0 * H]]))
    # Two poles at zero belong to the sum of the multipliers, which does not move.
    slowest = np.sort(-poles.real)[2]
    assert 0 < fj.ifp_design(objectives, a, x0, alpha=alpha, beta=beta).rate <= slowest


def test_the_rate_is_the_best_that_the_lemma_gives():
    beta, low, high, s2 = 0.2, 1, 3, 2 - 2 * np.cos(2 * np.pi / 5)
    rho, share = np.meshgrid(np.linspace(0, 1.5, 801)[1:-1], np.linspace(0, 1, 801)[1:])
    phi, epsilon = 1 - 1 / (1 + rho), beta * (0.5 - beta * (1 + rho))
    gamma = share * np.minimum(high * phi, 2 * epsilon * s2 / high)
    decay = 2 * phi + gamma / (2 * high) - np.sqrt(4 * phi**2 + 9 * gamma**2 / (4 * high**2))
    expected = (decay / (2 * (2 / low + gamma / (2 * low**2)))).max() / 2
    design = fj.ifp_design(OBJECTIVES, nx.cycle_graph(5, nx.DiGraph), X0, beta=beta)
    assert design.rate == pytest.approx(expected, rel=2e-3)


def test_no_rate_is_promised_outside_the_lemma():
    ring = nx.cycle_graph(5, nx.DiGraph)
    for graph, options, message in [
        (GRAPH, {}, "graph 0 is not strongly connected"),
        (ring, {"dt": 0.01, "M": 10}, "continuous time"),
        (ring, {"beta": 1}, "too large"),
    ]:
        with pytest.raises(ValueError, match=message):
            _ = fj.ifp_design(OBJECTIVES, graph, X0, **options).rate


def test_no_gain_is_admissible_on_an_unbalanced_graph():
    assert fj.ifp_design(OBJECTIVES, nx.path_graph(5, nx.DiGraph), X0).beta_max == 0


def bowls(curvatures, centres):
    return [
        fj.Objective(
            lambda x, h=h, c=c: h * (x - c) ** 2 / 2, lambda x, h=h, c=c: h * (x - c), mu=h, L=h
        )
        for h, c in zip(curvatures, centres, strict=True)
    ]


def errors(design, graph, times, lam0=None, **options):
    """The norm of the error of x and lam along a run with the gains of a design."""
    gains = {"alpha": design.alpha, "beta": design.beta, "dt": design.dt, "c": None} | options
    network = fj.ifp_network(design.objectives, graph, design.x0, lam0=lam0, **gains)
    seen = fj.simulate(network, times[-1]).sample(times)
    rest = np.ravel([-design.alpha * f.gradient(design.minimizer) for f in design.objectives])
    best = np.tile(design.minimizer, len(design.x0))
    return np.linalg.norm(
        np.vstack([seen["x"] - best[:, None], seen["lam"] - rest[:, None]]), axis=0
    )


@settings(max_examples=8)
@given(seed=seeds, alpha=st.sampled_from([0.01, 1, 30]), share=st.floats(0.05, 0.95))
def test_a_run_stays_below_the_envelope_of_lemma_3(seed, alpha, share):
    objectives, a, x0, _ = random_problem(seed, 3, 2)
    beta = share * fj.ifp_design(objectives, a, x0, alpha=alpha).beta_max
    design = fj.ifp_design(objectives, a, x0, alpha=alpha, beta=beta)
    t = np.linspace(0, 10 / alpha, 50)
    w = errors(design, a, t)
    assert (w <= design.C * w[0] * np.exp(-design.rate * t)).all()


def test_the_constant_of_lemma_3_fails_as_printed_when_alpha_is_small():
    pair, lower = nx.path_graph(2), 3 / 4 - np.sqrt(5) / 4
    design = fj.ifp_design(bowls([1, 1], [0, 0]), pair, 0, alpha=0.01)
    w = errors(design, pair, np.linspace(0, 500, 50), lam0=[1, -1])
    # As gamma / alpha lies between 0 and 1, the printed constant lies between these.
    least, most = np.sqrt(np.array([2, 2.5]) / lower)
    assert most < w.max() / w[0] < design.C
    assert least < design.C * design.alpha < most


@pytest.mark.parametrize("size", [5, 400])
def test_the_time_scale_of_a_ring_follows_its_closed_form(size):
    design = fj.ifp_design(bowls([2] * size, range(size)), nx.cycle_graph(size), 0, beta=0.3)
    slowest = np.roots([1, 2, 0.3 * (2 - 2 * np.cos(2 * np.pi / size))]).max()
    assert design.time_scale == pytest.approx(-1 / slowest)
    assert f"time scale {-1 / slowest:.3g}" in str(design)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_time_scale_is_that_of_a_run_on_switching_graphs(dt):
    graph = fj.SwitchingGraph([nx.path_graph([0, 1]), nx.path_graph([1, 2])], 1)
    design = fj.ifp_design(bowls([1, 2, 3], [0, 1, 5]), graph, 0, dt=dt, beta=0.2)
    early, late = errors(design, graph, [40, 50], check=False)
    assert 10 / np.log(early / late) == pytest.approx(design.time_scale, rel=0.01)


def test_tuning_makes_the_karate_club_converge():
    club, h = nx.karate_club_graph(), np.random.default_rng(0).uniform(0.5, 2, 34)
    design, laplacian = fj.ifp_design(bowls(h, range(34)), club, 0), nx.laplacian_matrix(club)

    def error_at_200(gains):
        A = np.block(
            [
                [-gains.alpha * np.diag(h), -np.eye(34)],
                [gains.beta * laplacian.toarray(), 0 * np.eye(34)],
            ]
        )
        best = h @ np.arange(34) / h.sum()
        start = np.r_[np.full(34, -best), gains.alpha * h * (best - np.arange(34))]
        return abs((expm(200 * A) @ start)[:34]).max() / best

    assert design.time_scale > 100
    assert error_at_200(design) > 0.1
    assert (design.tuned().alpha, design.tuned().beta) == pytest.approx((1, 0.9 * design.beta_max))
    tuned = design.tuned(20)
    tuned.require_admissible()
    assert tuned.time_scale == pytest.approx(20)
    assert error_at_200(tuned) < np.exp(-10)


def test_a_directed_ring_is_fastest_well_inside_the_limit():
    ring = nx.cycle_graph(30, nx.DiGraph)
    design = fj.ifp_design(bowls([1] * 30, range(30)), ring, 0, beta=0.49)
    assert design.tuned().beta == pytest.approx(0.25, rel=0.1)


def test_euler_steps_have_a_best_alpha():
    problem = bowls([1, 2, 3], [0, 1, 5]), nx.path_graph(3), 0
    tuned = fj.ifp_design(*problem, dt=0.01).tuned()
    tuned.require_admissible()
    for alpha in np.geomspace(0.5, 12, 8):
        beta = 0.9 * fj.ifp_design(*problem, dt=0.01, alpha=alpha).beta_max
        rival = fj.ifp_design(*problem, dt=0.01, alpha=alpha, beta=beta or 1e-9)
        assert tuned.time_scale < 1.01 * rival.time_scale


def test_a_time_scale_out_of_reach_is_refused():
    assert fj.ifp_design(OBJECTIVES, GRAPH, X0).tuned(5).time_scale == pytest.approx(5, rel=0.02)
    with pytest.raises(ValueError, match="lower the dwell time"):
        fj.ifp_design(OBJECTIVES, GRAPH, X0).tuned(0.1)
    with pytest.raises(ValueError, match="lower dt"):
        fj.ifp_design(OBJECTIVES, GRAPH, X0, dt=0.05, M=10).tuned(1)
    with pytest.raises(ValueError, match="above its limit"):
        fj.ifp_design(OBJECTIVES, GRAPH, X0).tuned(share=2)
