"""Verdicts on sampled, delayed and triggered loops."""

from functools import reduce

import control as ct
import numpy as np
import pytest
from analysis.loops import A, B, K, plant, ring, sampled, triggered
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import lambertw

import flowjump as fj

SHAKY = {"a": [[1, 3], [2, 1]], "b": [[1], [0.6]], "k": [[1, 6]]}


def step(h, a=A, b=B, k=K):
    """Return the closed loop over one interval."""
    n = len(a)
    both = expm(np.block([[np.array(a), np.array(b)], [np.zeros((1, n + 1))]]) * h)
    return both[:n, :n] - both[:n, n:] @ k


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def measured_rate(diagram, start, end):
    """Return the decay rate of the envelope of a run, between two stretches of it."""
    arc, window = fj.simulate(diagram, 1.2 * end, atol=1e-200), np.linspace(0, 0.2 * end, 400)
    early, late = (abs(arc.sample(t + window)["plant"]).max() for t in (start, end))
    return np.log(early / late) / (end - start)


def test_decay_rate_of_a_sampled_loop():
    result = fj.stability(sampled(1))
    assert (result.stable, result.certainty) == (True, "proof")
    assert result.rate == pytest.approx(0.4297121, abs=1e-7)
    assert str(result) == "stable (proof): the state decays at the rate 0.4297121"


def test_largest_period():
    limit = fj.stability_limit(sampled(1), "clock.period", (0.1, 3))
    assert limit == pytest.approx(1.7294143, abs=1e-7)
    assert str(limit) == "stability is lost at clock.period = 1.7294143"


def test_largest_delay_without_sampling():
    loop = ring({"plant": plant(), "gain": fj.Gain(-K), "late": fj.Delay(1)})
    assert fj.stability_limit(loop, "late.time", (0, 3)) == pytest.approx(1.1671443, abs=1e-7)


def test_limit_is_the_start_or_infinite_if_nothing_changes():
    assert fj.stability_limit(sampled(1), "clock.period", (2, 3)) == 2
    assert fj.stability_limit(sampled(1), "clock.period", (0.5, 1)) == np.inf


def test_limit_finds_a_narrow_window_in_which_sampling_hides_a_mode():
    # Sampled every 2 pi, this oscillator cannot be controlled, and it grows slowly.
    shape = {"a": [[1e-5, 1], [-1, 1e-5]], "b": [[0], [1]], "k": [[-0.02, 0]]}
    limit = fj.stability_limit(sampled(1, **shape), "clock.period", (5, 7.1))
    assert 6 < limit < 2 * np.pi
    assert radius(step(limit, **shape)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("gain", "delay"), [(1, 0.2), (1, 1), (1, 1.6), (0.1, 30)])
def test_rate_with_a_delay_is_that_of_lamberts_function(gain, delay):
    loop = ring({"plant": fj.Integrator(1), "gain": fj.Gain(-gain), "late": fj.Delay(delay)})
    result, rate = fj.stability(loop), -lambertw(-gain * delay).real / delay
    assert result.rate == pytest.approx(rate, rel=1e-7)
    assert result.stable is bool(rate > 0)
    assert abs(result.poles[2].imag) == pytest.approx(
        lambertw(-gain * delay, 1).imag / delay, rel=1e-4
    )


def test_delay_far_shorter_than_the_loop():
    loop = ring({"plant": fj.Integrator(1), "gain": fj.Gain(-40), "late": fj.Delay(1e-6)})
    assert fj.stability(loop).rate == pytest.approx(-lambertw(-4e-5).real / 1e-6, rel=1e-7)


def test_fast_resonance_behind_a_long_delay_is_not_missed():
    loop = ring({"plant": ct.tf([3, 0], [1, 2, 900]), "gain": fj.Gain(-1), "late": fj.Delay(2)})
    assert fj.stability(loop).stable is False


@pytest.mark.parametrize("gain", [0.5, -1.5])
def test_delay_that_feeds_straight_back(gain):
    result = fj.stability(ring({"gain": fj.Gain(gain), "late": fj.Delay(2)}))
    assert result.rate == pytest.approx(-np.log(abs(gain)) / 2)


@pytest.mark.parametrize("delay", [0.13, 0.5, 0.8])
def test_delay_costs_the_same_wherever_it_sits_in_a_sampled_loop(delay):
    after = sampled(0.5, x0=[1, 0], late=fj.Delay(delay))
    row = {"plant": plant(), "late": fj.Delay(delay), "hold": fj.ZeroOrderHold(), "k": fj.Gain(-K)}
    before = ring(row, clock=fj.Clock(0.5))
    channel = sampled(0.5, net=fj.Channel(delay))
    rates = [fj.stability(loop).rate for loop in (after, before, channel)]
    assert rates == pytest.approx([rates[0]] * 3, rel=1e-9)
    assert rates[0] == pytest.approx(measured_rate(after, 60, 200), abs=0.01)


def test_continuous_delayed_loop_inside_a_sampled_one():
    inner = {"sum": fj.Sum(u=1, b=-1), "lag": ct.tf(2, [1, 0]), "late": fj.Delay(0.37)}
    motor = fj.Diagram(inner, inputs={"u": "sum.u"}, outputs={"y": "lag"})
    for wire in [("sum", "lag"), ("lag", "late"), ("late", "sum.b")]:
        motor.connect(*wire)
    late = ct.ss(ct.tf(*ct.pade(0.37, 8)))
    both = ct.c2d(ct.ss(A, B, K, 0) * ct.feedback(ct.ss(ct.tf(2, [1, 0])), late), 0.6)
    expected = -np.log(abs(ct.feedback(both).poles()).max()) / 0.6
    assert fj.stability(sampled(0.6, motor=motor)).rate == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("hold", [fj.FirstOrderHold(), fj.UnitDelay(), fj.ModelBasedHold(A)])
def test_other_holds_decay_as_a_long_run_does(hold):
    loop = sampled(0.4, x0=[1, 0])
    loop.swap("hold", hold)
    assert fj.stability(loop).rate == pytest.approx(measured_rate(loop, 40, 120), abs=0.02)


def test_integrator_without_feedback_is_not_called_stable():
    for result in (
        fj.stability(sampled(1, k=[[0, 1]])),
        fj.stability(ring({"p": plant(), "k": fj.Gain([[0, -1]])})),
    ):
        assert result.stable is False
        assert not result


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_verdict_on_two_rates_agrees_with_a_long_run(seed):
    rng = np.random.default_rng(seed)
    a, b, k = (
        rng.normal(size=(2, 2)) - 0.5 * np.eye(2),
        rng.normal(size=(2, 1)),
        rng.normal(size=(1, 2)),
    )
    lag = ct.tf(0.6, [1, -0.4], 0.25 * rng.integers(1, 4))
    loop = sampled(0.5, a, b, k, [1, 0.3], lag=lag, late=fj.Delay(rng.uniform(0, 1)))
    assert fj.stability(loop).rate == pytest.approx(measured_rate(loop, 20, 60), abs=0.05)


def test_any_intervals_in_a_range_are_proved_stable():
    result = fj.stability(sampled(1, x0=[1, -2]), intervals=(0.1, 1.7))
    assert (result.stable, result.certainty) == (True, "proof")
    assert 0 < result.rate <= -np.log(radius(step(1.7))) / 1.7
    V, rng = result.lyapunov, np.random.default_rng(0)
    assert V.signals == ["hold.y", "plant.x"]
    for h, x in zip(rng.uniform(0.1, 1.7, 200), rng.normal(size=(200, 2)), strict=True):
        after = V(0, np.tile(step(h) @ x, 2))
        assert 0 < after < np.exp(-2 * result.rate * h) * V(0, np.tile(x, 2))
    watched = V.monitored()
    watched.swap("clock", fj.Schedule(np.cumsum([0, *rng.choice([0.1, 1.7], 30)])))
    assert fj.simulate(watched, 20).monitors["V"].ok


def test_intervals_may_start_at_zero():
    assert fj.stability(sampled(1), intervals=(0, 1.5)).stable


def test_two_stable_periods_in_turn_grow():
    assert all(fj.stability(sampled(h, **SHAKY)).stable for h in (0.18, 0.36, 0.54))
    result = fj.stability(sampled(0.3, **SHAKY), intervals=(0.18, 0.54))
    assert result.stable is False
    assert sorted(result.witness) == pytest.approx([0.18, 0.54])
    assert result.witness.growth == pytest.approx(1.00495, abs=1e-5)


def test_proof_covers_the_intervals_between_the_grid_points():
    # It grows only within 1e-3 of a period of 2 pi, which no grid of the search comes near.
    shape = {"a": [[1e-9, 1], [-1, 1e-9]], "b": [[0], [1]], "k": [[-0.02, 0]]}
    assert radius(step(2 * np.pi, **shape)) > 1
    assert fj.stability(sampled(1, **shape), intervals=(5, 7.1)).stable is not True


@pytest.mark.parametrize("late", [fj.Delay(0.3), fj.Channel(0.3)])
def test_intervals_with_a_delay(late):
    loop = sampled(1, late=late)
    limit = fj.stability_limit(loop, "clock.period", (1.5, 12))
    assert fj.stability(loop, intervals=(0.5, 1.2)).stable
    assert fj.stability(loop, intervals=(0.5, limit + 1e-3)).stable is False


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_verdict_on_intervals_agrees_with_long_random_sequences(seed):
    rng = np.random.default_rng(seed)
    shape = {"a": rng.normal(size=(2, 2)), "b": rng.normal(size=(2, 1))}
    shape["k"] = ct.lqr(shape["a"], shape["b"], np.eye(2), 1)[0]
    ends = np.sort(rng.uniform(0.05, 1, 2))
    result = fj.stability(sampled(1, **shape), intervals=ends)
    intervals = np.tile(result.witness, 50) if result.witness else rng.choice(ends, 300)
    product = reduce(np.matmul, [step(h, **shape) for h in intervals[::-1]])
    rate = -np.log(radius(product)) / intervals.sum()
    assert result.stable is not True or rate >= result.rate > 0
    assert result.stable is not False or rate == pytest.approx(result.rate)


def test_periodic_trigger_is_proved_up_to_the_published_threshold():
    result = fj.stability(triggered(fj.Periodic(fj.RelativeTrigger(0.2425), 0.05)))
    assert (result.stable, result.certainty) == (True, "proof")
    assert fj.simulate(result.lyapunov.monitored(), 10).monitors["V"].ok
    assert fj.stability(triggered(fj.Periodic(fj.RelativeTrigger(0.25), 0.05))).stable is not True


def test_quadratic_trigger_is_judged_as_the_same_relative_one():
    Q = np.diag([-0.04, -0.04, 1, 1])
    rules = (fj.QuadraticTrigger(Q), fj.RelativeTrigger(0.2))
    one, other = (fj.stability(triggered(fj.Periodic(rule, 0.05))) for rule in rules)
    assert one.rate == pytest.approx(other.rate)
    assert 0 < one.rate < measured_rate(triggered(fj.Periodic(rules[0], 0.05)), 10, 30)


def test_witness_of_a_lax_trigger_grows_in_a_run():
    trigger = fj.Periodic(fj.RelativeTrigger(0.6), 0.7)
    result = fj.stability(triggered(trigger))
    assert result.stable is False
    witness = result.witness
    arc = fj.simulate(triggered(trigger, witness.start["plant"]), sum(witness))
    sizes = np.linalg.norm(arc["plant"], axis=0)
    assert sizes[-1] / sizes[0] == pytest.approx(witness.growth)


def test_exact_verdict_offers_a_function_too():
    loop = sampled(
        0.5, x0=[1, 2], lag=ct.tf([0.9, 0], [1, -0.1], 0.25), bias=fj.Function(lambda t, u: u + 1)
    )
    result = fj.stability(loop)
    assert result.certainty == "evidence"
    arc = fj.simulate(result.lyapunov.monitored(), 10)
    assert arc.monitors["V"].ok
    assert arc["V"][0, -1] < 1e-2 * arc["V"][0, 0]


@pytest.mark.parametrize(
    ("loop", "options", "message"),
    [
        (triggered(fj.RelativeTrigger(0.1)), {}, "'trigger' fires when the state"),
        (
            triggered(fj.Periodic(fj.RelativeTrigger(0.1, 1), 0.1)),
            {},
            "'trigger/trigger' has a floor",
        ),
        (sampled(1, net=fj.Channel(0.1, loss=0.1, seed=0)), {}, "'net' is random"),
        (sampled(1, lag=ct.tf(1, [1, 0], np.pi / 4)), {}, "'clock', 'lag' have no common"),
        (sampled(1, lag=ct.tf(1, [1, 0], 0.5)), {"intervals": (1, 2)}, "do not tick together"),
        (sampled(1, late=fj.Delay(0.6)), {"intervals": (0.5, 1)}, "'late' must delay a held"),
    ],
)
def test_what_is_not_covered_is_refused_by_its_block(loop, options, message):
    with pytest.raises(fj.WiringError, match=message):
        fj.stability(loop, **options)


def test_largest_period_of_a_round_robin():
    def round_trip(h):
        flow = expm(np.block([[A, -B @ K], [np.zeros((2, 4))]]) * h)
        first, second = np.eye(4)[[0, 1, 0, 3]], np.eye(4)[[0, 1, 2, 1]]
        return radius(flow @ second @ flow @ first)

    loop = ring(
        {"plant": plant(), "net": fj.SharedMedium(2), "gain": fj.Gain(-K)}, clock=fj.Clock(0.5)
    )
    assert fj.stability(loop).rate == pytest.approx(-np.log(round_trip(0.5)))
    limit = fj.stability_limit(loop, "clock.period", (0.1, 2))
    assert limit == pytest.approx(brentq(lambda h: round_trip(h) - 1, 0.1, 2), rel=1e-8)
    assert fj.stability(loop, intervals=(0.1, 0.7 * limit)).stable
    assert fj.stability(loop, intervals=(0.1, 1.01 * limit)).stable is False
    with pytest.raises(fj.WiringError, match="'net' is covered only as a round robin"):
        fj.stability(loop, params={"net.protocol": "try_once_discard"})


def test_clock_with_jitter_is_judged_for_every_way_of_being_late():
    loop = sampled(1, x0=[1, 1])
    loop.swap("clock", fj.Clock(1, jitter=0.6, seed=0))
    result = fj.stability(loop)
    assert fj.simulate(result.lyapunov.monitored(), 30).monitors["V"].ok
    # Intervals of 1.9 grow, but they cannot follow each other.
    assert fj.stability(loop, params={"clock.jitter": 0.9}).stable is None
    assert fj.stability(loop, params={"clock.period": 1.8}).stable is False
    shaky = sampled(1, **SHAKY)
    shaky.swap("clock", fj.Clock(0.36, jitter=0.18, seed=0))
    assert fj.stability(shaky).stable is False
