"""A sweep loses nothing, and mixes up neither points nor grids nor versions of a study."""

import itertools
import os
import random
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STUDY = """
import dataclasses, functools, logging
import numpy as np
import flowjump as fj

GAIN, OFFSET, UNUSED = 2, 0.5, 1
log, loop = [], fj.Diagram({"x": fj.Flow(lambda t, x, u, p: x + OFFSET, x0=3)})

@dataclasses.dataclass
class Model:
    mass: float
    calls: int = 0

    def step(self, a):
        self.calls += 1
        return a * self.mass * self.scale

    @property
    def scale(self):
        return 10

    def plot(self):
        return "figure"

def make(weights, model):
    def run(a, *, table):
        log.append(a)
        logging.getLogger("study").debug(loop)
        return {"y": GAIN * weights[0] * model.step(a) * table["k"][0]}
    return run

run = functools.partial(make(np.array([4.0]), Model(5)), table={"k": [6]})
"""


def run_of(script):
    scope = {"__name__": __name__}
    exec(script, scope)
    return scope["run"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[4.0]", "[4.5]", "'weights' changed"),
        ("[6]", "[7]", "'table' changed"),
        ("Model(5)", "Model(6)", "'model.mass' changed"),
        ("= 2, 0.5", "= 3, 0.5", "'GAIN' changed"),
        ("0.5, 1", "0.6, 1", "'OFFSET' changed"),
        ("x0=3", "x0=4", "'loop' changed"),
        ("a * self.mass", "a / self.mass", "different code"),
        ("return 10", "return 11", "different code"),
    ],
)
def test_a_change_to_what_run_reads_is_named(tmp_path, old, new, cause):
    fj.sweep(run_of(STUDY), {"a": [1, 2]}, store=tmp_path)
    with pytest.warns(UserWarning, match=f"2 of the 2 points .*{cause}"):
        table = fj.sweep(run_of(STUDY.replace(old, new)), {"a": [1, 2]}, store=tmp_path)
    assert table["y"].tolist() == [2400, 4800]


def test_logs_counters_and_what_run_does_not_read_raise_no_alarm(tmp_path):
    run = run_of(STUDY)
    edited = run_of(STUDY.replace("0.5, 1", "0.5, 2").replace('"figure"', '"picture"'))
    for version in (run, run, edited):
        assert fj.sweep(version, {"a": [1, 2]}, store=tmp_path)["y"].tolist() == [2400, 4800]
    assert run.func.__globals__["log"] == [1, 2]


def test_a_change_to_another_module_of_the_user_is_noticed(tmp_path):
    helpers = type(os)("helpers_of_a_study")
    sweep = partial(fj.sweep, lambda a: {"y": helpers.f(a)}, {"a": [1]}, store=tmp_path)
    exec("def f(a): return a + 1", vars(helpers))
    sweep()
    exec("def f(a): return a + 2", vars(helpers))
    with pytest.warns(UserWarning, match="different code"):
        sweep()


def test_a_block_is_known_by_what_it_was_made_with(tmp_path):
    calls = []

    def resume(*blocks):
        fj.sweep(lambda block: calls.append(block) or {}, {"block": blocks}, store=tmp_path)

    trigger = fj.Dwell(fj.RelativeTrigger(0.1), 1)
    resume(trigger, fj.Channel(0.5))
    fj.Diagram({"trigger": trigger})
    resume(trigger, fj.Channel(0.5))
    resume(fj.Dwell(time=1, trigger=fj.RelativeTrigger(0.1, floor=0)), fj.Channel(0.5).replace())
    assert len(calls) == 2
    with pytest.raises(ValueError, match="another grid"):
        resume(fj.Dwell(fj.RelativeTrigger(0.2), 1), fj.Channel(0.5))


def gains_from_one_array(first):
    k, blocks = np.zeros(1), []
    for k[0] in (first, 5):
        blocks.append(fj.Gain(k))
    return blocks


@pytest.mark.parametrize("axis", [gains_from_one_array, lambda _: [fj.Noise(1)]])
def test_blocks_that_differ_in_spite_of_their_arguments_are_another_grid(tmp_path, axis):
    fj.sweep(lambda block: {}, {"block": axis(1)}, store=tmp_path)
    with pytest.raises(ValueError, match="another grid"):
        fj.sweep(lambda block: {}, {"block": axis(2)}, store=tmp_path)


def test_looking_at_a_grid_draws_nothing_from_its_generators(tmp_path):
    rng, twin = np.random.default_rng(0), np.random.default_rng(0)
    fj.Noise(1, seed=twin)
    fj.sweep(lambda block: {}, {"block": [fj.Noise(1, seed=rng)]}, store=tmp_path)
    assert rng.random() == twin.random()


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_captured_generator_is_reported_where_its_draws_may_repeat(tmp_path, make):
    rng, store = make(0), tmp_path / "store"
    sweep = partial(fj.sweep, lambda a: {"x": rng.random()}, {"a": [1, 2]}, store=store)
    assert sweep()["x"].is_unique
    store.write_text("".join(store.read_text().splitlines(keepends=True)[:-1]))
    with pytest.warns(UserWarning, match="generator that it has captured.*Pass seed="):
        sweep()


@given(st.lists(st.integers(-(2**70), 2**70) | st.sampled_from([None, 0.5]), min_size=1))
def test_whole_numbers_stay_whole_beside_gaps_and_floats(numbers):
    table = fj.sweep(lambda k, n: {"y": numbers[k]}, {"k": range(len(numbers)), "n": [2**60 + 1]})
    for number, found in zip(numbers, table["y"].tolist(), strict=True):
        assert number is None or found == number


def test_results_that_run_fills_anew_are_kept_as_they_were():
    @dataclass
    class Summary:
        a: int = 0

    items, summary = [], Summary()

    def run(a):
        items[:], summary.a = [a], a
        return {"items": items, "nested": {"items": items}, "summary": summary}

    table = fj.sweep(run, {"a": [1, 2]})
    assert table["items"].tolist() == [[1], [2]]
    assert table["nested"].tolist() == [{"items": [1]}, {"items": [2]}]
    assert table["summary"].tolist() == [Summary(1), Summary(2)]


def test_a_value_that_run_uses_as_a_key_keeps_its_identity():
    class Agent:
        pass

    agents = [Agent(), Agent()]
    weights = dict(zip(agents, [2, 3], strict=True))
    table = fj.sweep(lambda agent: {"w": weights.get(agent, 1), "agent": agent}, {"agent": agents})
    assert table["w"].tolist() == [2, 3]


def test_a_parameter_may_be_handed_back():
    table = fj.sweep(lambda a: {"a": a}, {"a": [float("nan"), [[1], [2, 3]], fj.Gain(2)]})
    assert table["error"].isna().all()


def test_a_relative_store_stays_where_it_was_when_run_moves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    fj.sweep(lambda a: os.chdir(tmp_path / "elsewhere") or {}, {"a": [1, 2]}, store="store")
    assert len((tmp_path / "store").read_text().splitlines()) == 3
    assert not os.listdir(tmp_path / "elsewhere")


@pytest.mark.parametrize(
    "grid",
    [
        dict.fromkeys("abc", range(1000)),
        {"a": range(10**9)},
        {"a": range(10**30)},
        {"a": itertools.repeat(0)},
    ],
)
def test_a_grid_beyond_the_limit_is_refused(grid):
    with pytest.raises(ValueError, match="the limit is 10,000,000 points"):
        fj.sweep(lambda **point: pytest.fail("ran"), grid)
