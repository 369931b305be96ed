"""VariableDelay, SharedMedium, a Clock with jitter, and a Channel's distributions and bursts."""

import numpy as np
import pytest
from models import METHODS, final, wired
from pytest import approx
from scipy import stats
from scipy.optimize import brentq

import flowjump as fj


def delayed(source, time, longest=5, initial=0):
    blocks = {
        "u": source,
        "time": time,
        "y": fj.VariableDelay(longest, initial),
        "area": fj.Integrator(0),
    }
    return wired(blocks, "u > y.u", "time > y.time", "y > area")


def delay_equation(rate, x0, time, delay):
    """Return ``x' = rate(t, x(t - time(t, x)))``."""
    flow = fj.Flow(lambda t, x, u, p: rate(t, u), x0=x0, inputs=1)
    blocks = {"x": flow, "time": fj.Function(time), "y": delay}
    return wired(blocks, "x > y.u, time", "time > y.time", "y > x")


@pytest.mark.parametrize("method", [method for method in METHODS if method != "RK23"])
def test_delay_may_vanish(method):
    line = fj.VariableDelay(10, np.log)
    model = delay_equation(
        lambda t, u: 1 - u, np.log(0.1), lambda t, x: t - np.exp(1 - 1 / t), line
    )
    arc = fj.simulate(model, (0.1, 10), method=method)
    assert arc["x"][0] == approx(np.log(arc.t), abs=1e-6 if method else 1e-7)


def test_delay_may_depend_on_the_state():
    # x' = x(t - x / 2) from 1, with the history 1: x = 1 + t until t - x / 2 = 0, at t = 1.
    # Then x' = 1 + t - x / 2, so x = 2 t - 2 + 2 exp((1 - t) / 2) while t - x / 2 < 1.
    model = delay_equation(lambda t, u: u, 1, lambda t, x: x / 2, fj.VariableDelay(9, 1))
    arc = fj.simulate(model, 4)
    t = arc.t
    assert arc["x"][0] == approx(
        np.where(t < 1, 1 + t, 2 * t - 2 + 2 * np.exp((1 - t) / 2)), abs=1e-7
    )


def test_delay_of_zero_in_a_loop_is_no_delay():
    model = delay_equation(lambda t, u: -u, 1, lambda t, x: 0, fj.VariableDelay(1))
    assert final(fj.simulate(model, 2), "x") == approx([np.exp(-2)], abs=1e-7)


def test_edge_comes_out_forwards_backwards_and_forwards_again():
    def then(t):
        return t - 2 - 1.9 * np.sin(2 * t)

    arc = fj.simulate(delayed(fj.Step(1), fj.Signal(lambda t: t - then(t))), 5.5)
    up, down, again = (
        brentq(lambda t: then(t) - 1, *ends) for ends in [(1, 2.4), (2.4, 3.9), (3.9, 5.5)]
    )
    assert arc.t[1:][np.diff(arc["y"][0]) != 0] == approx([up, down, again], abs=1e-12)
    assert final(arc, "area") == approx([down - up + 5.5 - again], abs=1e-10)


def test_delay_may_jump_over_several_edges_and_back_into_the_history():
    stairs = fj.Replay(range(6), range(1, 7))
    time = fj.Replay([0, 3.25, 3.75, 4.25], [0, 2.5, 5, 0.5])
    arc = fj.simulate(delayed(stairs, time, initial=-1), 5)
    assert arc.sample([0, 1, 3.1, 3.3, 3.6, 4, 4.3, 4.6])["y"][0].tolist() == [
        1,
        2,
        4,
        1,
        2,
        -1,
        4,
        5,
    ]


def test_run_with_a_varying_delay_is_resumed_from_a_file(tmp_path):
    model = delayed(fj.Signal(np.cos), fj.Signal(lambda t: t / 2))
    fj.simulate(model, 2).save(tmp_path / "first.npz")
    arc = fj.simulate(model, (2, 5), resume=fj.load(tmp_path / "first.npz"))
    assert final(arc, "area") == approx([2 * np.sin(2.5)], abs=1e-7)


@pytest.mark.parametrize(
    ("time", "value"),
    [
        (fj.Constant(-0.5), "-0.5"),
        (fj.Step(1, 1, 7), "7"),
        (fj.Signal(lambda t: 3 * t), r"5\.0"),
        (fj.Signal(lambda t: 1 - t), "-"),
    ],
)
def test_delay_outside_its_range_names_the_block_and_the_value(time, value):
    with pytest.raises((fj.SimulationError, fj.WiringError), match=rf"'y'.* the delay is {value}"):
        fj.simulate(delayed(fj.Signal(np.sin), time), 3)


def shared(medium, signal):
    blocks = {"u": fj.Signal(signal), "m": medium, "clock": fj.Clock(1, 1)}
    return wired(blocks, "u > m", "clock > m.send")


def test_round_robin_takes_the_groups_in_turn():
    arc = fj.simulate(
        shared(fj.SharedMedium([[0, 2], [1]], initial=-1), lambda t: [t, 2 * t, 3 * t]), 3.5
    )
    assert arc.events["m"].index.tolist() == [0, 1, 0]
    assert arc.sample([0, 1, 2, 3])["m"].T.tolist() == [
        [-1, -1, -1],
        [1, -1, 3],
        [1, 4, 3],
        [3, 4, 9],
    ]


def test_try_once_discard_takes_the_largest_error():
    def signal(t):
        return np.sin(np.array([0.3, 0.7, 1.1, 1.9]) * t)

    groups, held, turns = [[3], [0, 1], [2]], signal(0), []
    for t in range(1, 21):
        turns.append(np.argmax([np.linalg.norm((signal(t) - held)[group]) for group in groups]))
        held[groups[turns[-1]]] = signal(t)[groups[turns[-1]]]
    arc = fj.simulate(shared(fj.SharedMedium(groups, "try_once_discard"), signal), 20)
    assert arc.events["m"].index.tolist() == turns
    assert final(arc, "m") == approx(held)


def test_jitter_is_uniform_and_does_not_add_up():
    ticks = fj.simulate(fj.Clock(1, 0.5, jitter=0.25, seed=3), 500).events["x"].t
    assert stats.kstest(ticks - np.arange(500), stats.uniform(0.5, 0.25).cdf).pvalue > 0.01


def test_jitter_depends_on_the_seed_and_not_on_the_span():
    def ticks(seed, span, **options):
        return fj.simulate(fj.Clock(1, jitter=1, seed=seed), span, **options).events["x"].t

    whole, first = ticks(1, 20), fj.simulate(fj.Clock(1, jitter=1, seed=1), 7.5)
    assert len(whole) == 20
    assert (
        list(ticks(1, (7.5, 20)))
        == list(ticks(1, (7.5, 20), resume=first))
        == list(whole[whole > 7.5])
    )
    assert not np.isin(ticks(2, 20), whole).any()


def deliveries(channel, packets):
    """Return the times at which packets were sent and delivered, one sent each second."""
    blocks = {"t": fj.Signal(lambda t: t), "clock": fj.Clock(1), "link": channel}
    arc = fj.simulate(wired(blocks, "t > link", "clock > link.send"), packets - 0.01)
    arrivals = arc.events["link"].t
    return arc.sample(arrivals)["link"][0], arrivals


@pytest.mark.parametrize("delay", [stats.beta(2, 5), lambda rng: rng.beta(2, 5)])
def test_channel_draws_its_delays_from_a_distribution(delay):
    sent, arrived = deliveries(fj.Channel(delay, seed=1), 300)
    assert stats.kstest(arrived - sent, stats.beta(2, 5).cdf).pvalue > 0.01
    assert list(deliveries(fj.Channel(delay, seed=1), 10)[1]) == list(arrived[:10])


@pytest.mark.parametrize("delay", [0, 0.1])
def test_channel_loses_packets_in_bursts(delay):
    sent, _ = deliveries(fj.Channel(delay, loss=0.3, burst=4, seed=1), 3000)
    lost = np.diff(sent).round() - 1
    assert 1 - sent.size / 3000 == approx(0.3, abs=0.05)
    assert lost[lost > 0].mean() == approx(4, abs=0.6)


def test_negative_draw_names_the_channel():
    with pytest.raises(fj.SimulationError, match=r"'link'.*delay drawn.*-1"):
        deliveries(fj.Channel(lambda rng: -1, seed=1), 2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fj.VariableDelay(-1), r"VariableDelay: longest .*-1"),
        (lambda: fj.Clock(1, jitter=2), r"Clock: jitter = 2"),
        (lambda: fj.Channel(-0.1), r"Channel: delay .*-0.1"),
        (lambda: fj.Channel(loss=0.9, burst=2), r"Channel: bursts of 2 .* 0.9"),
        (lambda: fj.Channel(loss=0.1, burst=0.5), r"Channel: burst .*0.5"),
        (lambda: fj.SharedMedium([[0], [0, 1]]), r"SharedMedium: groups .*\[\[0\], \[0, 1\]\]"),
        (lambda: fj.SharedMedium(2, "token"), r"SharedMedium: protocol .* 'token'"),
    ],
)
def test_bad_arguments_name_the_block_and_the_value(make, words):
    with pytest.raises(ValueError, match=words):
        make()
