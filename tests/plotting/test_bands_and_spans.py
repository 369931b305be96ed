import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import decay, first_script, ramp, wired
from reading import close_figures, dotted, legend, named  # noqa: F401

import flowjump as fj
from flowjump.systems.plotting.arcs.bands import bands

PLOTS = [fj.plot_signals, fj.plot_phase, fj.plot_events, fj.plot_gaps, fj.plot_monitor]


@pytest.fixture(scope="module")
def square():
    return fj.simulate(fj.Pulse(1, 0.3), 500)


def test_a_signal_that_switches_a_thousand_times_is_an_even_band(square):
    plot = square.plot(events=False)
    plot.axes[0].grid(False)
    plot.figure.canvas.draw()
    pixels = np.asarray(plot.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    (left, low), (right, high) = plot.axes[0].transData.transform([(20, 0.1), (480, 0.9)])
    inside = pixels[int(low) : int(high), int(left) : int(right)]
    assert np.ptp(inside, axis=(0, 1)).max() <= 1
    assert inside.min() < 230


def test_zooming_into_a_band_shows_its_jumps(square):
    (ax,) = square.plot(events=False).axes
    ax.set_xlim(100.1, 101.9)
    assert not ax.collections[0].get_paths()
    assert dotted(ax)[:, 0, 0] == pytest.approx([100.3, 101, 101.3])
    ax.set_xlim(0, 500)
    assert len(ax.collections[0].get_paths()) == 1


def test_only_the_stretch_that_chatters_is_a_band():
    # The state reaches the relay's band at t = 1, and stays in it.
    blocks = {"x": fj.Integrator(1), "relay": fj.Relay(0.002, -0.002, high=-1, low=1)}
    ax = fj.simulate(wired(blocks, "x > relay", "relay > x"), 2).plot("relay").axes[0]
    (band,) = ax.collections[0].get_paths()
    assert band.get_extents().extents == pytest.approx([1, -1, 2, 1], abs=0.02)
    t, y = named(ax, "relay").T
    assert set(y[t < 1]) == {-1}


def test_a_fine_staircase_is_no_band():
    blocks = {"x": ramp(), "hold": fj.ZeroOrderHold(), "clock": fj.Clock(0.002)}
    arc = fj.simulate(wired(blocks, "x > hold", "clock > hold.sample"), 1)
    assert not arc.plot("hold").axes[0].collections


@given(st.integers(100, 3900), st.integers(100, 3900))
def test_a_step_and_a_spike_inside_a_band_stay_sharp(step, spike):
    x, y = np.linspace(0, 400, 4000), np.arange(4000) % 2 + 3.0 * (np.arange(4000) >= step)
    y[spike] = 10
    ((upper, _),) = bands(x, y, np.arange(3999))
    edge = np.interp(x, x[upper], y[upper])
    away = (abs(x - x[step]) > 1) & (abs(x - x[spike]) > 8) & (x > 1) & (x < 399)
    assert edge[spike] == 10
    assert edge[away] == pytest.approx(np.where(x > x[step], 4, 1)[away])


@pytest.mark.parametrize("loaded", [False, True])
def test_span_shows_its_own_times_on_their_own_scale(loaded, tmp_path):
    arc = fj.simulate(decay(), 10)
    arc.save(tmp_path / "arc.npz")
    (ax,) = (fj.load(tmp_path / "arc.npz") if loaded else arc).plot(span=(5.001, 5.002)).axes
    t, y = named(ax, "x").T
    assert (t[0], t[-1]) == ax.get_xlim() == (5.001, 5.002)
    assert y == pytest.approx(np.exp(-t), rel=1e-5)
    assert ax.get_ylim() == pytest.approx(np.exp([-5.002, -5.001]), rel=1e-3)


def test_span_of_a_run_on_a_grid_has_the_points_inside_it():
    (ax,) = fj.simulate(decay(), np.arange(6)).plot(span=(1.5, 3)).axes
    assert named(ax, "x")[:, 0].tolist() == [2, 3]
    assert ax.get_xlim() == (1.5, 3)


def test_span_has_the_jumps_and_events_at_its_ends(square):
    top, strip = square.plot(span=(7, 8)).axes
    assert dotted(top)[:, 0, 0] == pytest.approx([7, 7.3, 8])
    assert np.unique(strip.lines[0].get_xdata()) == pytest.approx([7, 7.3, 8])


@pytest.mark.parametrize(("span", "limits"), [(2, (0, 2)), ((2, None), (2, 3)), ((2, 9), (2, 9))])
def test_span_may_leave_an_end_open_or_outlast_a_run(span, limits):
    arcs = [fj.simulate(decay(), 3), fj.simulate(decay(), 1)]
    assert fj.plot_signals(arcs, span=span).axes[0].get_xlim() == limits


def test_the_least_gap_is_that_of_the_span():
    arc = fj.simulate(wired({"c": fj.Schedule([1, 1.1, 3, 6])}), 7)
    assert legend(fj.plot_gaps(arc, span=(2, 7)).axes[0]) == ["c, least 1.9"]


def test_a_phase_portrait_begins_with_its_span():
    arc = fj.simulate(fj.Signal(lambda t: [t, t**2]), 5)
    points = fj.plot_phase(arc, span=(2, 3)).axes[0].lines[0].get_xydata()
    assert points[[0, -1]].tolist() == [[2, 4], [3, 9]]


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_takes_a_span_and_refuses_an_empty_one(plot):
    arc = fj.simulate(first_script(), 0.3)
    for span in [(1, 2), (0.2, 0.1), (np.nan, 1)]:
        with pytest.raises(ValueError, match=r"shows nothing of t = 0 to 0\.3"):
            plot(arc, span=span)
    with pytest.raises(TypeError, match="two times"):
        plot(arc, span=(0, 0.1, 0.2))
    assert not plt.get_fignums()
    ax = plot(arc, span=(0.1, 0.2)).axes[0]
    assert plot is fj.plot_phase or ax.get_xlim() == (0.1, 0.2)
