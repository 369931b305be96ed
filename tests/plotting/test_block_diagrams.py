"""Diagrams read as a control engineer draws them."""

import math

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.patches import Circle, Polygon
from models import first_script, wired
from reading import close_figures, words  # noqa: F401

import flowjump as fj
from flowjump.systems.plotting.diagrams.columns import columns
from flowjump.systems.plotting.diagrams.outline import outline
from flowjump.systems.plotting.diagrams.symbols import face_of

LAG, STEP, LIMIT = ct.tf(1, [1, 1]), fj.Step(1), fj.Saturation(-1, 1)
OBSERVER = ct.ss(-1, [[1, 1]], 1, 0)
PLUS, LESS = fj.Sum(a=1, b=1), fj.Sum()

# The forward path in its order, the blocks of the way back, the others, and the wires.
LOOPS = {
    "back-calculation": (
        {"r": STEP, "e": LESS, "ki": fj.Gain(1), "into": PLUS, "i": fj.Integrator(0), "u": PLUS}
        | {"sat": LIMIT, "plant": LAG},
        {"excess": LESS, "kb": fj.Gain(1)},
        {"kp": fj.Gain(2)},
        "r > e.a; plant > e.b; e > ki, kp; ki > into.a; kb > into.b; into > i; i > u.a; kp > u.b; "
        "u > sat, excess.b; sat > plant, excess.a; excess > kb",
    ),
    "buck converter": (
        {"volts": fj.Constant(5), "e": LESS, "pi": LAG, "compare": LESS, "switch": fj.Relay()}
        | {"supply": fj.Gain(12), "lc": LAG},
        {},
        {"saw": fj.Signal(np.sin)},
        "volts > e.a; lc > e.b; e > pi; pi > compare.a; saw > compare.b; compare > switch; "
        "switch > supply; supply > lc",
    ),
    "observer": (
        {"r": STEP, "u": LESS, "motor": LAG},
        {"model": OBSERVER, "k": fj.Gain(1)},
        {},
        "r > u.a; k > u.b; u > motor, model.u[0]; motor > model.u[1]; model > k",
    ),
    "regulator": (
        {"law": LAG, "sat": LIMIT, "push": PLUS, "motor": LAG},
        {"late": fj.Delay(1)},
        {"wind": STEP},
        "law > sat; sat > push.a; wind > push.b; push > motor; motor > late; late > law",
    ),
    "network": (
        {"r": STEP, "e": LESS, "c": ct.tf(1, [1, 0], 0.1), "down": fj.Delay(1), "tank": LAG},
        {"noisy": PLUS, "up": fj.Channel(0.1), "tick": fj.Clock(1), "hiss": fj.Noise(1)},
        {},
        "r > e.a; up > e.b; e > c; c > down; down > tank; tank > noisy.a; hiss > noisy.b; "
        "noisy > up; tick > up.send",
    ),
    "servo": (
        {"law": fj.PID(1, 1), "slew": fj.RateLimiter(1), "play": fj.Backlash(1)}
        | {"net": LESS, "cart": fj.Mass(1)},
        {"rub": fj.Friction(1)},
        {},
        "cart[0] > law; law > slew; slew > play; play > net.a; net > cart; "
        "cart[1] > rub; rub > net.b",
    ),
    "cascade": (
        {"r": STEP, "outer": LESS, "kp": fj.Gain(1), "inner": LESS, "pi": LAG, "u": PLUS}
        | {"amp": LIMIT, "speed": LAG, "angle": fj.Integrator(0)},
        {},
        {"ahead": fj.Gain(1)},
        "r > outer.a, ahead; angle > outer.b; outer > kp; kp > inner.a; speed > inner.b, angle; "
        "inner > pi; pi > u.a; ahead > u.b; u > amp; amp > speed",
    ),
}


def shuffled(case, random):
    forward, back, others, wires = LOOPS[case]
    blocks, wires = list((forward | back | others).items()), wires.split("; ")
    random.shuffle(blocks)
    random.shuffle(wires)
    return wired(dict(blocks), *wires)


def spots(diagram):
    """Return where the name of each block is written, with y downwards."""
    texts = diagram.draw().axes[0].texts
    return {text.get_text(): text.get_position() for text in texts if text.get_weight() == "bold"}


@pytest.mark.parametrize("case", LOOPS)
@settings(max_examples=8)
@given(random=st.randoms())
def test_the_forward_path_is_found_in_whatever_order_a_loop_is_built(case, random):
    forward, back, *_ = LOOPS[case]
    whole = outline(shuffled(case, random), 0, None)
    places = {box.name: place for box, place in zip(whole.boxes, columns(whole), strict=True)}
    assert (np.diff([places[name].column for name in forward]) > 0).all()
    assert {name for name, place in places.items() if place.mirrored} == set(back)


@pytest.mark.parametrize("case", LOOPS)
def test_the_forward_path_runs_to_the_right_and_the_way_back_is_below(case):
    forward, back, *_ = LOOPS[case]
    at = spots(shuffled(case, np.random.default_rng(0)))
    assert sorted(forward, key=at.get) == list(forward)
    assert all(at[name][1] > at[list(forward)[-1]][1] + 20 for name in back)


def test_without_a_reference_the_controller_comes_before_the_plant():
    at = spots(first_script())
    assert at["gain"][0] < at["plant"][0] < at["V"][0]
    assert min(at["hold"][1], at["trigger"][1]) > at["plant"][1] + 20


def test_feedback_comes_up_into_a_circle_and_a_gain_points_the_way_of_its_signal():
    blocks = {"r": STEP, "e": LESS, "on": fj.Gain(2), "plant": LAG, "back": fj.Gain(3)}
    diagram = wired(blocks, "r > e.a", "back > e.b", "e > on", "on > plant", "plant > back")
    (ax,) = diagram.draw().axes
    (circle,) = [patch for patch in ax.patches if isinstance(patch, Circle)]
    on, back = (patch.get_xy()[:3, 0] for patch in ax.patches if isinstance(patch, Polygon))
    assert (on == on.max()).sum() == (back == back.min()).sum() == 1
    (x, y), radius = circle.center, circle.radius
    tips = {tuple(head.vertices[0]) for head in ax.collections[1].get_paths()}
    assert {(x - radius, y), (x, y + radius)} <= tips
    signs = {text.get_text(): text.get_position() for text in ax.texts}
    assert signs["+"][1] < y < signs["\N{MINUS SIGN}"][1]


@pytest.mark.parametrize(
    ("block", "texts"),
    [
        (ct.tf([2, 0, -1], [1, 0.5, 1, 0]), ["2s² - 1", "s³ + 0.5s² + s"]),
        (ct.tf([-1, 1], [1e-5, 1]), ["-s + 1", "1e-05 s + 1"]),
        (ct.tf(0, 1), ["0", "1"]),
        (ct.tf(1, [1, -0.5], 0.1), ["1", "z - 0.5", "every 0.1"]),
        (ct.tf(1, np.poly(-np.arange(1, 13))), ["1", "degree 12 in s"]),
        (ct.ss(-1, 1, 1, 2), ["ẋ = Ax + Bu", "y = Cx + Du"]),
        (fj.Integrator(0), ["1", "s"]),
        (fj.Gain(-0.25), ["-0.25"]),
        (fj.Gain([1, -4]), ["[1  -4]"]),
        (fj.Gain(np.ones((2, 3))), ["2 \N{MULTIPLICATION SIGN} 3"]),
        (fj.Saturation(-2, 2), ["±2"]),
        (fj.Saturation(0, math.inf), ["0 to ∞"]),
        (fj.Saturation([0, 1], 2), []),
        (fj.Integrator(0, lower=0), ["1", "s", "within 0 to ∞"]),
        (fj.PID(2, 0.5, -1, filter=0.1, limits=(-3, 3)), ["PID", "2 + 0.5/s - 1 s", "within ±3"]),
        (fj.PID(0, 4), ["I", "4/s"]),
        (fj.RateLimiter(2), ["rate ±2"]),
        (fj.RateLimiter(2, 5), ["rate -5 to 2"]),
        (fj.Backlash(0.1), ["play 0.1"]),
        (fj.Friction(1, 1.5), ["friction 1", "static 1.5"]),
        (fj.Mass(2, lower=0, friction=0.3), ["Mass 2", "friction 0.3", "within 0 to ∞"]),
        (fj.PWM(0.01), ["PWM, every 0.01"]),
        (fj.Lookup(([0, 1], [0, 1, 2]), np.ones((2, 3))), ["table, 2 \N{MULTIPLICATION SIGN} 3"]),
        (fj.Product(p=1, q=-2), ["p", "q^2", "p", "q"]),
        (fj.SharedMedium(2), ["SharedMedium", "round robin", "send"]),
        (
            fj.Timeout(fj.Dwell(fj.RelativeTrigger(0.1), 0.5), 2),
            ["RelativeTrigger(0.1)", "in Dwell(0.5)", "in Timeout(2)"],
        ),
    ],
)
def test_a_block_shows_what_it_does(block, texts):
    shown = [text.replace("\N{MINUS SIGN}", "-") for text in words(wired({"b": block}).draw())]
    assert [text for text in shown if text not in ("b", "u", "signal", "held")] == texts


def slopes(block):
    return [np.sign(np.diff(stroke, axis=0))[:, 1].tolist() for stroke in face_of(block).curve]


def test_the_curve_of_a_limiter_follows_its_arguments():
    assert slopes(LIMIT) == [[0, 1, 0]]
    assert slopes(fj.Saturation(0, math.inf)) == [[0, 1]]
    assert slopes(fj.DeadZone(-1, 1)) == [[1, 0, 1]]
    assert slopes(fj.Relay()) == [[0, 1, 0]]
    assert slopes(fj.Relay(1, -1, high=0, low=1)) == [[0, -1, 0]] * 2
    assert slopes(fj.Lookup([0, 1, 3], [0, 2, 1])) == [[0, 1, -1, 0]]
    assert slopes(fj.Lookup([0, 1], [2, 2])) == [[0, 0, 0]]


def test_a_subclass_is_not_drawn_as_what_it_may_no_longer_be():
    class Saturation(fj.Saturation):
        def output(self, u):
            return np.tanh(u)

    assert face_of(Saturation(-1, 1)) is None


def test_a_pid_opens_into_its_parts():
    diagram = wired({"r": STEP, "pid": fj.PID(2, 3, limits=(0, 1), antiwindup=None)}, "r > pid")
    assert {"pid/integral", "3", "+2", "0 to 1"} <= set(words(diagram.draw(depth=1)))


def test_exports_name_the_trigger_inside_its_wrappers():
    diagram = wired({"t": fj.Timeout(fj.Dwell(fj.Clock(1), 0.5), 2)})
    assert "Timeout(Dwell(Clock(1)))" in diagram.to_dot()
