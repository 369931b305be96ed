"""The ways in which people write functions trace, and give what the functions themselves do."""

import enum
import math
import re
import warnings
from dataclasses import dataclass, field
from functools import cached_property, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import control
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::flowjump.SimulationWarning")

PAGE = (Path(__file__).parents[2] / "docs/compiled.md").read_text(encoding="utf-8")
X0, PERIOD, END = np.array([0.3, 1.1, -1.2345]), 0.13, 3.5


def section(title):
    return PAGE.split(f"## {title}\n")[1].split("\n## ")[0]


def rows(title):
    found = re.findall(r"^\| (.+?) \| `(.+?)` \|(?: (.+) \|)?$", section(title), re.MULTILINE)
    assert len(found) == section(title).count("\n| ") - 2
    return [pytest.param(code, says, id=style) for style, code, says in found]


def function_of(code):
    """Make a function of t and x from statements, of which the last gives the result."""
    names = {"__name__": "styles", "np": np}
    exec(re.search(r"```python\n(.*?)```", section("What traces"), re.DOTALL)[1], names)
    *statements, result = code.split("; ")
    body = "; ".join([*statements, f"return {result}"])
    exec(compile(f"def f(t, x):\n    {body}", "styles.py", "exec"), names)
    return names["f"]


def state(t):
    c, s = np.cos(2 * t), np.sin(2 * t)
    return np.array([c * X0[0] + s * X0[1], c * X0[1] - s * X0[0], X0[2] + 0.7 * t])


def fed(f, **after):
    """Return a diagram that gives `state` to a function."""
    source = fj.Flow(lambda t, x, u, params: [2 * x[1], -2 * x[0], 0.7], x0=X0)
    diagram = fj.Diagram({"source": source, "f": fj.Function(f), **after})
    diagram.connect("source", "f")
    diagram.connect("f", next(iter(after)))
    return diagram


def assert_samples_are_the_functions(f):
    diagram = fed(f, hold=fj.ZeroOrderHold(), clock=fj.Clock(PERIOD))
    diagram.connect("clock", "hold.sample")
    arc = fj.simulate(diagram, END, compile=True, rtol=1e-10, atol=1e-12)
    ticks = np.arange(PERIOD, END, PERIOD)
    expected = np.transpose([np.ravel(f(t, state(t))) for t in ticks.tolist()])
    assert arc.sample(ticks + PERIOD / 2 * (ticks < END - PERIOD) + 1e-3)["hold"] == pytest.approx(
        expected, abs=1e-7
    )


@pytest.mark.parametrize(("code", "says"), rows("What traces"))
def test_style_of_the_manual_traces(code, says):
    assert_samples_are_the_functions(function_of(code))


@pytest.mark.parametrize(("code", "says"), rows("What traces"))
def test_style_of_the_manual_traces_inside_a_flow(code, says):
    """Here its comparisons are switches. The integral must grow at the rate of the function."""
    f, times, h = function_of(code), np.linspace(0.0517, END - 0.05, 23), 1e-5
    diagram = fed(f, integral=fj.Integrator(np.zeros(np.size(f(0.0, X0.copy())))))
    arc = fj.simulate(diagram, END, compile=True, rtol=1e-10, atol=1e-12)
    rates = (arc.sample(times + h)["integral"] - arc.sample(times - h)["integral"]) / (2 * h)
    expected = np.transpose([np.ravel(f(t, state(t))) for t in times.tolist()])
    assert rates == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("code", "says"), rows("What does not"))
def test_style_that_does_not_trace_is_right_and_warns_once(code, says):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_samples_are_the_functions(function_of(code))
    (warning,) = caught
    assert warning.category is fj.SimulationWarning
    assert re.search(f"'f'.*{says}.*line 2 of styles.py", str(warning.message))


@pytest.mark.parametrize(
    "code",
    [
        "M = np.zeros((3, 3)); np.fill_diagonal(M, 2); np.ravel(M)[1] = t; M @ x",
        "y = np.zeros(3); np.add.at(y, [2, 0, 0], x); np.multiply(y, 2, out=y); np.add(y, x, y); y",
        "np.asarray(x, dtype=float)[0] = t; x",
        "B = A.copy(); B[1, 1] = t; y = np.empty_like(x); y[:] = B @ x; y + np.full(3, t)",
        "np.c_[x, A].ravel()[:3] + np.hstack([x[0], x[1:]]) + np.stack([x, x])[1]",
        "((x > 0) + (x < 0.5)) * 1.0 + np.sum(x > 0) + (x > 0) * (x < 0.5) + np.mean(x > 0)",
        "[math.remainder(t, 1.1), np.remainder(t, 1.1), math.fmod(x[0], 0.4), math.trunc(x[0])]",
        "[np.square(t), signal.square(t + 1, duty=0.3), signal.sawtooth(2 * t + 1)]",
        "[np.linalg.norm(x, 1), np.linalg.norm(x, np.inf), *np.linalg.norm(A * x, axis=1)]",
        "x if np.isscalar(t) and isinstance(t, int | float) else -x",
        "A[int(t) % 3, int(2 * t) % 3] + values[-int(t)] + {0: 1, 1: 2}.get(int(t), 7)",
        "np.interp(t, [0, 1, 2], [0, 2, 1], left=5, right=-3) + np.finfo(float).eps",
        "interpolate.interp1d(points, values, 'cubic')(x) + spline(t, 1)",
        "interpolate.interp1d(points / 4, values, bounds_error=False, fill_value=(3, 4))(x)",
        "interpolate.interp1d(points, np.c_[values, points], 'previous', axis=0)(t)",
        "interpolate.CubicSpline([0, 1, 2], [1, 2, 1], bc_type='periodic')(t)",
        "interpolate.UnivariateSpline(points, values, s=0)(x) + special.softmax(x)",
        "np.vectorize(lambda v: math.sin(v) if v > 0 else 0, otypes=[float])(x)",
        "sparse.csr_matrix(A) * x + np.sin(x[:, None] - x).sum(axis=1)",
        "import math as m; from numpy import cos; m.sin(t) + cos(x)",
    ],
)
def test_rarer_style_traces(code):
    assert_samples_are_the_functions(function_of(code))


def test_names_imported_with_a_star_trace():
    names = {"__name__": "star"}
    exec("from numpy import *\nf = lambda t, x: array([sin(t), sum(x), max(x), dot(x, x)])", names)
    assert_samples_are_the_functions(names["f"])


def test_helper_in_another_module_traces(tmp_path, monkeypatch):
    (tmp_path / "drag.py").write_text("import math\nK = 2\nforce = lambda v: K * math.sin(v)\n")
    monkeypatch.syspath_prepend(tmp_path)
    import drag

    assert_samples_are_the_functions(lambda t, x: drag.force(x[0]) + drag.K)


def test_lambdified_and_jitted_functions_trace():
    import numba
    import sympy

    a, b, c = symbols = sympy.symbols("a b c")
    f = sympy.lambdify(
        [symbols], sympy.Matrix([sympy.sin(a) * b, sympy.Piecewise((1, c > 0), (a, True))])
    )
    assert_samples_are_the_functions(lambda t, x: f(x).ravel())

    jitted = numba.njit(lambda t: math.sin(t))
    arc = fj.simulate(fj.Flow(lambda t, x, u, params: jitted(t), x0=0), math.pi, compile=True)
    assert arc["x"][0, -1] == pytest.approx(2, rel=1e-5)


def doubled(f):
    return wraps(f)(lambda *given: 2 * f(*given))


class Base:
    scale = 2.0

    def rate(self, t):
        return math.sin(t)


class Plant(Base):
    def __init__(self, mass):
        self.mass = mass

    @property
    def frequency(self):
        return math.sqrt(self.mass)

    @cached_property
    def inertia(self):
        return self.mass * np.eye(3)

    @classmethod
    def scaled(cls, v):
        return cls.scale * math.cos(v)

    @doubled
    def rate(self, t):
        return super().rate(t) + Base.rate(self, t) + type(self).scale

    def __call__(self, t, x):
        return self.frequency * self.inertia @ x + self.rate(t) + Plant.scaled(x[0])


@dataclass(frozen=True, slots=True)
class Point:
    x: float
    notes: list = field(default_factory=list)

    def __add__(self, other):
        return Point(math.hypot(self.x, other.x))


class Pair(NamedTuple):
    a: float
    b: float


class Gear(enum.Enum):
    LOW, HIGH = 1, 2


def test_objects_trace():
    point, pair, gear, box = Point(2.0), Pair(1, 2), Gear.HIGH, SimpleNamespace(k=3)
    assert_samples_are_the_functions(Plant(3.0))
    assert_samples_are_the_functions(
        lambda t, x: [(point + Point(t)).x, Pair(*x[:2]).b * pair.b, box.k * (gear is Gear.HIGH)]
    )


def test_loop_over_a_graph_traces():
    graph = nx.path_graph(3)
    graph[0][1]["weight"] = 2

    def consensus(t, x):
        return [
            sum(graph[i][j].get("weight", 1) * (x[j] - x[i]) for j in graph.neighbors(i))
            / graph.degree[i]
            for i in graph
        ]

    assert_samples_are_the_functions(consensus)


def test_interconnection_of_nonlinear_systems_is_python_controls():
    def rate(t, x, u, params):
        return np.array([x[1], u[0] - params.get("g", 1) * math.sin(x[0])])

    plant = control.nlsys(
        rate, lambda t, x, u, p: x[0], states=2, inputs="u", outputs="y", params={"g": 2}
    )
    lead = control.ss(control.tf([3, 2], [1, 4]), inputs="y", outputs="v")
    limit = control.nlsys(None, lambda t, x, u, p: -np.clip(u, -0.5, 0.5), inputs="v", outputs="u")
    loop = control.interconnect([plant, lead, limit], inputs=[], outputs="y")
    tight = {"rtol": 1e-9, "atol": 1e-11}
    expected = control.input_output_response(loop, [0, 3], 0, [1, 0, 0], solve_ivp_kwargs=tight)
    arc = fj.simulate(fj.from_control(loop, [1, 0, 0]), 3, compile=True, **tight)
    assert arc["x.x"][:, -1] == pytest.approx(expected.states[:, -1], abs=1e-6)


def test_own_block_traces():
    class Neuron(fj.Block):
        def __init__(self, drive):
            self.drive = drive

        def start(self):
            return 0

        def flow(self, x):
            return float(self.drive - x[0])

        def guard(self, x):
            return x[0] > 1

        def jump(self, x):
            x[:] = 0
            return x

    assert fj.simulate(Neuron(2), 3, compile=True).events["x"].gaps == pytest.approx(
        [math.log(2)] * 3, rel=1e-5
    )


def test_functions_of_an_automaton_trace():
    heater = fj.Automaton(
        {"on": lambda t, x, u, p: np.ones_like(x), "off": lambda t, x, u, p: [-math.sqrt(p["k"])]},
        [
            ("on", "off", lambda t, x, u, p: x[0] >= 2 and t > 0),
            ("off", "on", lambda t, x, u, p: 1 - float(x[0]), lambda t, x, u, p: np.r_[x[0] / 2]),
        ],
        x0=0,
        params={"k": 4},
    )
    assert fj.simulate(heater, 4.2, compile=True).events["x"].t == pytest.approx([2, 2.5, 4])


@given(st.integers(-6, 6), st.sampled_from([round, math.trunc, math.ceil, math.floor, np.sign]))
def test_state_that_rests_on_an_edge_gets_the_value_there(halves, rounding):
    flow = fj.Flow(lambda t, x, u, params: [0, rounding(x[0])], x0=[halves / 2, 0])
    assert fj.simulate(flow, 1, compile=True)["x"][1, -1] == pytest.approx(rounding(halves / 2))


GAIN = 1.0


def test_each_run_reads_globals_and_closures_anew(monkeypatch):
    offset = np.zeros(1)
    flow = fj.Flow(lambda t, x, u, params: GAIN * factor + offset, x0=0)
    for gain, factor in [(1, 2), (3, 2), (3, 5)]:
        monkeypatch.setitem(globals(), "GAIN", gain)
        offset += 1
        assert fj.simulate(flow, 1, compile=True)["x"][:, -1] == pytest.approx(
            gain * factor + offset
        )


def test_arcs_stay_right_when_the_script_moves_on():
    arcs = []
    for gain in (1, 2, 3):
        diagram = fed(lambda t, x: gain * x[2] if t > 1 else gain, last=fj.Gain(1))  # noqa: B023
        arcs.append(fj.simulate(diagram, 2, compile=True))
    found = [arc.sample([0.5, 1.5])["f"][0] for arc in arcs]
    assert found == pytest.approx(np.outer([1, 2, 3], [1, state(1.5)[2]]))
