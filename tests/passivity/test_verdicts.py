"""Both indices at once, the bands of violation, other forms of a model, and doubt."""

import warnings
from math import inf, pi

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from passivity_models import CASES, dense_grid, lmi_excess, near, random_system, seeds, sweep
from scipy import signal

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::flowjump.PassivityWarning")

s = ct.tf("s")
THIRD, LEAD = CASES["third order with feedthrough"][0], (s + 2) / (s + 1)
MODES = s / (s**2 + 0.02 * s + 1) + s / (s**2 + 0.03 * s + 9)


@pytest.mark.parametrize(
    ("system", "nu", "rho", "holds"),
    [
        (LEAD, 1, 0, True),
        (LEAD, 1.001, 0, False),
        (LEAD, 0, 0.5, True),
        (LEAD, 1, 0.5, False),
        (LEAD, 2 / 3, 1 / 3, True),  # (y - u) (y - 2 u) <= 0
        (LEAD, 0.67, 1 / 3, False),
        (1 / (s - 1), -0.01, -1.02, True),
        (1 / (s - 1), -0.01, -0.9, False),
        (1 / (s - 1), -0.5, -0.5, True),  # the supply is never negative
        (1 / (s - 1), -2, 0.1, False),  # its response alone would pass
        (2, 1, 0.25, True),  # the supply is zero for this gain, and negative for any other
        (2.1, 1, 0.25, False),
        (2, 1, 0.3, False),
    ],
)
def test_both_indices_with_one_storage(system, nu, rho, holds):
    assert fj.is_passive(system, nu, rho) is holds


@settings(max_examples=6)
@given(seeds)
def test_equal_indices_hold_up_to_the_io_index(seed):
    system = random_system(seed)
    tau = fj.io_index(system)
    assert fj.is_passive(system, nu=tau - 1e-6, rho=tau - 1e-6)
    assert not fj.is_passive(system, nu=tau + 1e-6, rho=tau + 1e-6)


@pytest.mark.parametrize(
    ("system", "band", "bands"),
    [
        (LEAD, None, []),
        (1 / (s + 1) ** 2, None, [(1, inf)]),
        (1 / (s + 1) ** 2, (0.5, 3), [(1, 3)]),
        (1 / (s + 1) ** 4, None, [(np.tan(pi / 8), np.tan(3 * pi / 8))]),
        (1 / (s + 1) ** 6, None, [(np.tan(pi / 12), 1), (np.tan(5 * pi / 12), inf)]),
        (s**2 / (s + 1) ** 2, None, [(0, 1)]),
        (1 / (s**2 + 1), None, [(1, inf)]),
        (1 / s**2, None, [(0, inf)]),
        (-1 / s, None, []),
        (1 - 2e-5 * s / (s**2 + 1e-5 * s + 1), None, [(1 - 5e-6, 1 + 5e-6)]),
        (ct.tf(1, [1, 0], 0.5), None, [(pi, 2 * pi)]),
        ((1 / (s + 1) ** 2).sample(2, "tustin"), None, [(pi / 4, pi / 2)]),
        (ct.append(ct.ss(1 / s), ct.ss((s - 1) / (s + 1))), None, [(0, 1)]),
    ],
)
def test_bands_of_violation(system, band, bands):
    found = fj.passivity_report(system, band=band).violations
    assert found == [pytest.approx(each, rel=1e-9) for each in bands]


@settings(max_examples=6)
@given(seeds)
def test_violations_are_where_a_sweep_is_negative(seed):
    system = random_system(seed)
    w = dense_grid(system)
    response = sweep(system, w)
    negative = np.linalg.eigvalsh(response + response.conj().swapaxes(1, 2))[:, 0] < 0
    low, high = np.reshape(fj.passivity_report(system).violations, (-1, 2, 1)).swapaxes(0, 1)
    assert (((low <= w) & (w <= high)).any(axis=0) == negative).all()


@pytest.mark.parametrize(
    ("system", "ifp", "ofp"),
    [
        (signal.lti([1, 2], [1, 1]), 1, 0.5),
        (signal.lti([-2], [-1], 1e-20), 1e-20, 5e19),
        (signal.lti(-1, 1, 1, 1), 1, 0.5),
        (signal.dlti([2, 0], [2, -1], dt=0.1), 2 / 3, 0.5),
        (signal.dlti([], [0], 1), -1, -inf),
        (([[-1]], [[1]], [[1]], [[1]]), 1, 0.5),
        ((-2, 2, 1, 1, 2), 1, 0.5),
        # A capacitor beside a resistor, driven by a voltage: 3 s + 2.
        (([[0, 1], [-1, 0]], [0, 1], [2, 1], 0, np.diag([3, 0])), 2, 0),
        (([[0, -1], [-1, 0]], [0, 1], [2, 1], 0, np.diag([3, 0])), -inf, -inf),
    ],
)
def test_other_forms_of_a_model(system, ifp, ofp):
    assert (fj.ifp_index(system), fj.ofp_index(system)) == (near(ifp), near(ofp))


@settings(max_examples=6)
@given(seeds)
def test_descriptor_system_has_the_indices_of_its_explicit_form(seed):
    system, random = random_system(seed), np.random.default_rng(seed)
    (A, B, C, D), n, m = ct.ssdata(system), system.nstates, system.ninputs
    # The output becomes an algebraic variable, and then all are mixed and put in wild units.
    A, E = np.block([[A, np.zeros((n, m))], [C, -np.eye(m)]]), np.diag([1.0] * n + [0] * m)
    left, right = np.linalg.qr(random.normal(size=(2, n + m, n + m)))[0]
    rows, columns = 10 ** random.uniform(-4, 4, (2, n + m))
    left, right = rows[:, None] * left, right * columns
    given = left @ A @ right, left @ np.vstack([B, D]), right[n:], 0, left @ E @ right
    report = fj.passivity_report(given)
    assert (report.ifp, report.ofp) == (near(fj.ifp_index(system)), near(fj.ofp_index(system)))


def test_descriptor_system_has_a_storage():
    storage = fj.passivity_report((-np.eye(2), [1, 1], [1, 1], 0, np.diag([1, 0]))).storage()
    assert storage.level == near(1)
    assert lmi_excess(storage, nu=storage.level) <= 1e-8


def test_unfit_descriptor_system_is_refused():
    with pytest.raises(ValueError, match=r"matrix E has shape \(1, 1\)"):
        fj.ifp_index((-np.eye(2), [1, 1], [1, 1], 0, 1))
    with pytest.raises(ValueError, match="do not fix"):
        fj.ifp_index((np.diag([-1, 0]), [1, 1], [1, 1], 0, np.diag([1, 0])))


@pytest.mark.parametrize("form", [ct.tf, ct.ss, fj.from_control])
def test_model_that_rounding_has_destroyed_says_so(form):
    with pytest.warns(fj.PassivityWarning, match="destroyed"):
        report = fj.passivity_report(form(THIRD.sample(1e-6, "tustin")))
    assert (report.passive, report.certainty) == (False, "evidence")
    assert "not shown to be passive" in str(report)


def test_short_period_keeps_the_digits_that_are_left():
    with pytest.warns(fj.PassivityWarning, match="period is so short"):
        assert fj.ifp_index(ct.c2d(1 / (s + 1) ** 3, 1e-4)) == near(-0.2501, rel=2e-3)
    with pytest.warns(fj.PassivityWarning):
        assert not fj.is_passive(ct.c2d(1 / (s + 1) ** 3, 1e-5))
    assert fj.is_passive(THIRD.sample(1e-3, "tustin"))
    assert fj.ofp_index(MODES.sample(1e-2, "tustin")) == near(0.0125, rel=1e-5)


@pytest.mark.parametrize("steps", [10, 30])
def test_integrator_behind_many_steps_of_delay(steps):
    report = fj.passivity_report(ct.tf(1, [1, -1] + [0] * steps, 1))
    assert (report.ifp, report.ofp) == (near(-steps - 0.5), -inf)


def test_long_filter_keeps_its_index():
    # Fejer's kernel is never negative, and touches zero.
    taps = np.append(0.5, 1 - np.arange(1, 40) / 40)
    assert fj.ifp_index(ct.tf(taps, np.eye(40)[0], 1) + 0.1) == near(0.1)


@pytest.mark.parametrize("dt", [1e-2, 1e-3, 1e-4, 1e-5, 1e-7])
@pytest.mark.parametrize("system", [THIRD, MODES, 1 / (s + 1) ** 2])
def test_verdict_agrees_with_both_indices_and_a_proof_is_right(system, dt):
    discrete = system.sample(dt, "tustin")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        report = fj.passivity_report(discrete)
        assert report.passive == (report.ifp >= 0) == (report.ofp >= 0) == fj.is_passive(discrete)
    assert report.passive <= fj.is_passive(system)
    if report.certainty == "proof":
        assert report.ifp == near(fj.ifp_index(system), rel=1e-6)


def test_model_in_doubt_proves_no_stability():
    with pytest.warns(fj.PassivityWarning):
        assert not fj.feedback_stability(ct.c2d(1 / (s + 1) ** 3, 1e-5), 100)


def test_relative_index_of_an_extreme_gain_is_right_or_says_so():
    assert fj.relative_index(1e20 / (s + 1) ** 2) == near(1e10)
    for gain in 1e-30, 1e30, 1e40:
        with pytest.warns(fj.PassivityWarning):
            assert fj.relative_index(gain / (s + 1) ** 2) > 1
        assert fj.relative_index(gain / (s + 1)) == 1


@pytest.mark.parametrize("seed", [1, 12, 19, 82, 92])
def test_conversion_at_a_low_gain_is_right_or_says_so(seed):
    system = random_system(seed, states=3, channels=1)
    for gain in pi * np.array([1e-13, 1e-10, 1e-7]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            index = fj.ifp_index(ct.tf(gain * system))
        assert caught or index == near(gain * fj.ifp_index(system))
