import html
import re
import warnings

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from models import wired
from reading import close_figures, words  # noqa: F401

import flowjump as fj

NAMES = [r"$\frac{a$", "$x^2$", "_hidden θ ω² 100%", 'a"b<c>&amp; a -> b; }', "end", "\\"]
names = st.text(
    st.characters(exclude_categories=["Cc", "Cs", "Cn"], exclude_characters="/"), min_size=1
)


@pytest.mark.parametrize("name", NAMES)
def test_names_are_drawn_as_they_are_written(name):
    diagram = fj.Diagram({name: fj.Constant([1, 2]), name + "!": fj.Clock(1)})
    arc = fj.simulate(diagram, 2)
    assert name in words(diagram.draw())
    assert {name, f"{name}[0]", f"{name}!"} <= set(words(arc.plot()))
    assert {name, f"{name}[1]"} <= set(words(fj.plot_phase({name: arc})))


def test_control_characters_are_spelled_out():
    assert r"a\x00\tb" in words(wired({"a\0\tb": fj.Constant(1)}).draw())


def test_a_letter_that_the_font_lacks_is_taken_from_another():
    # Matplotlib comes with STIX, which has this letter, and DejaVu Sans has not.
    diagram = wired({"\N{MATHEMATICAL SCRIPT CAPITAL X}": fj.Constant(1)})
    arc = fj.simulate(diagram, 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for plot in (diagram.draw(), arc.plot()):
            plot.figure.canvas.draw()
    assert not [warning for warning in caught if "missing from" in str(warning.message)]


@given(names)
@example('"]; b0 -> b0 [label="\\')
@example(r"\N&lt;")
def test_a_name_in_dot_is_one_label_that_reads_back(name):
    (line,) = [s for s in wired({name: fj.Stop()}).to_dot().split("\n") if s.startswith("    b0")]
    label = re.fullmatch(r' *b0 \[label="((?:[^"\\]|\\.)*)", fillcolor="#\w+"\];', line)[1]
    plain = re.sub(r"\\(.)", lambda match: {"n": "\n", '"': '"', "\\": "\\"}[match[1]], label)
    assert html.unescape(plain) == f"{name}\nStop"


@given(names)
@example('"] --> x["<b>#35;`*a*`_b_ %%')
def test_a_name_in_mermaid_is_one_label_that_reads_back(name):
    _, line, _ = wired({name: fj.Stop()}).to_mermaid().split("\n")
    label = re.fullmatch(r' *b0\["((?:[\w ,]|#\d+;)*)<br>Stop"\]', line)[1]
    assert re.sub(r"#(\d+);", lambda match: chr(int(match[1])), label) == name
