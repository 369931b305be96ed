import control as ct
import numpy as np
import pytest
from models import METHODS, decay, final, first_script, ramp, wired
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

import flowjump as fj

A, B, K = np.array([[0, 1], [-2, 3]]), np.array([[0], [1]]), np.array([[1, -4]])
P = np.array([[1, 0.25], [0.25, 1]])


def V(t, x):
    return x @ P @ x


def V_rate(t, x, held):
    return 2 * x @ P @ (A @ x + B @ K @ held)


def margin(t, u):
    x, held = np.split(u, 2)
    return 0.01 * x @ x - (x - held) @ (x - held)


def loop(trigger, reads, plant=None):
    plant = plant or fj.from_control(ct.ss(A, B, np.eye(2), 0), x0=[10, 20])
    blocks = {"plant": plant, "hold": fj.ZeroOrderHold(), "gain": fj.Gain(K), "trigger": trigger}
    diagram = wired(blocks, "plant > hold", "hold > gain", "gain > plant", "trigger > hold.sample")
    for port, sources in reads.items():
        diagram.connect(sources, f"trigger.{port}")
    return diagram


BOTH, STACKED, STATE = {"signal": "plant", "held": "hold"}, {"u": ["plant", "hold"]}, {"u": "plant"}


def plain_loop(guard, end, extra=lambda z, held: 0):
    """Return the event times of the same loop, whose state has a third component to spare."""
    t, z, times = 0.0, np.array([10.0, 20, 0]), []
    while True:
        held, since = z[:2].copy(), t

        def event(t, z, held=held, since=since):
            return guard(t, z, held, since) if t > since else -1

        def rate(t, z, held=held):
            return [*(A @ z[:2] + B @ K @ held), extra(z, held)]

        event.terminal = True
        run = solve_ivp(rate, (t, end), z, events=event, rtol=1e-12, atol=1e-12, max_step=0.02)
        if run.status == 0:
            return times
        t, z = run.t[-1], run.y[:, -1]
        times.append(t)


@pytest.mark.parametrize("method", METHODS)
def test_send_on_delta_fires_at_each_level_of_a_decay(method):
    diagram = wired({"x": decay([3, 4]), "sensor": fj.SendOnDelta(0.9)}, "x > sensor")
    arc = fj.simulate(diagram, 10, method=method)
    assert arc.events["sensor"].t == pytest.approx(np.log(5 / (5 - 0.9 * np.arange(1, 6))), 1e-6)
    assert final(arc, "sensor") == pytest.approx([0.3, 0.4])


def test_quadratic_form_gives_the_relative_rule():
    trigger = fj.QuadraticTrigger(block_diag(-(0.05**2) * np.eye(2), np.eye(2)))
    arc = fj.simulate(first_script(trigger=trigger), 10)
    assert len(arc.events["trigger"]) == 219
    assert final(arc, "plant") == pytest.approx([0.03011514, -0.12196772], abs=1e-7)


def test_quadratic_form_takes_the_error_as_held_minus_signal():
    # On x = exp(-t), x (held - x) first reaches 0.16 at x = 0.8.
    blocks = {"x": decay(), "one": fj.Constant(1), "stop": fj.Stop()}
    blocks["trigger"] = fj.QuadraticTrigger([[0, 1], [0, 0]], floor=0.16)
    diagram = wired(blocks, "x > trigger.signal", "one > trigger.held", "trigger > stop")
    assert final(fj.simulate(diagram, 5), "x") == pytest.approx([0.8])


@pytest.mark.parametrize(("method", "theta"), [*((m, 1) for m in METHODS), (None, 0), (None, 50)])
def test_dynamic_trigger_equals_a_plain_loop(method, theta):
    def slack(z, held):
        return margin(0, np.r_[z[:2], held])

    expected = plain_loop(
        lambda t, z, held, since: -z[2] - theta * slack(z, held),
        2,
        lambda z, held: slack(z, held) - 0.5 * z[2],
    )
    trigger = fj.DynamicTrigger(margin, decay=0.5, theta=theta)
    arc = fj.simulate(loop(trigger, STACKED), 2, method=method)
    assert len(expected) > 10
    assert arc.events["trigger"].t == pytest.approx(expected, abs=2e-5)
    assert arc["trigger"].min() > -1e-9


def test_dynamic_trigger_goes_on_far_below_the_absolute_tolerance():
    arc = fj.simulate(loop(fj.DynamicTrigger(margin, decay=2, theta=1), STACKED), 60)
    assert arc.status == "completed"
    assert abs(final(arc, "plant")).max() < 1e-9
    assert arc.events["trigger"].gaps.min() > fj.minimum_gap((A, B), -K, 0.1) / 2


@pytest.mark.parametrize("theta", [0, 1])
def test_dynamic_trigger_never_fires_on_a_positive_margin(theta):
    # While the gate is shut, eta = t**2 / 2 - t runs into debt.
    trigger = fj.DynamicTrigger(lambda t, u: t - 1, decay=0, theta=theta)
    arc = fj.simulate(fj.Gated(trigger, lambda t, gate: t - 1.1), 6)
    assert arc.sample([1.1])["x"][0] == pytest.approx([1.1**2 / 2 - 1.1])
    assert len(arc.events["x"]) == 0


def test_solver_error_in_the_savings_is_not_zeno():
    trigger = fj.DynamicTrigger(margin, decay=2, theta=0)
    assert fj.simulate(loop(trigger, STACKED), 35, method="Radau").status == "completed"


def test_each_component_of_a_margin_has_its_own_savings():
    # eta = exp(-t) (2 + c) - c under the constant margin -c, and fires at eta = c / 2.
    trigger = fj.DynamicTrigger(lambda t, u: [-1, -2], decay=1, theta=0.5, eta0=2)
    events = fj.simulate(fj.Dwell(trigger, 5), 1).events["x"]
    assert (events.t.tolist(), events.index.tolist()) == ([pytest.approx(np.log(4 / 3))], [1])


@pytest.mark.parametrize("method", METHODS)
def test_decay_trigger_equals_a_plain_loop(method):
    expected = plain_loop(lambda t, z, held, since: V_rate(t, z[:2], held) + 0.2 * V(t, z[:2]), 3)
    arc = fj.simulate(loop(fj.DecayTrigger(V, V_rate, rate=0.2), BOTH), 3, method=method)
    assert len(expected) > 4
    assert arc.events["trigger"].t == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("curve", [{"rate": 0.2}, {"reference": lambda t: 600 * np.exp(-t / 5)}])
def test_envelope_trigger_equals_a_plain_loop(method, curve):
    expected = plain_loop(lambda t, z, held, since: V(t, z[:2]) - 600 * np.exp(-t / 5), 4)
    arc = fj.simulate(loop(fj.EnvelopeTrigger(V, **curve), STATE), 4, method=method)
    assert len(expected) > 3
    assert arc.events["trigger"].t == pytest.approx(expected, abs=1e-4)
    assert arc["trigger"][0] == pytest.approx(600 * np.exp(-arc.t / 5))


@pytest.mark.parametrize(
    ("trigger", "reads"),
    [
        (fj.DecayTrigger(V, V_rate, rate=0.3, floor=9), BOTH),
        (fj.EnvelopeTrigger(V, rate=0.3, floor=9), STATE),
    ],
)
def test_lyapunov_triggers_reach_their_floor_and_stay_below(trigger, reads):
    arc = fj.simulate(loop(trigger, reads), 30)
    values = np.array([V(0, x) for x in arc["plant"].T])
    assert arc.status == "completed"
    assert (values <= np.maximum(600 * np.exp(-0.3 * arc.t), 9) * (1 + 1e-9)).all()
    assert V(0, arc.sample(arc.events["trigger"].t[-1])["plant"][:, 0]) == pytest.approx(9)


TRIGGERS = {
    "delta": (fj.SendOnDelta(1), STATE),
    "quadratic": (fj.QuadraticTrigger(np.diag([-0.01, -0.01, 1, 1])), BOTH),
    "dynamic": (fj.DynamicTrigger(margin, decay=0.5, theta=1), STACKED),
    "decay": (fj.DecayTrigger(V, V_rate, rate=0.2), BOTH),
    "envelope": (fj.EnvelopeTrigger(V, rate=0.2), STATE),
}


@pytest.mark.parametrize(("trigger", "reads"), TRIGGERS.values(), ids=TRIGGERS)
class TestAnyTrigger:
    @staticmethod
    def times(trigger, reads, **options):
        arc = fj.simulate(loop(trigger, reads), 4, **options)
        assert arc.status == "completed"
        return arc.events["trigger"].t

    def test_dwell(self, trigger, reads):
        least = 1.5 * np.diff(self.times(trigger, reads)).min()
        assert np.diff(self.times(fj.Dwell(trigger, least), reads)).min() == pytest.approx(least)

    def test_timeout(self, trigger, reads):
        most = 0.7 * np.diff(self.times(trigger, reads)).max()
        gaps = np.diff(self.times(fj.Timeout(trigger, most), reads), prepend=0)
        assert gaps.max() == pytest.approx(most)

    def test_periodic(self, trigger, reads):
        first = self.times(trigger, reads)[0]
        ticks = self.times(fj.Periodic(trigger, 0.02), reads) / 0.02
        assert ticks == pytest.approx(ticks.round(), abs=1e-9)
        assert ticks[0] == pytest.approx(np.ceil(first / 0.02))
        assert np.diff(ticks).min() > 0.5

    def test_gated(self, trigger, reads):
        opens = self.times(trigger, reads)[0] + 0.03
        times = self.times(fj.Gated(trigger, lambda t, gate: t - opens), reads)
        assert times[0] == pytest.approx(opens)
        assert np.diff(times).min() > 1e-3

    def test_all_the_logic_at_once(self, trigger, reads):
        gated = fj.Gated(fj.Periodic(trigger, 0.01), lambda t, gate: abs(t - 2) > 0.205)
        times = self.times(fj.Timeout(fj.Dwell(gated, 0.1), 0.25), reads)
        gaps = np.diff(times)
        assert 0.1 - 1e-9 < gaps.min() <= gaps.max() < 0.25 + 1e-9
        assert 100 * times == pytest.approx(np.round(100 * times), abs=1e-9)
        assert gaps[abs(times[1:] - 2) < 0.205].min() == pytest.approx(0.25)

    def test_bank(self, trigger, reads):
        plant, starts = ct.ss(A, B, np.eye(2), 0), [[10, 20], [-8, 3]]
        members = {"hold": fj.ZeroOrderHold(), "gain": fj.Gain(K), "trigger": trigger}
        blocks = {name: fj.Bank([block] * 2) for name, block in members.items()}
        blocks["plant"] = fj.Bank(fj.from_control(plant, x0) for x0 in starts)
        bank = wired(blocks, "plant > hold", "hold > gain", "gain > plant", "trigger > hold.sample")
        for k in range(2):
            for port, sources in reads.items():
                own = [f"{source}/{k}" for source in np.atleast_1d(sources)]
                bank.connect(own, f"trigger/{k}.{port}")
        events = fj.simulate(bank, 3).events["trigger"]
        for k, x0 in enumerate(starts):
            alone = fj.simulate(loop(trigger, reads, fj.from_control(plant, x0)), 3)
            assert events.of(k).t == pytest.approx(alone.events["trigger"].t, abs=1e-6)

    def test_resume(self, trigger, reads):
        whole = self.times(trigger, reads)
        later = self.times(trigger, reads, resume=fj.simulate(loop(trigger, reads), 1))
        assert later == pytest.approx(whole[whole > 1], abs=1e-6)

    def test_equilibrium_fires_nothing(self, trigger, reads):
        at_rest = loop(trigger, reads, ct.ss(A, B, np.eye(2), 0))
        assert len(fj.simulate(at_rest, 5).events["trigger"]) == 0


def test_timeout_makes_send_on_delta_take_a_sample():
    diagram = wired({"x": ramp(), "sensor": fj.Timeout(fj.SendOnDelta(5), 0.4)}, "x > sensor")
    assert final(fj.simulate(diagram, 1), "sensor") == pytest.approx([0.8])


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="twice as wide"):
        fj.QuadraticTrigger(np.eye(3))
    with pytest.raises(fj.WiringError, match="takes 1 value"):
        fj.simulate(loop(fj.QuadraticTrigger(P), BOTH), 1)
    with pytest.raises(ValueError, match="either rate"):
        fj.EnvelopeTrigger(V)
    with pytest.raises(ValueError, match="eta0"):
        fj.DynamicTrigger(margin, decay=1, theta=1, eta0=-1)
    with pytest.raises(fj.SimulationError, match="not a condition"):
        fj.simulate(fj.DynamicTrigger(lambda t, u: t < 1, decay=1, theta=1), 2)
