"""A function that is random or keeps a state gives the right result, with one warning."""

import re
import warnings

import numpy as np
import pytest

import flowjump as fj

IMPORTS = """
import bisect, collections, itertools, queue, random, time, types
from functools import lru_cache, singledispatch
from typing import NamedTuple
import numpy as np
np.random.seed(1)
random.seed(1)
"""
TICKS = np.arange(0, 3, 0.1)

# Most of these give the same on their first calls, so comparing results would not find them out.
IMPURE = {
    "generator": "rng = np.random.default_rng(1)\ndef f(t): return rng.normal()  # here",
    "bound method": "draw = np.random.default_rng(1).normal\ndef f(t): return draw()  # here",
    "rare draw": "def f(t): return np.random.rand() < 0.1  # here",
    "late draw": "def f(t): return random.random() if 1 < t < 2 else 0  # here",
    "clock": "def f(t): return time.time() < 0  # here",
    "iterator": "count = itertools.count().__next__\ndef f(t): return count() // 7  # here",
    "global": "n = 0\ndef f(t):\n global n\n n += 1  # here\n return n // 7",
    "nonlocal": (
        "def make(n):\n def f(t):\n  nonlocal n\n  n += 1  # here\n  return n // 7\n return f\n"
        "f = make(0)"
    ),
    "late counter": "n = [0]\ndef f(t):\n if t > 1: n[0] += 1  # here\n return n[0]",
    "default": "def f(t, log=[]):\n log.append(t)  # here\n return len(log) // 7",
    "array": "n = np.zeros(1)\ndef f(t):\n np.asarray(n)[0] += 1  # here\n return n[0] // 7",
    "out": "n = np.zeros(1)\ndef f(t): return np.add(n, 1, out=n)[0] // 7  # here",
    "attribute": "p = types.SimpleNamespace(n=0)\ndef f(t):\n p.n += 1  # here\n return p.n // 7",
    "function": "def f(t):\n f.n = getattr(f, 'n', 0) + 1  # here\n return f.n // 7",
    "class": "class C: n = 0\ndef f(t):\n C.n += 1  # here\n return C.n // 7",
    "own class": (
        "class C:\n n = 0\n def f(self, t):\n  self.__class__.n += 1  # here\n  return C.n // 7\n"
        "f = C().f"
    ),
    "constructor": (
        "class C:\n def __init__(self): self.v = random.random() < 0.1  # here\n"
        "def f(t): return C().v"
    ),
    "named tuple": (
        "class C(NamedTuple):\n p: float\n def f(c, t): return random.random() < c.p  # here\n"
        "f = C(0.1).f"
    ),
    "caught": (
        "def f(t):\n try: return random.random() < 0.1\n except Exception: return 0  # here"
    ),
    "cache": "@lru_cache\ndef g(k): return random.random()  # here\ndef f(t): return g(int(t))",
    "dispatch": "@singledispatch\ndef g(t): return random.random()\ndef f(t): return g(t)  # here",
    "defaultdict": "d = collections.defaultdict(random.random)\ndef f(t): return d[int(t)]  # here",
    "deque": "d = collections.deque([0] * 4, 4)\ndef f(t): return d.append(t) or d[0]  # here",
    "insort": "d = []\ndef f(t): return bisect.insort(d, 1) or len(d) // 7  # here",
    "library": "q = queue.Queue()\ndef f(t): return q.put(1) or q.qsize() // 7  # here",
}  # fmt: skip


def defined(source):
    names = {"__name__": "impure"}
    exec(IMPORTS, names)
    exec(compile(source, "impure.py", "exec"), names)
    return names["f"]


def compiled(diagram, span):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        arc = fj.simulate(diagram, span, compile=True)
    assert all(warning.category is fj.SimulationWarning for warning in caught)
    return arc, [str(warning.message) for warning in caught]


def reset_by_clock(rate, reset, period, **options):
    plant = fj.Flow(rate, x0=0, reset=reset, **options)
    diagram = fj.Diagram({"clock": fj.Clock(period), "plant": plant})
    diagram.connect("clock", "plant.reset")
    return diagram


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("source", IMPURE.values(), ids=IMPURE)
def test_impure_reset_is_called_once_for_each_event(source):
    f = defined(source)
    expected = np.cumsum([f(t) for t in TICKS.tolist()])
    f = defined(source)
    diagram = reset_by_clock(lambda t, x, u, p: 0, lambda t, x, u, p: x + f(t), 0.1)
    arc, (message,) = compiled(diagram, 2.95)
    assert arc.sample(TICKS + 0.04)["plant"][0] == pytest.approx(expected)
    line = source.partition("# here")[0].count("\n") + 1
    assert re.search(f"'plant' cannot be compiled: it .* \\(line {line} of impure.py\\)", message)


def test_generator_in_params_draws_as_in_a_default_run():
    diagram = reset_by_clock(
        lambda t, x, u, params: -x,
        lambda t, x, u, params: x + params["rng"].normal(),
        0.1,
        params={"rng": np.random.default_rng(3)},
    )
    arc, (message,) = compiled(diagram, 2.95)
    expected = np.random.default_rng(3).normal(size=TICKS.size) @ np.exp(TICKS - 2.95)
    assert arc["plant"][0, -1] == pytest.approx(expected, rel=1e-5)
    assert "Generator" in message


def test_rate_follows_what_a_reset_writes_to_params():
    def reverse(t, x, u, params):
        params["speed"] *= -1
        return x

    diagram = reset_by_clock(lambda t, x, u, p: p["speed"], reverse, 1, params={"speed": -1.0})
    arc, (_,) = compiled(diagram, 39.5)
    assert arc.sample(np.arange(40))["plant"][0] == pytest.approx(np.arange(40) % 2, abs=1e-9)


def test_guard_follows_what_another_block_changes():
    level = np.ones(1)

    def raise_level(t, x, u, params):
        level[0] += 1
        return 0

    diagram = fj.Diagram(
        {
            "ramp": fj.Flow(lambda t, x, u, params: 1, x0=0, reset=raise_level),
            "full": fj.Crossing(lambda t, u: u - level, direction=1),
        }
    )
    diagram.connect("ramp", "full")
    diagram.connect("full", "ramp.reset")
    arc, messages = compiled(diagram, 40)
    assert arc.events["full"].t == pytest.approx(np.cumsum(np.arange(1, 9)))
    assert len(messages) == 2
    assert any(re.search("'full'.*changes during the run", message) for message in messages)


def test_log_of_one_block_leaves_the_others_compiled():
    """Only a compiled rate comes to rest on its switch."""
    log = []
    diagram = reset_by_clock(lambda t, x, u, p: 0, lambda t, x, u, p: log.append(t) or x, 1)
    diagram.add("mass", fj.Flow(lambda t, x, u, p: [x[1], -x[0] - 0.3 * np.sign(x[1])], x0=[2, 0]))
    arc, (_,) = compiled(diagram, 11.5)
    assert log == list(range(12))
    assert arc["mass"][:, -1] == pytest.approx([-0.2, 0], abs=1e-5)


@pytest.mark.parametrize(
    "late",
    [lambda t: [1, 2][int(t)], lambda t: np.eye(2)[int(t > 0.5), int(t)], lambda t: np.log(2 - t)],
)
def test_error_late_in_a_run_is_raised(late):
    diagram = reset_by_clock(lambda t, x, u, p: 0, lambda t, x, u, p: late(t), 0.3)
    with pytest.raises(fj.SimulationError, match=r"'plant'.*2\.1"):
        fj.simulate(diagram, 3, compile=True)
