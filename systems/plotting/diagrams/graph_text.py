"""A diagram as text for Graphviz and Mermaid.

Boxes go by numbers, so a user's name is only ever a label and cannot be taken for syntax.
"""

import re

from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.plotting.diagrams.boxes import COLOURS, EVENT_COLOUR, Box, Link
from flowjump.systems.plotting.diagrams.outline import outline
from flowjump.systems.plotting.names import printable


def to_dot(diagram: Diagram, *, depth: int = 0, max_blocks: int | None = None) -> str:
    """Do the work of `Diagram.to_dot`."""
    boxes, links = outline(diagram, depth, max_blocks)
    lines = [
        "rankdir=LR;",
        'node [shape=box, style="rounded,filled", fontname="Helvetica"];',
        'edge [fontname="Helvetica", fontsize=10];',
    ]
    for number, box in enumerate(boxes):
        shape = ", shape=oval" if box.role == "port" else ", peripheries=2" * box.several
        label = _for_dot(_title(box))
        lines.append(f'b{number} [label={label}, fillcolor="{COLOURS[box.role]}"{shape}];')
    for link in links:
        look = f', style=dashed, color="{EVENT_COLOUR}"' * link.event
        lines.append(f"b{link.source} -> b{link.target} [label={_for_dot(_ports(link))}{look}];")
    return "digraph {\n" + "".join(f"    {line}\n" for line in lines) + "}\n"


def to_mermaid(diagram: Diagram, *, depth: int = 0, max_blocks: int | None = None) -> str:
    """Do the work of `Diagram.to_mermaid`."""
    boxes, links = outline(diagram, depth, max_blocks)
    lines = []
    for number, box in enumerate(boxes):
        nested = box.several or box.role == "nested"
        shape = "([{}])" if box.role == "port" else "[[{}]]" if nested else "[{}]"
        lines.append(f"b{number}{shape.format(_for_mermaid(_title(box)))}")
    for link in links:
        arrow = "-.->" if link.event else "-->"
        lines.append(f"b{link.source} {arrow}|{_for_mermaid(_ports(link))}| b{link.target}")
    return "flowchart LR\n" + "".join(f"    {line}\n" for line in lines)


def _title(box: Box) -> str:
    return f"{box.name}\n{box.caption}" if box.caption else box.name


def _ports(link: Link) -> str:
    return " to ".join(filter(None, [link.out, link.into]))


def _for_dot(text: str) -> str:
    # Graphviz reads entities such as &lt; in any label.
    escapes = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"}
    return f'"{printable(text).translate(str.maketrans(escapes))}"'


def _for_mermaid(text: str) -> str:
    # Labels are read as HTML and Markdown, so all but harmless characters go in by their codes.
    harmless = r"[^\W_]|[ \n,/]|(?<=[^\W_])_(?=[^\W_])"
    coded = re.sub(f"({harmless})|.", lambda m: m[1] or f"#{ord(m[0])};", printable(text))
    return '"' + coded.replace("\n", "<br>") + '"'
