import numpy as np
import pytest
from models import ball, bouncing, decay, first_script, ramp, wired
from reading import close_figures, dotted, legend, named, words  # noqa: F401

import flowjump as fj


def ticks(ax):
    """Return the times of the ticks in each row of a raster, by the row's label."""
    strokes = np.vstack([line.get_xydata() for line in ax.lines]).reshape(-1, 3, 2)
    rows = strokes[:, :2, 1].mean(axis=1).round()
    return {
        label.get_text(): strokes[rows == row, 0, 0].tolist()
        for row, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True)
    }


def schedules(*times):
    return fj.simulate(wired({"bank": fj.Bank(fj.Schedule(some) for some in times)}), 10)


def watched(block, rate=0, **more):
    blocks = {"x": block, "V": fj.LyapunovMonitor(lambda t, x: x @ x, rate=rate), **more}
    return wired(blocks, "x > V", *(f"{name} > x.reset" for name in more))


def test_phase_portrait_of_a_ball_follows_its_energy_and_jumps_at_the_floor():
    arc = fj.simulate(bouncing(ball(0.5), fj.Crossing(lambda t, u: u[0], -1)), 1.9)
    (ax,) = fj.plot_phase(arc).axes
    height, speed = ax.lines[0].get_xydata().T
    assert set((2 * height + speed**2 / 2)[np.isfinite(speed)].round(6)) == {2, 0.5}
    assert dotted(ax) == pytest.approx(np.array([[[0, -2], [0, 1]]]), abs=1e-9)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("ball[0]", "ball[1]")


def test_phase_portrait_takes_three_components_of_several_signals():
    arc = fj.simulate(first_script(), 0.1)
    (ax,) = fj.plot_phase(arc, ["plant", "gain"]).axes
    assert [row[0] for row in ax.lines[0].get_data_3d()] == [10, 20, -70]
    with pytest.raises(ValueError, match="2 or 3 components"):
        fj.plot_phase(arc, "plant", "hold")


def test_a_long_phase_portrait_loses_no_point():
    t = np.linspace(0, 1, 50_000)
    (ax,) = fj.plot_phase(fj.simulate(fj.Signal(lambda s: [s, -s]), t)).axes
    assert np.array_equal(np.unique(np.concatenate([line.get_xdata() for line in ax.lines])), t)


def test_raster_has_a_row_for_each_member_even_a_silent_one():
    (ax,) = fj.plot_events(schedules([1, 4], [2], [99])).axes
    assert ticks(ax) == {"bank/0": [1, 4], "bank/1": [2], "bank/2": []}
    assert ax.get_xlim()[1] >= 10


def test_raster_has_a_row_for_each_component_of_a_guard_and_each_arc():
    diagram = wired({"c": fj.Crossing(lambda t, u: [t - 1, t - 2])})
    arcs = {"long": fj.simulate(diagram, 3), "short": fj.simulate(diagram, 0.5)}
    assert ticks(fj.plot_events(arcs).axes[0]) == {
        "long: c[0]": pytest.approx([1]),
        "long: c[1]": pytest.approx([2]),
        "short: c": [],
    }


def test_raster_of_a_large_network_shows_every_event():
    (ax,) = fj.plot_events(schedules(*([k / 100] for k in range(300)))).axes
    assert ax.lines[0].get_xydata().tolist() == [[k / 100, k] for k in range(300)]
    assert len(ax.get_yticks()) <= 25


def test_gaps_are_taken_within_each_member():
    (ax,) = fj.plot_gaps(schedules([1, 4, 6], [2, 7])).axes
    assert sorted(named(ax, "bank").tolist()) == [[4, 3], [6, 2], [7, 5]]
    assert legend(ax) == ["bank, least 2"]
    assert ax.get_yscale() == "linear"
    assert ax.get_ylim()[0] <= 0


def test_gaps_of_a_block_are_between_any_two_of_its_events():
    diagram = wired({"c": fj.Crossing(lambda t, u: [(t - 1) * (t - 4), t - 2])})
    (ax,) = fj.plot_gaps(fj.simulate(diagram, 5)).axes
    assert named(ax, "c") == pytest.approx(np.array([[2, 1], [4, 2]]))


def test_gaps_that_differ_widely_are_on_a_log_scale():
    assert fj.plot_gaps(schedules([1, 1.001, 9])).axes[0].get_yscale() == "log"


@pytest.mark.parametrize("plot", [fj.plot_events, fj.plot_gaps])
def test_a_run_without_events_says_so(plot):
    assert "too few events" in words(plot(fj.simulate(decay(), 1)))


def test_monitor_is_drawn_against_its_envelope():
    (ax,) = fj.plot_monitor(fj.simulate(watched(decay(3), rate=0.5), 5)).axes
    t, V = named(ax, "V").T
    assert pytest.approx(9 * np.exp(-2 * t), rel=1e-5) == V
    t, bound = named(ax, "envelope").T
    assert bound == pytest.approx(9 * np.exp(-0.5 * t))
    assert (ax.get_yscale(), legend(ax)) == ("log", ["V", "envelope"])


def test_a_rise_at_a_jump_is_marked_where_it_lands():
    diagram = watched(decay(1, lambda t, x, u, p: 2), kick=fj.Schedule([1]))
    (ax,) = fj.plot_monitor(fj.simulate(diagram, 2)).axes
    assert named(ax, "violation").tolist() == [[1, 4]]
    assert "VIOLATED" in ax.get_title()


def test_a_rise_in_a_flow_is_shaded_while_it_lasts():
    wave = fj.Signal(lambda t: 2 + np.cos(t))
    (ax,) = fj.plot_monitor(fj.simulate(watched(wave), 8)).axes
    (shade,) = ax.collections[0].get_paths()
    assert shade.get_extents().intervalx == pytest.approx([np.pi, 2 * np.pi], abs=1e-3)
    assert named(ax, "violation") == pytest.approx(np.array([[np.pi, 1]]), abs=1e-2)


def test_the_violated_monitor_is_the_default():
    diagram = watched(decay())
    diagram.add("strict", fj.LyapunovMonitor(lambda t, x: x @ x, rate=5))
    diagram.connect("x", "strict")
    assert fj.plot_monitor(fj.simulate(diagram, 1)).axes[0].get_ylabel() == "strict"


def test_a_monitor_that_cannot_be_drawn_is_explained():
    with pytest.raises(ValueError, match="no monitor"):
        fj.plot_monitor(fj.simulate(ramp(), 1))
    with pytest.raises(ValueError, match="keep="):
        fj.plot_monitor(fj.simulate(watched(decay()), 1, keep="x"))


@pytest.mark.parametrize(
    "plot", [fj.plot_signals, fj.plot_phase, fj.plot_events, fj.plot_gaps, fj.plot_monitor]
)
def test_every_plot_takes_a_loaded_arc_and_a_title_and_refuses_a_diagram(plot, tmp_path):
    fj.simulate(first_script(), 0.1).save(tmp_path / "arc.npz")
    assert "A title" in words(plot(fj.load(tmp_path / "arc.npz"), title="A title"))
    with pytest.raises(TypeError, match="an arc from simulate"):
        plot(first_script())


def test_events_drawn_on_used_axes_get_rows_of_their_own():
    one, two = (fj.simulate(wired({"x": ramp(), "c": fj.Schedule([t])}), 3) for t in (1, 2))
    for plot in (fj.plot_events, fj.plot_signals):
        ax = plot(two, ax=plot(one, label="one"), label="two").axes[-1]
        assert ticks(ax) == {"one: c": [1], "two: c": [2]}
    with pytest.raises(ValueError, match="with a dict"):
        fj.plot_events([one, two], label="both")
