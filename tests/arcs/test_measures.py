"""Step characteristics, integrals and stretches of arcs."""

import control as ct
import numpy as np
import pytest
from arc_models import TIMES, busy
from hypothesis import given
from hypothesis import strategies as st
from models import decay, final, ramp, wired
from pytest import approx
from scipy.optimize import brentq

import flowjump as fj


@pytest.fixture(scope="module")
def whole():
    return fj.simulate(busy(), 6)


@pytest.fixture(params=["run", "loaded", "kept"])
def simulate(request, tmp_path):
    def run(diagram, span, **options):
        keep = fj.simulate(diagram, span, **options).names if request.param == "kept" else None
        arc = fj.simulate(diagram, span, keep=keep, **options)
        if request.param == "loaded":
            arc.save(tmp_path / "arc.npz")
            return fj.load(tmp_path / "arc.npz")
        return arc

    return run


def step(system):
    return wired({"r": fj.Constant(1), "G": system}, "r > G")


@pytest.mark.parametrize("gain", [1, -3e-4])
def test_step_info_of_a_second_order_system_has_the_closed_forms(simulate, gain):
    zeta = 0.3
    w = np.sqrt(1 - zeta**2)

    def y(t):
        return 1 - np.exp(-zeta * t) * (np.cos(w * t) + zeta / w * np.sin(w * t))

    def reaches(level, low, high):
        return brentq(lambda t: y(t) - level, low, high)

    info = simulate(step(ct.tf(gain, [1, 2 * zeta, 1])), 70).step_info("G")
    over = np.exp(-zeta * np.pi / w)
    low, high = sorted([gain * (1 - over**2), gain * (1 + over)])
    assert info == approx(
        {
            "RiseTime": reaches(0.9, 0, 3) - reaches(0.1, 0, 3),
            "SettlingTime": reaches(1.02, 3 * np.pi / w, 4 * np.pi / w),
            "SettlingMin": low,
            "SettlingMax": high,
            "Overshoot": 100 * over,
            "Undershoot": 0,
            "Peak": abs(gain) * (1 + over),
            "PeakTime": np.pi / w,
            "SteadyStateValue": gain,
        },
        rel=1e-6,
    )


@given(st.integers(-20, 20), st.integers(3, 12), st.sampled_from([0, 0.3]))
def test_step_info_agrees_with_python_control_on_a_fine_grid(zero, damping, through):
    system = ct.tf([zero / 10, 1], [1, damping / 10, 1]) + through
    arc, times = fj.simulate(step(system), 40), np.linspace(0, 40, 20_001)
    options = {"SettlingTimeThreshold": 0.05, "RiseTimeLimits": (0.05, 0.95)}
    expected = ct.step_info(arc.sample(times)["G"][0], times, **options)
    assert arc.step_info("G", **options) == approx(expected, abs=4e-3)


def test_step_info_of_a_staircase_and_of_several_components(simulate):
    stairs = fj.Replay([0, 1, 2, 3, 4], [[0, -0.1, 1.5, 0.95, 1], [0, 2, 2, 2, 2]])
    first, second = simulate(stairs, 10).step_info("x")
    assert list(first.values()) == approx([0, 4, 0.95, 1.5, 50, 10, 1.5, 2, 1])
    assert (second["SettlingTime"], second["PeakTime"], second["Overshoot"]) == (1, 1, 0)


def test_the_peak_of_a_plateau_or_a_steady_swing_is_the_first(simulate):
    blocks = {"wave": fj.Signal(lambda t: 2 * np.sin(t)), "clipped": fj.Saturation(-1, 1)}
    arc = simulate(wired(blocks, "wave > clipped"), 20)
    assert arc.step_info("wave", final_output=1)["PeakTime"] == approx(np.pi / 2)
    assert arc.step_info("clipped", final_output=1)["PeakTime"] == approx(np.pi / 6)


def test_step_info_says_what_it_cannot_know():
    arc = fj.simulate(wired({"x": ramp(), "zero": fj.Constant(0)}), 1)
    with pytest.warns(fj.SimulationWarning, match="may be no steady state"):
        arc.step_info("x")
    short = arc.step_info("x", final_output=2)
    assert np.isnan([short["RiseTime"], short["SettlingTime"]]).all()
    assert np.isnan(arc.step_info("zero")["Overshoot"])
    with pytest.raises(ValueError, match="only the times in t_eval"):
        fj.simulate(ramp(), [0, 0.5, 1]).step_info("x")


def test_integrals_across_jumps_kinks_and_edges_have_the_closed_forms(simulate):
    saw = wired({"x": ramp(lambda t, x, u, p: 0), "tick": fj.Clock(1)}, "tick > x.reset")
    saw.add("wave", fj.Signal(lambda t: [np.sin(t), np.cos(t)]))
    arc = simulate(saw, 7)
    assert arc.integral(lambda t, x: x**2, "x") == approx(7 / 3, rel=1e-10)
    assert arc.integral(lambda t, x: x[0] > 1 / np.pi, "x") == approx(7 - 7 / np.pi, rel=1e-10)
    assert arc.integral(lambda t, w: abs(w[0]), "wave") == approx(5 - np.cos(7), rel=1e-8)
    assert arc.integral(lambda t, x: max(0, x - 0.5), "x") == approx(7 / 8, rel=1e-9)
    assert arc.integral(lambda t: t) == approx(24.5)
    gram = arc.between(0, 2 * np.pi).integral(lambda t, a, b: np.outer(a, b), "wave", "wave")
    assert gram == approx(np.pi * np.eye(2), abs=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("start", "size"), [(0, 1e-12), (0, 1e12), (1.7e9, 1)])
def test_integral_at_any_scale_and_on_a_unix_clock(start, size):
    arc = fj.simulate(decay(), (start, start + 3))
    found = arc.integral(lambda t, x: size * x**2, "x")
    assert found / size == approx((1 - np.exp(-6)) / 2, rel=1e-6)


def test_integral_names_its_mistakes():
    arc = fj.simulate(ramp(), 2)
    with pytest.raises(TypeError, match=r"must take \(t, u1\)"):
        arc.integral(lambda x: x, "x")
    with pytest.raises(ValueError, match=r"not finite at t = 1"):
        arc.integral(lambda t, x: np.nan if t > 1 else 0, "x")
    assert arc.between(1, 1).integral(lambda t, x: x, "x") == 0


def test_a_stretch_is_an_arc_with_the_jumps_at_its_ends(simulate, tmp_path):
    saw = wired({"x": ramp(lambda t, x, u, p: 0), "tick": fj.Clock(1)}, "tick > x.reset")
    cut = simulate(saw, 5).between(0.25, 4).between(0.555, 3)
    cut.save(tmp_path / "cut.npz")
    for arc in (cut, fj.load(tmp_path / "cut.npz")):
        assert repr(arc) == "<Arc completed, t = 0.555 to 3, 3 jumps>"
        assert (arc.t[0], arc.j[0], arc.j[-1]) == (0.555, 1, 4)
        assert arc["x"][0] == approx(arc.t - arc.j + 1)
        assert arc.events["tick"].t.tolist() == [1, 2, 3]
        assert arc.sample([0.555, 2.5, 3])["x"][0] == approx([0.555, 0.5, 0])
        with pytest.raises(ValueError, match=r"cannot cut at t = 4: the arc runs from 0\.555 to 3"):
            arc.between(1, 4)
        with pytest.raises(ValueError, match="a time and a later one"):
            arc.between(2, 1)
        with pytest.raises(ValueError, match="resume"):
            fj.simulate(saw, 6, resume=arc)


@given(st.integers(1, 599), st.booleans())
def test_stretches_add_up_to_the_whole(whole, hundredths, on_a_tick):
    t = hundredths / 100 + (0 if on_a_tick else 0.004)
    start, end = max(t - 0.05, 0), min(t + 0.05, 6)
    areas = [
        whole.between(*span).integral(lambda t, x, held: x @ held, "x", "hold")
        for span in [(start, t), (t, end), (start, end)]
    ]
    assert areas[0] + areas[1] == approx(areas[2], abs=1e-10)


def test_a_stretch_has_its_own_verdicts_and_only_the_last_can_be_continued():
    rises_once = fj.LyapunovMonitor(lambda t, x: 9 - x[0] + 2 * np.clip(x[0], 1, 2))
    diagram = wired({"x": ramp(), "V": rises_once}, "x > V")
    arc = fj.simulate(diagram, 4)
    verdicts = [arc.between(*span).monitors["V"].ok for span in [(0, 0.9), (1.5, 3), (2.1, 4)]]
    assert verdicts == [True, False, True]
    assert final(fj.simulate(diagram, 5, resume=arc.between(3, np.inf)), "x") == approx([5])


def test_a_stretch_of_a_run_on_a_grid_has_the_times_within_it():
    arc = fj.simulate(decay(), TIMES)
    assert arc.between(0.95, 1.25)["x"][0] == approx(np.exp(-np.array([1, 1.1, 1.2])))
    with pytest.raises(ValueError, match="none lies between"):
        arc.between(1.01, 1.02)
