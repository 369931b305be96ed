import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import METHODS, final, first_script, wired

import flowjump as fj


def stamps(channel, period=0.1):
    """A channel whose packets hold the time at which they were sent, and its negative."""
    return wired(
        {"now": fj.Signal(lambda t: [t, -t]), "clock": fj.Clock(period), "link": channel},
        "now > link",
        "clock > link.send",
    )


def deliveries(arc):
    arrived = arc.events["link"].t
    return arc.sample(arrived)["link"][0], arrived


@pytest.mark.parametrize("delay", [0, 0.03, 0.1, 0.3, 0.75])
def test_packets_arrive_a_delay_later_however_many_are_under_way(delay):
    arc = fj.simulate(stamps(fj.Channel(delay, initial=-7)), 2 + delay)
    sent, arrived = deliveries(arc)
    assert sent == pytest.approx(0.1 * np.arange(21), abs=1e-14)
    assert arrived == pytest.approx(sent + delay, abs=1e-14)
    assert arc["link"][:, 0].tolist() == [-7, -7]
    assert final(arc, "link") == pytest.approx([2, -2])


@pytest.mark.parametrize("method", METHODS)
def test_loop_over_a_channel_equals_its_difference_equation(method):
    h, delay = 0.2, 0.05
    loop = wired(
        {
            "x": fj.Integrator(1),
            "clock": fj.Clock(h),
            "link": fj.Channel(delay, initial=0),
            "gain": fj.Gain(-2),
        },
        "x > link",
        "clock > link.send",
        "link > gain",
        "gain > x",
    )
    x, before = 1.0, 0.0
    for _ in range(10):
        x, before = x - 2 * delay * before - 2 * (h - delay) * x, x
    assert final(fj.simulate(loop, 2, method=method), "x") == pytest.approx([x], rel=1e-9)


def test_loss_and_jitter_have_their_distributions():
    channel = fj.Channel(0.02, jitter=0.05, loss=0.3, seed=1)
    sent, arrived = deliveries(fj.simulate(stamps(channel), 199.99))
    assert sent.size == pytest.approx(1400, abs=4 * np.sqrt(2000 * 0.21))
    share = np.sort(arrived - sent - 0.02) / 0.05
    assert share == pytest.approx(np.linspace(0, 1, share.size), abs=0.05)


@given(st.integers(0, 1000), st.floats(0.15, 1))
def test_only_overtaken_packets_are_discarded(seed, jitter):
    channel = fj.Channel(0.05, jitter=jitter, seed=seed)
    # Sent far apart, the same packets show how long each is under way.
    sent, arrived = deliveries(fj.simulate(stamps(channel, period=2), 119))
    due = 0.1 * np.arange(60) + (arrived - sent)
    kept = [k for k in range(60) if due[k] < min(due[k + 1 :], default=np.inf) and due[k] < 4]
    sent, arrived = deliveries(fj.simulate(stamps(channel), 4))
    assert sent == pytest.approx(0.1 * np.array(kept))
    assert arrived == pytest.approx(due[kept])


def test_runs_repeat_and_resume_with_packets_under_way():
    channel = fj.Channel(0.25, jitter=0.2, loss=0.2, seed=(3, 1))
    whole = fj.simulate(stamps(channel), 4).events["link"].t
    diagram = stamps(pickle.loads(pickle.dumps(channel)))
    first = fj.simulate(diagram, 2.03)
    second = fj.simulate(diagram, 4, resume=first)
    assert [*first.events["link"].t, *second.events["link"].t] == whole.tolist()
    other = fj.simulate(stamps(channel.replace(seed=(3, 2))), 4).events["link"].t
    assert other.tolist() != whole.tolist()


def test_channels_without_a_seed_differ_but_each_repeats():
    one, other = (stamps(fj.Channel(jitter=0.05)) for _ in range(2))
    a, b, c = (fj.simulate(diagram, 1).events["link"].t.tolist() for diagram in (one, one, other))
    assert a == b != c


def test_total_loss_keeps_the_first_input():
    arc = fj.simulate(stamps(fj.Channel(loss=1)), (1, 2))
    assert len(arc.events["link"]) == 0
    assert set(arc["link"][0]) == {1}


def test_perfect_channel_is_a_hold():
    loop = first_script()
    loop.disconnect("hold.sample")
    loop.swap("hold", fj.Channel())
    loop.connect("trigger", "hold.send")
    arc = fj.simulate(loop, 10)
    assert len(arc.events["trigger"]) == len(arc.events["hold"]) == 219
    assert final(arc, "plant") == pytest.approx([0.03011514, -0.12196772], abs=1e-7)


def test_delivery_drives_a_hold_and_a_second_channel_with_the_new_value():
    diagram = stamps(fj.Channel(0.25))
    diagram.add("back", fj.Channel(0.12))
    diagram.add("hold", fj.ZeroOrderHold())
    diagram.connect("link", "back.u", "back.send", "hold.u", "hold.sample")
    arc = fj.simulate(diagram, 1)
    assert final(arc, "hold") == pytest.approx([0.7, -0.7])
    assert final(arc, "back") == pytest.approx([0.6, -0.6])


def test_bank_of_channels():
    arc = fj.simulate(stamps(fj.Bank([fj.Channel(0.15), fj.Channel(0.45)])), 1)
    assert final(arc, "link") == pytest.approx([0.8, -0.5])


@pytest.mark.parametrize("bad", [{"delay": -1}, {"jitter": -1}, {"loss": 30}, {"seed": 0.5}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"Channel: {next(iter(bad))}"):
        fj.Channel(**bad)
