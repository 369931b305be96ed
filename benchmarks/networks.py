"""Networks at scale: the cost of a broadcast as agents are added, and a large stiff flow.

Each case runs in a process of its own, so that its peak memory is its own too.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse

import flowjump as fj


def directed_ring(size):
    agents = np.arange(size)
    return sparse.csr_array((np.ones(size), (agents, np.roll(agents, 1))))


def ifp_ring(size):
    """Return an IFP network in which every agent has its own objective."""
    rng = np.random.default_rng(0)

    def objective(centre, bend):
        return fj.Objective(
            lambda x: (x[0] - centre) ** 2 / 2 + bend * np.logaddexp(x[0], -x[0]),
            lambda x: x - centre + bend * np.tanh(x),
            mu=1,
            L=1 + bend,
        )

    objectives = list(map(objective, rng.normal(size=size), rng.uniform(0.5, 1.5, size)))
    return fj.ifp_network(objectives, directed_ring(size), rng.normal(size=size), beta=0.2)


def passive_ring(size):
    """Return the number of broadcasts."""
    arc = fj.simulate(ifp_ring(size), 2)
    assert arc.status == "completed"
    return len(arc.events["trigger"])


def compare_islands(size):
    """Say how far the run with islands is from the one that integrates all agents together."""
    arcs = [fj.simulate(ifp_ring(size), 2, islands=on) for on in (True, False)]
    counts = [len(arc.events["trigger"]) for arc in arcs]
    apart, whole = (arc.sample([2])["x"] for arc in arcs)
    return (
        f"At {size} agents there are {counts[0]:,} broadcasts with islands and {counts[1]:,} "
        f"without, and the final estimates differ by {abs(apart - whole).max():.1e}."
    )


def online_ring(size):
    """Return the solver's steps for the distributed online flow."""
    rng = np.random.default_rng(0)

    def objective(phase):
        return fj.TimeVaryingObjective(
            lambda t, x: x[0] ** 2 + np.sin(t + phase) * np.sin(x[0]),
            lambda t, x: 2 * x + np.sin(t + phase) * np.cos(x),
        )

    objectives, ring = list(map(objective, rng.uniform(0, 1, size))), directed_ring(size)
    network = fj.distributed_online_nesterov(
        objectives, ring + ring.T, rng.normal(size=size), m=-2, sigma=2, b0=2, k1=2
    )
    arc = fj.simulate(network, 20)
    assert arc.status == "completed"
    return len(arc.t) - 1


def peak_mebibytes():
    if sys.platform == "win32":
        return float("nan")
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2 ** (20 if sys.platform == "darwin" else 10)


def measure(case, size):
    case(3)  # Imports and caches would count against the small network.
    start = time.perf_counter()
    count = case(size)
    return count, time.perf_counter() - start, peak_mebibytes()


def karate():
    """Ridge regression with ten seeded rows for each member, at three choices of gain."""
    import networkx as nx

    rng = np.random.default_rng(0)
    truth, objectives = rng.normal(size=3), []
    for A in rng.normal(size=(34, 10, 3)):
        H, c = A.T @ A / 10 + np.eye(3), A.T @ (A @ truth + rng.normal(size=10)) / 10
        value, gradient = lambda x, H=H, c=c: x @ H @ x / 2 - c @ x, lambda x, H=H, c=c: H @ x - c
        objectives.append(fj.Objective(value, gradient, mu=np.linalg.eigvalsh(H)[0]))
    problem = objectives, nx.karate_club_graph(), np.zeros((34, 3))
    design = fj.ifp_design(*problem)
    print("| gains | alpha | beta | time scale | broadcasts | error |")
    print("| --- | --- | --- | --- | --- | --- |")
    choices = {"default": design, "`tuned()`": design.tuned(), "`tuned(25)`": design.tuned(25)}
    for name, gains in choices.items():
        arc = fj.simulate(fj.ifp_network(*problem, alpha=gains.alpha, beta=gains.beta), 200)
        errors = np.linalg.norm(arc.sample([200])["x"].reshape(34, 3) - design.minimizer, axis=1)
        error = errors.max() / np.linalg.norm(design.minimizer)
        figures = f"{gains.alpha:.3g} | {gains.beta:.3g} | {gains.time_scale:.3g}"
        print(f"| {name} | {figures} | {len(arc.events['trigger'])} | {error:.2g} |", flush=True)


def main():
    print("| network | agents | work | seconds | ms each | peak MiB |")
    print("| --- | --- | --- | --- | --- | --- |")
    each = []
    for title, case, size, unit in [
        ("ifp_network, T = 2", passive_ring, 100, "broadcasts"),
        ("ifp_network, T = 2", passive_ring, 10_000, "broadcasts"),
        ("distributed_online_nesterov, T = 20", online_ring, 1000, "steps"),
    ]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            count, seconds, peak = pool.submit(measure, case, size).result()
        each.append(1e3 * seconds / count)
        figures = f"{seconds:.1f} | {each[-1]:.2f} | {peak:.0f}"
        print(f"| {title} | {size:,} | {count:,} {unit} | {figures} |")
    print(f"\nA broadcast costs {each[1] / each[0]:.2f} times as much at 10,000 agents as at 100.")
    print(compare_islands(100))


if __name__ == "__main__":
    karate() if sys.argv[1:] == ["karate"] else main()
