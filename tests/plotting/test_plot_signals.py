import io
from itertools import pairwise

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgba
from models import ball, bouncing, decay, first_script, ramp, wired
from reading import close_figures, dotted, legend, named  # noqa: F401

import flowjump as fj
from flowjump.systems.plotting.arcs import lines


def sawtooth(period=1.0):
    blocks = {"saw": ramp(lambda t, x, u, p: 0), "clock": fj.Clock(period, offset=period)}
    return wired(blocks, "clock > saw.reset")


def test_default_plot_has_the_outermost_signals_and_the_events():
    arc = fj.simulate(first_script(), 10)
    plot = arc.plot()
    assert [ax.get_ylabel() for ax in plot.axes[:-1]] == ["plant", "hold", "gain", "V"]
    assert np.array_equal(np.unique(plot.axes[-1].lines[0].get_xdata()), arc.events["trigger"].t)
    assert plot.axes[0].figure is plot.figure


def test_a_jump_breaks_the_line_and_is_dotted():
    ax = fj.simulate(sawtooth(), 2.5).plot().axes[0]
    rises = np.diff(named(ax, "saw")[:, 1])
    assert np.isnan(rises).sum() == 4
    assert np.nanmin(rises) > 0
    assert dotted(ax) == pytest.approx(np.array([[[1, 1], [1, 0]], [[2, 1], [2, 0]]]))


def test_a_component_that_a_jump_leaves_alone_is_unbroken():
    arc = fj.simulate(bouncing(ball(0.8), fj.Crossing(lambda t, u: u[0], -1)), 3)
    ax = arc.plot().axes[0]
    assert np.isfinite(named(ax, "ball[0]")).all()
    assert len(dotted(ax)) == 2


def test_a_slide_is_drawn_as_the_value_that_holds_it_and_the_state_does_not_jump():
    blocks = {"x": fj.Integrator(1), "relay": fj.Relay(0, 0, -1, 1, sliding=True)}
    blocks |= {"d": fj.Signal(lambda t: np.sin(3 * t) / 2), "sum": fj.Sum(a=1, b=1)}
    arc = fj.simulate(wired(blocks, "x > relay", "relay > sum.a", "d > sum.b", "sum > x"), 4)
    state, relay = arc.plot("x", "relay", events=False).axes
    t, y = named(relay, "relay").T
    fine = np.linspace(1.5, 4, 1000)
    drawn = np.interp(fine, t[np.isfinite(t)], y[np.isfinite(t)])
    assert drawn == pytest.approx(-np.sin(3 * fine) / 2, abs=2e-3)
    assert (len(state.lines), len(dotted(relay))) == (1, 1)


def test_a_curve_is_smooth_where_the_arc_sees_only_its_zeros():
    arc = fj.simulate(fj.Signal(lambda t: np.sin(20 * np.pi * t)), 10)
    t, y = named(arc.plot().axes[0], "x").T
    fine = np.linspace(0, 10, 50_001)
    assert abs(np.interp(fine, t, y) - np.sin(20 * np.pi * fine)).max() < 0.1


@pytest.mark.parametrize("options", [{}, {"keep": "x"}, {"t_eval": np.linspace(0, 3, 7)}])
def test_loaded_and_partial_arcs_are_drawn(tmp_path, options):
    fj.simulate(decay(), 3, **options).save(tmp_path / "arc.npz")
    t, y = named(fj.load(tmp_path / "arc.npz").plot().axes[0], "x").T
    assert (t[0], t[-1]) == (0, 3)
    assert y == pytest.approx(np.exp(-t), rel=1e-6)


def test_an_arc_of_one_point_is_a_dot():
    (line,) = fj.simulate(decay(2), 0).plot().axes[0].lines
    assert line.get_xydata().tolist() == [[0, 2]]
    assert line.get_marker() == "o"


def test_a_failed_run_is_drawn_as_far_as_each_signal_goes():
    blocks = {"x": ramp(), "root": fj.Function(lambda t, u: np.sqrt(2 - u))}
    with pytest.raises(fj.SimulationError) as caught:
        fj.simulate(wired(blocks, "x > root"), 5)
    plot = caught.value.arc.plot()
    t, y = named(plot.axes[1], "root").T
    assert 1.9 < t[-1] <= 2
    assert y == pytest.approx(np.sqrt(2 - t), abs=1e-6)
    assert "failed" in plot.axes[0].get_title("right")
    plot.figure.savefig(io.BytesIO())


def test_against_j_flows_are_upright_and_jumps_step_sideways():
    ax = fj.simulate(sawtooth(), 2.5).plot(against="j").axes[0]
    assert dotted(ax) == pytest.approx(np.array([[[0, 1], [1, 0]], [[1, 1], [2, 0]]]))
    assert np.nanmax(abs(np.diff(named(ax, "saw")[:, 0]))) == 0


def test_against_both_is_the_graph_over_hybrid_time():
    (ax,) = fj.simulate(sawtooth(), 2.5).plot(against="both").axes
    t, j, y = ax.lines[0].get_data_3d()
    assert np.nanmax(abs(y - (t - j))) < 1e-12
    assert np.nanmax(j) == 2


def test_a_list_shares_a_panel_and_components_can_be_chosen():
    plot = fj.simulate(first_script(), 1).plot(["plant[1]", "hold[1]"], "gain", events=False)
    assert len(plot.axes) == 2
    assert legend(plot.axes[0]) == ["plant[1]", "hold[1]"]
    assert named(plot.axes[0], "plant[1]")[0].tolist() == [0, 20]


def test_compared_arcs_have_their_labels_and_colours():
    arcs = {f"from {x0}": fj.simulate(decay(x0), 1) for x0 in range(1, 13)}
    (ax,) = fj.plot_signals(arcs).axes
    assert legend(ax) == list(arcs)
    assert [named(ax, label)[0, 1] for label in arcs] == list(range(1, 13))
    assert len({to_rgba(line.get_color()) for line in ax.lines}) == 12


def test_plots_go_on_given_axes_with_the_given_style():
    _, ax = plt.subplots()
    first = fj.simulate(decay(1), 1).plot(ax=ax, label="one", c="red", lw=3, title="Decay")
    second = fj.simulate(decay(2), 1).plot(ax=first, label="two")
    assert second.figure is ax.figure
    assert len(plt.get_fignums()) == 1
    assert (ax.lines[0].get_color(), ax.lines[0].get_linewidth()) == ("red", 3)
    assert (legend(ax), ax.get_title()) == (["one", "two"], "Decay")


def test_ticks_on_the_signals_own_axes_leave_its_limits_alone():
    _, ax = plt.subplots()
    blocks = {"x": ramp(x0=100), "clock": fj.Clock(1)}
    fj.simulate(wired(blocks), 2).plot(ax=ax)
    assert np.unique(ax.lines[-1].get_xdata()).tolist() == [0, 1, 2]
    assert 99 < ax.get_ylim()[0] < 100


def test_states_come_first_and_what_is_left_out_is_named():
    blocks = {letter: fj.Constant(1) for letter in "abcdefghi"} | {"plant": decay()}
    plot = fj.simulate(wired(blocks), 1).plot()
    assert [ax.get_ylabel() for ax in plot.axes] == [*"abcdefg", "plant"]
    assert plot.axes[0].get_title("right") == "not shown: h, i"


@pytest.mark.parametrize("plant", ["plant", "tank"])
@pytest.mark.parametrize("nested", [False, True])
def test_the_default_plot_of_a_large_loop_has_the_plant_and_its_input(plant, nested, tmp_path):
    lag = ct.tf(1, [1, 1])
    inner = fj.Diagram({"lag": lag}, inputs={"u": "lag"}, outputs={"y": "lag"})
    chain = dict.fromkeys([*"abfijlmo", "valve"], fj.Gain(-1)) | {plant: inner if nested else lag}
    diagram = wired(chain, *map(" > ".join, pairwise([*chain, "a"])))
    fj.simulate(diagram, 1).save(tmp_path / "arc.npz")
    shown = [ax.get_ylabel() for ax in fj.load(tmp_path / "arc.npz").plot().axes]
    assert shown == [*"abfijl", "valve", plant]


def test_what_the_error_is_taken_from_is_shown_with_its_input():
    chain = dict.fromkeys([*"abfijlmo", "push"], fj.Gain(1)) | {"cart": fj.Mass(1)}
    blocks = chain | {"goal": fj.Constant(1), "error": fj.Sum()}
    wires = map(" > ".join, pairwise(["error", *chain]))
    plot = fj.simulate(wired(blocks, *wires, "goal > error.a", "cart[0] > error.b"), 1).plot()
    assert [ax.get_ylabel() for ax in plot.axes] == [*"abfi", "push", "cart", "goal", "error"]


def test_an_input_that_no_other_panel_shows_gets_its_own():
    source = fj.Flow(lambda t, x, u, p: 1, lambda t, x, u, p: -x, x0=0)
    arc = fj.simulate(wired({"law": source, "plant": fj.Integrator(0)}, "law.x > plant"), 1)
    t, u = named(arc.plot().axes[2], "plant.u").T
    assert u == pytest.approx(t)


def test_many_numbered_blocks_share_a_panel():
    (ax,) = fj.simulate(wired({f"x{k}": decay(k) for k in range(30)}), 1).plot().axes
    assert ax.get_ylabel() == "x*"
    assert [line.get_ydata()[0] for line in ax.lines] == list(range(30))


def test_a_long_line_is_thinned_but_keeps_a_spike_and_is_whole_when_zoomed():
    t = np.linspace(0, 1, 100_001)
    spiky = fj.Signal(lambda s: 7 if s == t[31_337] else s)
    (ax,) = fj.simulate(spiky, t).plot().axes
    assert len(named(ax, "x")) < 10_000
    assert named(ax, "x")[:, 1].max() == 7
    ax.set_xlim(t[500], t[600])
    assert set(t[500:601]) <= set(named(ax, "x")[:, 0])


@given(st.integers(0, 2**32 - 1))
def test_thinning_keeps_the_extremes_of_every_column(seed):
    rng = np.random.default_rng(seed)
    x, y = np.sort(rng.exponential(size=30_000)), rng.standard_cauchy(30_000)
    kept = lines.outline(x, y)
    edges = np.linspace(x[0], x[-1], lines.COLUMNS, endpoint=False)
    column = np.digitize(x, edges)
    for k in rng.choice(column, 20):
        assert y[kept][column[kept] == k].max() == y[column == k].max()
        assert y[kept][column[kept] == k].min() == y[column == k].min()


@pytest.mark.parametrize(
    ("names", "options", "error", "words"),
    [
        (["plnat"], {}, KeyError, "Did you mean 'plant'"),
        (["plant[2]"], {}, KeyError, "out of range"),
        (["trigger"], {}, KeyError, "plot_events"),
        ([0], {}, TypeError, "named by text"),
        ([[]], {}, ValueError, "empty list"),
        ([], {"against": "x"}, ValueError, "'t', 'j' or 'both'"),
        ([], {"events": "triger"}, KeyError, "Did you mean 'trigger'"),
        ([], {"ax": "left"}, TypeError, "matplotlib axes"),
        ([], {"colour": "red"}, AttributeError, "colour"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_figure(names, options, error, words):
    with pytest.raises(error, match=words):
        fj.simulate(first_script(), 0.1).plot(*names, **options)
    assert not plt.get_fignums()


def test_axes_that_do_not_fit_are_refused():
    arc, (_, axes) = fj.simulate(first_script(), 0.1), plt.subplots(2)
    with pytest.raises(ValueError, match="2 axes for 4 panels"):
        arc.plot(ax=axes)
    with pytest.raises(ValueError, match="projection='3d'"):
        arc.plot("gain", against="both", ax=axes[0])


def test_another_signal_on_the_same_axes_leaves_the_first_named():
    arc = fj.simulate(first_script(), 0.1)
    ax = arc.plot("hold[0]", ax=arc.plot("plant[0]")).axes[0]
    assert (ax.get_ylabel(), legend(ax)) == ("plant[0], hold[0]", ["plant[0]", "hold[0]"])
