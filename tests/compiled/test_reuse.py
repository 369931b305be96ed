"""What a compiled run takes from earlier runs, or makes ahead: templates, and tables of draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import final, wired
from pytest import approx

import flowjump as fj


def through(block, *wires):
    blocks = {"x": fj.Flow(lambda t, x, u, p: [1, -2], x0=[0, 0]), "block": block}
    loop = wired({**blocks, "sum": fj.Integrator(0)}, "block > sum", *wires)
    return final(fj.simulate(loop, 1, compile=True), "sum").item()


def test_blocks_that_differ_in_one_number_share_no_program():
    for k in (2, 3, 2, np.nextafter(2, 3)):
        assert through(fj.Gain([k, 1]), "x > block") == approx(k / 2 - 1)
    for limit in (0.5, 0.25, 0.5):
        assert through(fj.Saturation(-9, limit), "x[0] > block") == approx(limit - limit**2 / 2)


def test_equal_blocks_that_are_wired_differently_share_no_program():
    for a, b, expected in [(0, 1, 1.5), (1, 0, -1.5), (0, 0, 0), (0, 1, 1.5)]:
        assert through(fj.Sum(), f"x[{a}] > block.a", f"x[{b}] > block.b") == approx(expected)


def noise_at_ticks(noise, span, count):
    loop = wired({"noise": noise, "sum": fj.Integrator(0 * noise.std)}, "noise > sum")
    arc = fj.simulate(loop, span, compile=True)
    return arc.sample(span[0] + noise.period * (np.arange(count) + 0.5))["noise"].T


def draws_by_numpy(seed, first, count, width):
    key = np.random.default_rng(seed).integers(2**63).item()
    generators = (np.random.default_rng([key, k % 2**64]) for k in range(first, first + count))
    return np.array([rng.standard_normal(width) for rng in generators])


@given(st.integers(0, 2**40), st.sampled_from([0, -7, 2**32 - 9]), st.integers(1, 3))
def test_noise_draws_what_numpy_draws(seed, first, width):
    found = noise_at_ticks(fj.Noise(1, std=np.ones(width), seed=seed), (first, first + 20), 20)
    assert np.array_equal(found, draws_by_numpy(seed, first, 20, width))


@pytest.mark.parametrize(("width", "count"), [(1, 11_000), (700, 30)])
def test_noise_goes_on_from_table_to_table(width, count):
    found = noise_at_ticks(fj.Noise(1, std=np.ones(width), seed=5), (0, count), count)
    assert np.array_equal(found, draws_by_numpy(5, 0, count, width))


def test_function_that_changes_a_list_behind_its_view_is_called_each_time():
    seen = []

    def count(t, x, u, p):
        list.append(seen, 1)
        return float(len(seen))

    blocks = {"clock": fj.Clock(1), "x": fj.Flow(lambda t, x, u, p: 0, x0=0, reset=count)}
    with pytest.warns(fj.SimulationWarning, match="cannot be compiled"):
        arc = fj.simulate(wired(blocks, "clock > x.reset"), 9.5, compile=True)
    assert arc.sample(np.arange(10) + 0.25)["x"][0].tolist() == list(range(1, 11))
