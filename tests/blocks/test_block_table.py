import inspect
import re
from pathlib import Path

import pytest

import flowjump as fj

PAGE = Path(__file__).parents[2] / "docs" / "blocks.md"
ROWS = dict(re.findall(r"^\| `(\w+)\((.*?)\)` \|", PAGE.read_text("utf-8"), re.MULTILINE))


def test_each_exported_block_has_a_row():
    blocks = {
        name
        for name, value in vars(fj).items()
        if isinstance(value, type) and issubclass(value, fj.Block) and value is not fj.Block
    }
    assert set(ROWS) == blocks | {"from_control"}


@pytest.mark.parametrize("name", sorted(set(ROWS) - {"Sum"}))
def test_a_row_shows_the_block_s_own_arguments(name):
    made = getattr(fj, name)
    signature = inspect.signature(made.__init__ if isinstance(made, type) else made)
    parameters = [p for p in signature.parameters.values() if p.name != "self"]
    shown = re.findall(r"\w+=?", ROWS[name])
    positional = [word for word in shown if not word.endswith("=")]
    assert positional == [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert {word.rstrip("=") for word in shown} <= set(signature.parameters)
