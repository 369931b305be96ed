"""Users' names in a picture: drawn as they are written, and grouped when they are many."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

_CUSTOMARY = {
    "reference": r"r|ref|reference|sp|setpoint|wanted|desired|target|command|demand",
    "error": r"e|err|error",
    "controller": r"[CcKk]|pid?|pd|lq[rg]|mpc|ctrl|control(ler)?|compensator|regulator|lead|law",
    "plant": r"G|plant|process",
    "sensor": r"H|sensor|meas\w*|observer|obs|estimator|kalman|ekf|encoder|feedback",
    "disturbance": r"[dnw]|dist|disturbance|load|noise",
}
"""Wires alone cannot always tell a plant from its controller. Then the names decide."""


def printable(text: object) -> str:
    """Spell out the control characters, which no font draws and no SVG file may hold."""
    unfit = "[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
    return re.sub(unfit, lambda match: ascii(match[0])[1:-1], str(text))


def write(artist: Any, name: object) -> None:
    """Put a name in a matplotlib text, with ``$`` and ``_`` as letters like any other."""
    text = printable(name)
    artist.set(text=text, parse_math=False, usetex=False, fontfamily=fonts_for(text))


def fonts_for(text: str) -> list[str]:
    """Return the user's font families, and after them installed ones for letters they may lack."""
    from matplotlib import rcParams

    spare = [_font_with(letter) for letter in text if not letter.isascii()]
    return list(dict.fromkeys([*rcParams["font.family"], *filter(None, spare)]))


@cache
def _font_with(letter: str) -> str | None:
    from matplotlib.font_manager import fontManager, get_font

    for font in sorted(fontManager.ttflist, key=lambda f: (f.name != "DejaVu Sans", f.name)):
        # The "Last Resort" font has a placeholder for every letter.
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name:
            try:
                if get_font(font.fname).get_char_index(ord(letter)):
                    return font.name
            except (OSError, RuntimeError):
                continue  # Matplotlib's list of fonts outlives their files.
    return None


def by_label(runs: Any) -> dict[str, Any]:
    """Label runs by their keys in a dict or their places in a list. A lone one has no label."""
    if isinstance(runs, Mapping):
        return {str(label): run for label, run in runs.items()}
    if isinstance(runs, Iterable):
        return {f"run {number}": run for number, run in enumerate(runs)}
    return {"": runs}


def prefixed(label: str, name: str) -> str:
    """Return a name with the label of its arc, if that has one."""
    return f"{label}: {name}" if label else name


def stem(name: str) -> str:
    """Return a name with a star for each number in it."""
    return re.sub(r"\d+", "*", name)


def families(names: Sequence[str], most: int) -> dict[str, list[str]]:
    """Group names that differ only in their numbers, if there are more than `most` names."""
    if len(names) <= most:
        return {name: [name] for name in names}
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(stem(name), []).append(name)
    return {title if len(group) > 1 else group[0]: group for title, group in groups.items()}


def listed(names: Sequence[Any]) -> list[Any]:
    """Return names that were given one by one or in lists."""
    return [one for name in names for one in (name if isinstance(name, list | tuple) else [name])]


def sounds_like(name: str, kind: str) -> bool:
    """Say whether a word of a block's own name is one that engineers use for this kind of block."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*", name.rpartition("/")[2])
    # A letter says something only on its own: "d" is a disturbance, and "d_term" is none.
    telling = [word.lower() for word in words if word[1:]] if "".join(words)[1:] else words
    return any(re.fullmatch(_CUSTOMARY[kind], word) for word in telling)
