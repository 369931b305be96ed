"""Models that went through a conversion, and stiff ones that only look as if they had."""

from itertools import product
from math import inf, pi

import control as ct
import numpy as np
import pytest
from passivity_models import in_coordinates, lmi_excess, near

import flowjump as fj

pytestmark = pytest.mark.filterwarnings("error::flowjump.PassivityWarning")

s = ct.tf("s")


def masses(springs, damping, mass=1.0, pushed=1):
    """A chain of masses, each damped to the ground, from forces on the last to their speeds."""
    n = len(springs)
    stretch = np.eye(n) - np.eye(n, k=-1)
    K = stretch.T * springs @ stretch
    A = np.block([[0 * K, np.eye(n)], [-K / mass, -damping / mass * np.eye(n)]])
    B = np.eye(2 * n)[:, -pushed:]
    return ct.ss(A, B / mass, B.T, 0)


def behind_a_gain(system):
    diagram = fj.Diagram({"k": fj.Gain(2), "p": system}, inputs={"u": "k"}, outputs={"y": "p"})
    diagram.connect("k", "p")
    return diagram


def assert_proven(system, ifp, ofp):
    report = fj.passivity_report(system)
    assert (report.ifp, report.ofp) == (near(ifp), near(ofp))
    assert (report.passive, report.certainty) == (ifp >= 0, "proof")


@pytest.mark.parametrize("mass", [0.5, 2, 3, 1500])
def test_one_mass_has_its_damping_as_index(mass):
    for damping, spring in product([0.1, 0.5, 1, 2], [1, 2, 5, 10]):
        assert_proven(ct.tf(masses([spring], damping, mass)), 0, damping)


@pytest.mark.parametrize("pushed", [1, 2])
@pytest.mark.parametrize("damping", [0, 0.1, 1])
def test_two_masses_have_their_damping_as_index(damping, pushed):
    for springs in product([0, 1, 5, 10], [1, 2, 3]):
        assert_proven(ct.tf(masses(springs, damping, pushed=pushed)), 0, damping)


@pytest.mark.parametrize(
    ("change", "ifp", "ofp"),
    [
        (lambda G: 3.3 * G, 0, 0.5 / 3.3),
        (lambda G: ct.feedback(G, 0.7), 0, 1.2),
        (lambda G: ct.series(G, s / (s + 1), (s + 1) / s), 0, 0.5),
        (lambda G: G.minreal(), 0, 0.5),
        (lambda G: 1 / G, 0.5, 0),
        (lambda G: G.sample(0.2, "bilinear"), 0, 0.5),
        (ct.ss, 0, 0.5),
        (behind_a_gain, 0, 0.25),
    ],
)
def test_leftovers_that_are_carried_along_do_not_count(change, ifp, ofp):
    for springs in [5], [1], [10], [1, 2], [5, 3], [2, 1]:
        assert_proven(change(ct.tf(masses(springs, 0.5, mass=2))), ifp, ofp)


@pytest.mark.parametrize("rate", [1e-4, 1e3, 1e6])
def test_conversion_in_other_units_of_time(rate):
    for springs in [5], [1, 2], [5, 3]:
        A, B, C, D = ct.ssdata(masses(springs, 0.5, mass=2))
        assert_proven(ct.tf(ct.ss(rate * A, rate * B, C, D)), 0, 0.5)


# Seed 5 has a pair of zeros at 1e-4 rad/s, which costs its transfer function half the digits.
@pytest.mark.parametrize("seed", [seed for seed in range(12) if seed != 5])
def test_lossless_system_under_feedback_in_dense_coordinates(seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 9), random.integers(1, 3)
    J, B, S = random.normal(size=(n, n)), random.normal(size=(n, m)), random.normal(size=(n, n))
    A, inverse = J - J.T - 0.7 * B @ B.T, np.linalg.inv(S)
    assert_proven(ct.tf(ct.ss(inverse @ A @ S, inverse @ B, B.T @ S, 0)), 0, 0.7)


@pytest.mark.parametrize("left", [9e-16, -9e-16, 2.0**-49, -(2.0**-49)])
def test_leftover_at_either_end_or_in_the_middle(left):
    assert_proven(ct.tf([1, left], [1, 1, 1]), 0, 1)
    assert_proven(ct.tf([left, 1], [1, 2, 1]), -0.125, -inf)
    assert_proven(ct.tf([1, 2], [left, 1, 1]), 1, 0.5)
    assert_proven(ct.tf([1, 0], [1, left, 1]), 0, 0)
    assert_proven(ct.tf([1, left], [1, 1, -left / 3]), 0, 1)


def test_converted_model_has_a_storage_and_other_indices():
    converted = ct.tf(masses([5], 0.5, mass=2))
    storage = fj.passivity_report(converted).storage("ofp")
    assert storage.level == near(0.5)
    assert lmi_excess(storage, rho=storage.level) <= 1e-8
    assert fj.relative_index(converted) == 1
    assert fj.sampling_loss(converted, 0.1, "bilinear").ofp == near(0.5)


@pytest.mark.parametrize("gain", [1, pi * 1e-9, pi * 1e9])
@pytest.mark.parametrize(("slow", "fast"), [(1e-8, 1e8), (pi * 1e-4, pi * 1e4)])
def test_honest_slow_lag_still_counts(slow, fast, gain):
    assert fj.ifp_index(gain * (fast / (s + fast) - 2 * slow / (s + slow))) == near(-gain)


def test_fast_circuit_keeps_its_tiny_coefficients():
    R, L, C = pi / 10, pi * 1e-9, 1e-12
    assert_proven(C * s / (L * C * s**2 + R * C * s + 1), 0, R)
    assert_proven(1 / (R * C * s + 1), 0, 1)


def test_entry_of_nothing_but_leftovers_is_zero():
    apart = ct.ss(np.diag([0, -1]), np.eye(2), np.eye(2), 0)
    for seed in range(5):
        assert_proven(ct.tf(in_coordinates(apart, seed, condition=3)), 0, 0)


def test_honest_small_shortage_still_counts():
    assert fj.ifp_index((s - 1e-12) / (s + 1)) == near(-1e-12)
    assert fj.ifp_index((s - pi * 1e-9) / (s + 1)) == near(-pi * 1e-9)


def test_number_that_may_or_may_not_be_meant_gives_no_proof():
    with pytest.warns(fj.PassivityWarning, match="left over from a conversion"):
        report = fj.passivity_report(ct.tf([1, -pi * 1e-11], [1, 1, 1]))
    assert report.certainty == "evidence"


@pytest.mark.parametrize("others", [[-1e8], [-1e8, 0]])
def test_slow_unstable_pole_beside_a_fast_one_is_found(others):
    B = np.sqrt(np.abs([[1, *others]]).clip(1))
    with pytest.warns(fj.PassivityWarning, match="too slow"):
        report = fj.passivity_report(ct.ss(np.diag([1e-7, *others]), B.T, B, 0))
    assert (report.ifp, report.certainty) == (-inf, "evidence")
    assert "unstable pole at s = 1e-07" in report.reason["ifp"]


def test_slow_unstable_pole_among_poles_of_many_speeds_is_found():
    assert not fj.is_passive(ct.ss(np.diag([1e-7, -1, -1e9]), np.ones((3, 1)), [[1, 1, 1e9]], 0))


def test_slow_stable_pole_beside_a_fast_one_counts():
    system = ct.ss(np.diag([-1e-7, -1e8]), [[1], [1e4]], [[-3e-7, 1e4]], 0)
    assert fj.ifp_index(system) == near(-2)


def test_unstable_pole_that_is_taken_for_an_integrator_gives_a_warning():
    with pytest.warns(fj.PassivityWarning, match="too slow"):
        report = fj.passivity_report(ct.ss(np.diag([1e-15, -1]), [[1], [1]], [[1, 1]], 0))
    assert not report.passive
    assert not fj.is_passive(report.system)


def test_small_index_is_not_rounded_to_zero_in_silence():
    system = in_coordinates(ct.ss(s / (s**2 + s + 1) + 1e-7), 0, condition=2e4)
    with pytest.warns(fj.PassivityWarning):
        fj.ifp_index(system)


def test_residue_that_is_all_but_hermitian_gives_a_warning():
    with pytest.warns(fj.PassivityWarning):
        assert not fj.is_passive((s + 1e-9) / (s**2 + 1))


def test_roots_merged_by_a_short_period_give_a_warning():
    lossless = sum(s / (s**2 + k) for k in (1, 2, 5))
    with pytest.warns(fj.PassivityWarning):
        fj.ifp_index(lossless.sample(1e-3, "bilinear"))
