import io
import random
import re
from itertools import combinations, pairwise

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from models import first_script, wired
from reading import agent, close_figures, words  # noqa: F401

import flowjump as fj
from flowjump.systems.plotting.diagrams.layout import lay_out
from flowjump.systems.plotting.diagrams.outline import outline


@pytest.fixture(autouse=True)
def one_start(monkeypatch):
    """Further starts only choose among layouts, each of which has to be right."""
    monkeypatch.setattr("flowjump.systems.plotting.diagrams.layout._STARTS", 1)


def placed(diagram, depth=0, max_blocks=None):
    return lay_out(outline(diagram, depth, max_blocks), lambda text, kind: 5.0 * len(text))


def on(point, segment):
    (x, y), ((a, b), (c, d)) = point, segment
    inside = min(a, c) <= x <= max(a, c) and min(b, d) <= y <= max(b, d)
    return inside and abs((x - a) * (d - b) - (y - b) * (c - a)) < 1e-9


def extent(frame):
    """Return the left, top, right and bottom of a frame's shape."""
    half = frame.shape.width / 2
    return frame.x - half, frame.y - frame.shape.half, frame.x + half, frame.bottom


def segments(*wirings):
    """Return the straight stretches. A vertex in the middle of one cannot be seen."""
    found = []
    for line in (line for wiring in wirings for line in wiring.lines):
        corners = [
            b for a, b, c in zip(line, line[1:], line[2:], strict=False) if not on(b, (a, c))
        ]
        found += pairwise([line[0], *corners, line[-1]])
    return found


def traced(layout):
    """Follow the lines as a reader would: they join at a dot, or where one ends on another."""
    lines, dots = segments(layout.signals, layout.events), layout.signals.dots + layout.events.dots
    graph = nx.Graph()
    graph.add_nodes_from(lines)
    for a, b in combinations(lines, 2):
        if any(on(point, a) and on(point, b) for point in [*a, *b, *dots]):
            graph.add_edge(a, b)
    outs = {at[-1]: f"{f.box.name}.{port}" for f in layout.frames for port, at in f.outputs}
    ins = {at[-1]: f"{f.box.name}.{port}" for f in layout.frames for port, at in f.inputs}
    found = set()
    for net in nx.connected_components(graph):
        ends = {point for line in net for point in line}
        (source,) = [outs[point] for point in ends & outs.keys()]
        for arrow, wiring in (("->", layout.signals), ("~>", layout.events)):
            found |= {f"{source} {arrow} {ins[tip]}" for _, tip in wiring.arrows if tip in ends}
    return found


def random_diagram(seed):
    rng = random.Random(seed)
    kinds = [fj.ZeroOrderHold(), fj.Relay(), fj.Gain(1), fj.Integrator(0), fj.RelativeTrigger(0.1)]
    kinds += [fj.Sum(**dict.fromkeys("vwxyzq"[: rng.randint(1, 6)], 1)) for _ in range(2)]
    names = rng.choice(["abcdefghijkl", [f"{'pq'[k % 2]}{k}" for k in range(12)]])
    blocks = {name: rng.choice(kinds) for name in names[: rng.randint(1, 12)]}
    signals = [f"{n}.y" for n, b in blocks.items() if not isinstance(b, fj.RelativeTrigger)]
    events = [
        f"{n}.event" for n, b in blocks.items() if isinstance(b, fj.Relay | fj.RelativeTrigger)
    ]
    diagram, wires = fj.Diagram(blocks), set()
    for name, block in blocks.items():
        for ports, sources, arrow in (
            (block.input_ports, signals, "->"),
            (block.event_ports * 2, events, "~>"),
        ):
            for port in ports if sources else ():
                diagram.connect(source := rng.choice(sources), f"{name}.{port}")
                wires.add(f"{source} {arrow} {name}.{'+ ' * isinstance(block, fj.Sum)}{port}")
    return diagram, wires


def ring(count):
    diagram = fj.Diagram()
    for k in range(count):
        diagram.add(f"agent{k}", agent(k))
        diagram.add(f"law{k}", fj.Sum(own=-2, left=1, right=1))
    for k in range(count):
        left, right = f"law{(k + 1) % count}.left", f"law{(k - 1) % count}.right"
        diagram.connect(f"agent{k}", f"law{k}.own", left, right)
        diagram.connect(f"law{k}", f"agent{k}")
    return diagram


@given(st.integers(0, 10**6))
@example(3)
def test_the_lines_show_exactly_the_wires_and_keep_clear_of_the_boxes(seed):
    diagram, wires = random_diagram(seed)
    layout = placed(diagram)
    assert traced(layout) == wires
    for a, b in combinations(map(extent, layout.frames), 2):
        assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1]
    for line in segments(layout.signals, layout.events):
        (left, right), (top, bottom) = np.sort(np.transpose(line))
        if left != right and top != bottom:
            # Only the last stretch into a circle may slant.
            assert any(set(line) == set(arrow) for arrow in layout.signals.arrows)
            continue
        for a, b, c, d in map(extent, layout.frames):
            assert right <= a + 1e-9 or left >= c - 1e-9 or bottom <= b or top >= d


def test_the_picture_names_blocks_and_ports_and_dashes_only_the_events():
    plot = first_script().draw()
    assert {"plant", "ZeroOrderHold", "signal", "held", "sample", "event"} <= set(words(plot))
    signals, events = [c for c in plot.axes[0].collections if hasattr(c, "get_segments")][:2]
    assert signals.get_linestyle()[0][1] is None
    assert events.get_linestyle()[0][1] is not None
    assert len(events.get_segments()) == 1


@pytest.mark.parametrize("size", [(2.5, 2), (14, 6)])
def test_names_stay_clear_of_the_boxes_and_other_text_inside_on_axes_of_any_size(size):
    figure, ax = plt.subplots(figsize=size, dpi=200)
    assert first_script().draw(ax=ax).figure is figure
    figure.canvas.draw()
    boxes = [patch.get_window_extent() for patch in ax.patches]
    for text in ax.texts:
        area = text.get_window_extent()
        if text.get_text() in first_script().blocks:
            assert ax.bbox.count_contains(area.corners()) == 4
            assert not area.count_overlaps(boxes)
        else:
            assert any(box.count_contains(area.corners()) == 4 for box in boxes)


def test_selections_and_stacked_signals_are_labelled():
    diagram = wired({"x": fj.Integrator([1, 2, 3]), "a": fj.Gain(1)}, "x[0] > a")
    diagram.connect(["x[1:]", "a"], "x")
    assert traced(placed(diagram)) == {"x.y[0] -> a.u", "x.y[1:] -> x.u (1)", "a.y -> x.u (2)"}


def test_an_input_that_lacks_its_wire_is_shown():
    diagram = wired({"x": fj.Step(1), "hold": fj.ZeroOrderHold()}, "x > hold")
    assert [box.loose for box in outline(diagram, 0, None).boxes] == [(), ("sample",)]
    assert "sample" in words(diagram.draw())
    assert not any(box.loose for box in outline(ring(3), 1, None).boxes)


def test_a_nested_diagram_is_one_box_until_it_is_opened():
    diagram = wired({"a": agent(), "k": fj.Gain(-1)}, "a > k", "k > a")
    assert traced(placed(diagram)) == {"a.y -> k.u", "k.y -> a.u"}
    opened = traced(placed(diagram, 1))
    assert {"a/sent.y -> k.u", "k.y -> a/x.u", "a/trigger.event ~> a/sent.sample"} <= opened
    assert len(opened) == 6


def test_a_wire_into_a_closed_diagram_names_the_inner_port():
    diagram = wired({"a": agent(), "c": fj.Clock(1)}, "c > a/sent.sample")
    assert traced(placed(diagram)) == {"c.event ~> a.sent.sample"}


def test_exposed_ports_are_drawn():
    assert {"u. -> x.u", "sent.y -> y."} <= traced(placed(agent()))


def test_a_bank_opens_as_one_of_its_members():
    blocks = {"bank": fj.Bank(map(agent, range(50))), "L": fj.Gain(1), "spy": fj.Gain(1)}
    diagram = wired(blocks, "bank > L", "L > bank", "bank/7/x > spy")
    assert {"L.y -> bank/x.u", "bank/x.y of 7 -> spy.u"} <= traced(placed(diagram, 1))
    assert "50 \N{MULTIPLICATION SIGN} Integrator" in words(diagram.draw(depth=1))


def test_a_bank_of_unlike_members_stays_closed():
    other = agent()
    other.add("extra", fj.Constant(0))
    (frame,) = placed(wired({"bank": fj.Bank([agent(), other])}), 1).frames
    assert frame.box.name == "bank"


def test_the_agents_of_a_small_network_are_one_above_the_other():
    frames = placed(ring(5)).frames
    assert len({frame.x for frame in frames}) == 2


def test_a_large_network_is_folded():
    shown = words(ring(300).draw())
    assert {"agent*", "law*", "300 \N{MULTIPLICATION SIGN} Sum"} <= set(shown)
    assert len(shown) < 15


def test_many_blocks_without_numbers_are_folded_by_type():
    names = [a + b for a in "abcdefgh" for b in "abcdefgh"]
    diagram = wired(dict.fromkeys(names, fj.Gain(2)), *(f"{a} > {b}" for a, b in pairwise(names)))
    assert "64 \N{MULTIPLICATION SIGN} Gain(2)" in words(diagram.draw())
    assert set(names) <= set(words(diagram.draw(max_blocks=None)))


def test_a_notebook_gets_a_picture_and_no_figure_is_left_open():
    for diagram in (first_script(), fj.Diagram()):
        assert plt.imread(io.BytesIO(diagram._repr_png_())).ndim == 3
    assert first_script()._repr_png_() == first_script()._repr_png_()
    assert not plt.get_fignums()


@pytest.mark.parametrize("options", [{"depth": -1}, {"depth": 0.5}, {"max_blocks": 0}])
def test_wrong_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        first_script().draw(**options)


@pytest.mark.parametrize(
    ("export", "node", "edge", "dashed"),
    [
        ("to_dot", r'(b\d+) \[label="(\w+)\\n', r"(b\d+) -> (b\d+)(.*)", "dashed"),
        ("to_mermaid", r'(b\d+)\["(\w+)<br>', r"(b\d+) (?=-).* (b\d+)", "-.->"),
    ],
)
def test_exports_hold_every_block_and_wire(export, node, edge, dashed):
    text = getattr(first_script(), export)()
    name = dict(re.findall(node, text))
    wires = {(name[m[1]], name[m[2]], dashed in m[0]) for m in re.finditer(edge, text)}
    assert wires == {
        *(("plant", to, False) for to in ("hold", "trigger", "V")),
        *(("hold", to, False) for to in ("gain", "trigger")),
        ("gain", "plant", False),
        ("trigger", "hold", True),
    }


def test_a_dense_network_is_folded():
    nodes = {f"s{k}": fj.Sum(**{f"from{j}": 1 for j in range(12)}) for k in range(12)}
    diagram = wired(nodes, *(f"s{j} > s{k}.from{j}" for j in range(12) for k in range(12)))
    assert traced(placed(diagram, max_blocks=24)) == {"s*.y -> s*.+ from*"}


def test_wires_are_light_in_a_dark_style():
    with plt.style.context("dark_background"):
        wires = first_script().draw().axes[0].collections[0]
    assert wires.get_color().min() > 0.5


def test_like_wires_between_members_of_banks_are_one():
    blocks = {name: fj.Bank([fj.Gain(1)] * 3) for name in "ab"} | {"spy": fj.Gain(1)}
    diagram = wired(blocks, *(f"a/{k} > b/{(k + 1) % 3}" for k in range(3)), "b/2 > spy")
    assert traced(placed(diagram, max_blocks=24)) == {"a.*.y -> b.*.u", "b.2.y -> spy.u"}
    assert "a.2.y -> b.0.u" in traced(placed(diagram))
