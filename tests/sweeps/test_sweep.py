import os
import subprocess
import sys
import threading

import control as ct
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import flowjump as fj

GRID = {"a": [1, 2, 3], "b": (10, 20)}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        # Every death of a worker costs the start of another.
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(params=["here", "joblib", "dask"])
def where(request):
    if request.param == "dask":
        return {"client": request.getfixturevalue("client")}
    return {"workers": 1 if request.param == "here" else 2}


def test_rows_follow_the_grid(where):
    table = fj.sweep(lambda a, b: {"product": a * b}, GRID, **where)
    assert list(table.columns) == ["a", "b", "product", "error"]
    assert table[["a", "b", "product"]].to_numpy().tolist() == [
        [a, b, a * b] for a in (1, 2, 3) for b in (10, 20)
    ]
    assert table["error"].isna().all()


def test_diagrams_with_lambdas_travel_and_arcs_come_back(where):
    flow = fj.Flow(lambda t, x, u, params: -params["k"] * x**2, x0=1, params={"k": 0})
    diagram = fj.Diagram({"x": flow})
    table = fj.sweep(
        lambda k: {"arc": fj.simulate(diagram, 1, params={"k": k})}, {"k": [1, 3]}, **where
    )
    assert [arc.sample([1])["x"].item() for arc in table["arc"]] == pytest.approx([1 / 2, 1 / 4])


def test_seeded_results_do_not_depend_on_the_workers(where):
    table = fj.sweep(lambda trial, rng: {"x": rng.normal()}, {"trial": range(6)}, seed=7, **where)
    streams = np.random.default_rng(7).spawn(6)
    assert table["x"].tolist() == [stream.normal() for stream in streams]


def test_a_failed_point_keeps_its_error_and_the_rest_survive(where):
    with pytest.warns(UserWarning, match="1 of 3 points failed.*row 1: ZeroDivisionError"):
        table = fj.sweep(lambda a: {"inverse": 1 / a}, {"a": [2, 0, 4]}, **where)
    np.testing.assert_array_equal(table["inverse"].to_numpy(), [0.5, np.nan, 0.25])
    assert table["error"].notna().tolist() == [False, True, False]


def test_changes_in_place_do_not_leak_between_points(where):
    buffer = np.zeros(1)

    def run(x0, shift):
        x0 += shift
        buffer[:] = x0
        return {"x": buffer}

    table = fj.sweep(run, {"x0": [np.ones(1)], "shift": [1, 2]}, **where)
    assert np.concatenate(table["x"].tolist()).tolist() == [2, 3]


def test_a_point_that_ends_its_worker_fails_alone():
    def run(a):
        return os._exit(1) if a == 2 else {"b": a}

    with pytest.warns(UserWarning, match="1 of 5 points failed.*row 2: the worker process died"):
        table = fj.sweep(run, {"a": range(5)}, workers=2)
    assert table["b"].dropna().tolist() == [0, 1, 3, 4]


def test_a_point_that_ends_its_dask_worker_fails_alone(client):
    def run(a):
        return os._exit(1) if a == 0 else {"b": a}

    with pytest.warns(UserWarning, match="1 of 6 points failed.*row 0: the worker process died"):
        table = fj.sweep(run, {"a": range(6)}, client=client)
    assert table["b"].dropna().tolist() == [1, 2, 3, 4, 5]


@pytest.mark.filterwarnings("error::UserWarning")
def test_workers_that_draw_from_copies_of_one_generator_are_reported():
    rng = np.random.default_rng(0)
    fj.sweep(lambda a: {"name": str(rng)}, {"a": [1, 2]}, workers=2)
    with pytest.warns(UserWarning, match="generator that it has captured"):
        fj.sweep(lambda a: {"x": rng.normal()}, {"a": [1, 2]}, workers=2)


def test_what_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to a worker"):
        fj.sweep(lambda a: {"locked": lock.locked()}, {"a": [1, 2]}, workers=2)


def test_names_that_clash_hide_nothing():
    table = fj.sweep(lambda a: {"a": a, "error": a / 2}, {"a": [1, 2]})
    assert list(table.columns) == ["a", "error", "sweep_error"]
    assert table["error"].tolist() == [0.5, 1]
    with pytest.warns(UserWarning, match="'a' would hide the parameter"):
        fj.sweep(lambda a: {"a": a + 1}, {"a": [1]})
    with pytest.warns(UserWarning, match="must return a dict"):
        fj.sweep(lambda a: a, {"a": [1]})


def test_an_empty_axis_gives_an_empty_table():
    assert fj.sweep(lambda a, b: {}, {"a": [], "b": [1]}).shape == (0, 3)


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"a": 1}, {}, r"grid\['a'\] must be a list"),
        ({"a": "RK45"}, {}, r"grid\['a'\] must be a list"),
        ([1, 2], {}, "must map names to lists"),
        ({"b": [1]}, {}, r"must take the keywords \['b'\]"),
        ({"a": [1]}, {"seed": 1}, "rng"),
        ({"a": [1]}, {"workers": 0}, "workers must be"),
        ({"a": [1]}, {"workers": 2, "client": object()}, "its own workers"),
    ],
)
def test_mistakes_are_reported_before_anything_runs(grid, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fj.sweep(lambda a: pytest.fail("ran"), grid, **options)


def test_progress_is_shown_on_request_and_silent_in_logs(capsys):
    fj.sweep(lambda a, b: {}, GRID)
    assert capsys.readouterr() == ("", "")
    fj.sweep(lambda a, b: {}, GRID, progress=True)
    assert "6/6" in capsys.readouterr().err


KILLED = """
import os, sys
import flowjump as fj

def run(f, a):
    if a == int(sys.argv[2]):
        os._exit(9)
    print(a, flush=True)
    return {"y": f(a)}

table = fj.sweep(run, {"f": [lambda x: x * x], "a": range(5)}, store=sys.argv[1])
assert table["y"].tolist() == [0, 1, 4, 9, 16]
"""


def test_a_killed_sweep_resumes_where_it_was(tmp_path):
    def start(fatal):
        command = [sys.executable, "-c", KILLED, str(tmp_path / "store"), str(fatal)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        return done.returncode, done.stdout.split()

    assert start(fatal=3) == (9, ["0", "1", "2"])
    assert start(fatal=-1) == (0, ["3", "4"])


def test_a_store_cut_off_anywhere_gives_the_same_table(tmp_path):
    store, calls = tmp_path / "store.jsonl", []

    def run(a):
        calls.append(a)
        return {"y": a / 3}

    whole = fj.sweep(run, {"a": [1, 2]}, store=store)
    content = store.read_bytes()
    for length in range(len(content) + 1):
        store.write_bytes(content[:length])
        calls.clear()
        pd.testing.assert_frame_equal(fj.sweep(run, {"a": [1, 2]}, store=store), whole)
        assert len(calls) == 2 - max(content[:length].count(b"\n") - 1, 0)
        assert store.read_bytes() == content


def test_results_come_back_from_a_store_unchanged(tmp_path, where):
    results = {
        "matrix": np.arange(6, dtype=np.int32).reshape(2, 3),
        "poles": np.array([1j, np.inf]),
        "nested": {1: (np.float64(0.1), [None, "text", np.True_])},
    }
    fj.sweep(lambda a: results, {"a": [1]}, store=tmp_path, **where)
    with pytest.warns(UserWarning, match="different code"):
        row = fj.sweep(lambda a: 1 / 0, {"a": [1]}, store=tmp_path, **where).iloc[0]
    np.testing.assert_array_equal(row["matrix"], results["matrix"], strict=True)
    np.testing.assert_array_equal(row["poles"], results["poles"], strict=True)
    assert row["nested"] == results["nested"]


def scaled(k):
    return lambda x: k * x


@pytest.mark.parametrize(
    "make",
    [
        float,
        scaled,
        nx.path_graph,
        lambda k: ct.tf(1, [1, k, 1]),
        lambda k: ct.c2d(ct.ss(-1, 1, 1, 0), k),
        lambda k: ct.tf(1, [1, 1], name=f"plant {k}"),
        lambda k: ct.nlsys(lambda t, x, u, p: u, inputs=1, states=1) * ct.ss(-k, 1, 1, 0),
        lambda k: fj.Diagram({"plant": ct.tf(1, [1, k])}),
        lambda k: f"sys[{k}]",
        lambda k: np.r_[np.zeros(2000), k, np.zeros(2000)],
        lambda k: {"x", k},
        lambda k: [np.sin, np.cos][k - 2],
        lambda k: [lambda x: x + 1, lambda x: x - 1][k - 2],
    ],
)
def test_a_store_tells_its_own_grid_from_another(tmp_path, make):
    fj.sweep(lambda a: {"y": 1}, {"a": [make(2)]}, store=tmp_path)
    with pytest.warns(UserWarning, match="different code"):
        assert fj.sweep(lambda a: {"y": 2}, {"a": [make(2)]}, store=tmp_path)["y"][0] == 1
    with pytest.raises(ValueError, match=r"another grid: it has other values of \['a'\]"):
        fj.sweep(lambda a: {}, {"a": [make(3)]}, store=tmp_path)


def test_a_graph_that_was_looked_at_is_the_same_graph(tmp_path):
    graph = nx.path_graph(3)
    fj.sweep(lambda a: {"y": 1}, {"a": [graph]}, store=tmp_path)
    assert len(graph.edges) == 2
    with pytest.warns(UserWarning, match="different code"):
        assert fj.sweep(lambda a: {"y": 2}, {"a": [graph]}, store=tmp_path)["y"][0] == 1


def test_other_seeds_and_foreign_or_damaged_files_are_refused_and_left_alone(tmp_path):
    store = tmp_path / "store"
    fj.sweep(lambda a, rng: {}, {"a": [1]}, store=store, seed=1)
    with pytest.raises(ValueError, match="its seed is 1, not 2"):
        fj.sweep(lambda a, rng: {}, {"a": [1]}, store=store, seed=2)
    store.write_bytes(store.read_bytes().replace(b'"row"', b"#"))
    with pytest.raises(ValueError, match=r"line 2 .* is damaged"):
        fj.sweep(lambda a, rng: {}, {"a": [1]}, store=store, seed=1)
    store.write_text("notes")
    with pytest.raises(ValueError, match="not a sweep's store"):
        fj.sweep(lambda a: {}, {"a": [1]}, store=store)
    assert store.read_text() == "notes"


def test_a_result_that_cannot_be_stored_is_named(tmp_path):
    with pytest.raises(TypeError, match="'graph' cannot be stored: it holds a Graph"):
        fj.sweep(lambda a: {"graph": nx.Graph()}, {"a": [1]}, store=tmp_path)


def test_failed_points_run_again_and_rows_of_other_code_are_counted_each_time(tmp_path):
    with pytest.warns(UserWarning, match="failed"):
        fj.sweep(lambda a: {"y": 1 / a}, {"a": [0, 2]}, store=tmp_path)
    for _ in range(2):
        with pytest.warns(UserWarning, match="1 of the . points .* different code"):
            table = fj.sweep(lambda a: {"y": -1}, {"a": [0, 2]}, store=tmp_path)
        assert table["y"].tolist() == [-1, 0.5]


SCRIPT = """
import functools
calls = []

@functools.cache
def helper(a):
    return a + 1 if a in {"p", "q", 1} else helper(1)

class Study:
    def __call__(self, a, end=10, gain=1):
        calls.append(a)
        return {"y": sum(helper(a) * k for k in range(end))}

run = functools.partial(Study(), gain=5)
"""


def run_of(script):
    scope = {"__name__": "study"}
    exec(script, scope)
    return scope["run"]


@pytest.mark.parametrize(
    "edit", [("a + 1", "a - 1"), ("* k", "+ k"), ("end=10", "end=20"), ("gain=5", "gain=6")]
)
def test_an_edit_to_run_or_its_helpers_is_noticed(tmp_path, edit):
    fj.sweep(run_of(SCRIPT), {"a": [1]}, store=tmp_path)
    with pytest.warns(UserWarning, match="different code"):
        fj.sweep(run_of(SCRIPT.replace(*edit)), {"a": [1]}, store=tmp_path)


def test_the_same_code_in_another_process_raises_no_alarm(tmp_path):
    fj.sweep(run_of(SCRIPT), {"a": [1]}, store=tmp_path)
    resume = (
        "import sys, flowjump\nflowjump.sweep(run, {'a': [1]}, store=sys.argv[1])\nprint(calls)"
    )
    script = f"# Lines have moved.\n{SCRIPT}\n{resume}"
    command = [sys.executable, "-W", "error::UserWarning", "-c", script, str(tmp_path)]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
