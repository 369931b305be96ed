"""Exact delays and frequency response data, against closed forms and Pade approximants."""

from math import inf, pi

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from passivity_models import least_real_part, near, random_system, seeds, sweep, wired

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::flowjump.PassivityWarning")

s, DELAY = ct.tf("s"), 1.5e-4


def with_delay(forward, back, time):
    """``forward / (1 + forward back exp(-s time))``."""
    blocks = {"sum": fj.Sum(u=1, back=-1), "forward": forward, "back": back, "late": fj.Delay(time)}
    loop = fj.Diagram(blocks, inputs={"u": "sum.u"}, outputs={"y": "forward.y"})
    for wire in ("sum", "forward"), ("forward.y", "late"), ("late", "back"), ("back.y", "sum.back"):
        loop.connect(*wire)
    return loop


def converter(K=8):
    return with_delay(1 / (3e-3 * s + 0.1), fj.Gain(K), DELAY)


def plus_delayed(direct, *paths):
    """``direct + sum(system exp(-s time))``."""
    blocks = {"sum": fj.Sum(**{f"in{k}": 1 for k in range(len(paths) + 1)})}
    blocks["path0"] = wired(direct + 0 * s)
    blocks |= {f"path{k}": wired(fj.Delay(t), G + 0 * s) for k, (G, t) in enumerate(paths, 1)}
    loop = fj.Diagram({"u": fj.Gain(1), **blocks}, inputs={"u": "u"}, outputs={"y": "sum"})
    for k in range(len(paths) + 1):
        loop.connect("u", f"path{k}")
        loop.connect(f"path{k}", f"sum.in{k}")
    return loop


def admittance(w):
    return 1 / (3e-3j * w + 0.1 + 8 * np.exp(-1j * w * DELAY))


FIRST_BAND = np.array([np.arccos(-0.1 / 8), 2 * pi - np.arccos(-0.1 / 8)]) / DELAY


def test_admittance_of_a_converter():
    report = fj.passivity_report(converter())
    assert (report.ifp, report.ofp) == (near(-0.00322553, rel=1e-6), near(0.1 - 8))
    assert (report.passive, report.certainty) == (False, "evidence")
    assert report.violations[0] == near(FIRST_BAND)
    assert report.violations[9] == near(FIRST_BAND + 18 * pi / DELAY)
    assert report.violations[-1][1] == inf
    assert report.curve("ifp", [1e3, 2e4]) == near(admittance(np.array([1e3, 2e4])).real)
    plot = report.plot()
    shaded = (
        plot.axes[1].patches[0].get_window_extent().transformed(plot.axes[1].transData.inverted())
    )
    assert (shaded.x0, shaded.x1) == near(FIRST_BAND)
    plt.close("all")


def test_converter_is_passive_below_its_first_band_or_with_a_low_gain():
    assert fj.is_passive(converter(), band=(0, 1e4))
    assert fj.passivity_report(converter(), band=(10, 3e4)).violations == [
        near((FIRST_BAND[0], 3e4))
    ]
    assert fj.is_passive(converter(0.05))
    assert fj.is_passive(converter(0.05), -1e-7, 0.05)
    assert not fj.is_passive(converter(0.05), -1e-7, 0.06)


@pytest.mark.parametrize("share", [0.9999, 1.0001])
def test_index_ends_at_the_delay_margin(share):
    # x' = -x(t - time) is stable up to a time of pi / 2.
    assert (fj.ifp_index(with_delay(1 / s, fj.Gain(1), share * pi / 2)) > -inf) == (share < 1)


@pytest.mark.parametrize(
    ("system", "ifp", "ofp"),
    [
        (fj.Delay(1), -1, -inf),
        (plus_delayed(2, (1, 1)), 1, 1 / 3),
        (plus_delayed(1, (2, 1)), -1, -inf),
        (plus_delayed(0, (1 / s, 0.3)), -0.3, -inf),
        (plus_delayed(0, (1 / s**2, 0.3)), -inf, -inf),
        (plus_delayed(1, (-1 / s, 0.3)), -inf, -inf),  # its real part is positive
        (plus_delayed(0, ((s + 1) / (s + 2), 1)), -1, -inf),  # only approached
        (plus_delayed(1 / s, (-1 / s, 1)), -0.21723362821122166, -inf),  # the least of sin(w) / w
        (plus_delayed(4, (2, 1), (1, 2)), 2.5, 1 / 7),
    ],
)
def test_closed_form(system, ifp, ofp):
    assert (fj.ifp_index(system), fj.ofp_index(system)) == (near(ifp), near(ofp))


def test_lossless_line_adds_nothing():
    # 2 / (1 + exp(-s)) - 1 is tanh(s / 2), with endless poles and zeros on the axis.
    line = with_delay(fj.Gain(2), fj.Gain(0.5), 1)
    assert fj.ifp_index(line) == near(1)
    assert fj.ifp_index(with_delay(fj.Gain(2), fj.Gain(0.51), 1)) == -inf


def test_resonance_many_turns_of_the_phase_away_is_found():
    resonance = 200 * s / (s**2 + 100 * s + 1e10)
    w = np.linspace(1e5 - 10, 1e5 + 10, 400_001)
    lowest = 1 + (resonance(1j * w) * np.exp(-1j * w)).real.min()
    assert fj.ifp_index(plus_delayed(1, (resonance, 1))) == near(lowest)


def test_resonant_controller_is_active_just_above_its_frequency():
    loop = with_delay(1 / (3e-3 * s + 0.1), 8 + 2000 * s / (s**2 + 314**2), DELAY)
    report = fj.passivity_report(loop)
    assert report.ofp == -inf < report.ifp
    assert report.violations[0][0] == near(314)


def test_undamped_resonance_behind_a_delay_has_no_index():
    report = fj.passivity_report(plus_delayed(1, (s / (s**2 + 1), 0.3)))
    assert report.reason["ifp"] == "its curve falls without bound towards 1 rad/s"


@settings(max_examples=3)
@given(seeds)
def test_index_is_the_least_of_a_sweep_if_a_long_pade_form_has_one(seed):
    plant, random = random_system(seed, states=3, channels=2), np.random.default_rng(seed)
    back = ct.ss(-2 * np.eye(2), np.eye(2), random.normal(size=(2, 2)), 0)
    pade = ct.append(*[ct.ss(ct.tf(*ct.pade(0.3, 10)))] * 2)
    rational, exact = ct.feedback(plant, back * pade), with_delay(plant, back, 0.3)
    report, w = fj.passivity_report(exact), np.append(np.linspace(0, 200, 4000), 1e7)
    for name, power in ("ifp", 1), ("ofp", -1):
        index, at = getattr(report, name), min(report.frequency[name] or 0, 1e12)
        assert (index == -inf) == (getattr(fj, f"{name}_index")(rational) == -inf)
        if index > -inf:
            points = np.append(w, at)
            loop = sweep(back, points) * np.exp(-0.3j * points)[:, None, None]
            G = np.linalg.matrix_power(np.linalg.inv(sweep(plant, points)) + loop, -power)
            assert index == near(least_real_part(G))


def test_delays_with_no_common_period_give_a_warning_where_that_matters():
    with pytest.warns(fj.PassivityWarning, match="no common period"):
        assert fj.ifp_index(plus_delayed(3, (1, 1), (1, 2**0.5))) == near(1, rel=1e-2)


def test_indices_with_delays_are_no_proof_of_stability():
    outcome = fj.feedback_stability(converter(), 10)
    assert outcome.stable
    assert outcome.certainty == "evidence"


def test_data_gives_the_index_and_the_violations_in_its_band():
    w = np.geomspace(10, 3e4, 4000)
    data = ct.frd(admittance(w), w)
    report = fj.passivity_report(data, band=(10, 3e4))
    assert (report.ifp, report.ofp) == (near(-0.00322553, rel=1e-4), near(-7.9, rel=1e-4))
    assert report.violations == [pytest.approx((FIRST_BAND[0], 3e4), rel=1e-5)]
    assert report.certainty == "evidence"
    assert len(report.plot().axes[0].patches) == 1
    plt.close("all")
    assert fj.is_passive(data, band=(10, 1e4))
    assert not fj.is_passive(data, rho=1, band=(10, 1e4))
    with pytest.raises(ValueError, match="data from 10 to 30000"):
        fj.ifp_index(data, band=(1, 100))


@settings(max_examples=4)
@given(seeds)
def test_dense_data_has_the_indices_of_its_system(seed):
    system = random_system(seed, states=3, channels=2)
    system = ct.ss(system.A - np.eye(3), system.B, system.C, system.D + 8 * np.eye(2))
    data = ct.frd(system, np.linspace(0.5, 4, 500))
    for index in fj.ifp_index, fj.ofp_index, fj.relative_index:
        assert index(data, band=(1, 3)) == near(index(system, band=(1, 3)), rel=1e-4)
