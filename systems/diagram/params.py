"""Override parameters for one run, leaving the diagram as it is."""

import copy
from collections.abc import Mapping
from typing import Any

from flowjump.blocks.block import Block
from flowjump.blocks.flows import SIGNATURE
from flowjump.blocks.functions import unread
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.errors import WiringError, suggest


def with_params(diagram: Diagram, params: Mapping[str, Any]) -> Diagram:
    """Return a copy of the diagram with the overrides applied.

    ``"k"`` sets an entry of ``params`` in every block that has it. ``"plant.k"``, or
    ``{"plant": {"k": ...}}``, sets it in one block, or else that block's argument ``k``.
    """
    blocks = dict(diagram.walk())
    changes: dict[str, dict[str, Any]] = {}
    # Plain names go first, so that a block's own override wins.
    for key, value in sorted(params.items(), key=lambda item: "." in item[0] or item[0] in blocks):
        path, _, name = key.rpartition(".")
        if key in blocks and isinstance(value, Mapping):
            changes.setdefault(key, {}).update(value)
        elif path in blocks:
            changes.setdefault(path, {})[name] = value
        else:
            takers = [path for path, block in blocks.items() if _takes(block, key)]
            if not takers:
                known = [name for block in blocks.values() for name in _params(block)]
                known += [f"{path}.{name}" for path, b in blocks.items() for name in _names(b)]
                raise WiringError(f"no parameter '{key}'. {suggest(key, dict.fromkeys(known))}")
            for path in takers:
                changes.setdefault(path, {})[key] = value
    return _changed(diagram, "", changes)


def _params(block: Block) -> Mapping[str, Any]:
    """Return a block's entries. The parts of a composed block only borrow theirs."""
    params = getattr(block, "params", None)
    return params if params and "params" in block.arguments() else {}


def _names(block: Block) -> list[str]:
    return [*_params(block), *_arguments(block)]


def _arguments(block: Block) -> dict[str, Any]:
    return {} if isinstance(block, Diagram) else block.arguments()


def _takes(block: Block, name: str) -> bool:
    """Return whether it declares the entry, or declares none and may read any."""
    if getattr(block, "params", None) != {} or "params" not in block.arguments():
        return name in _params(block)
    functions = [value for value in block.arguments().values() if callable(value)]
    return any("params" not in unread(function, SIGNATURE) for function in functions)


def _changed(diagram: Diagram, prefix: str, changes: Mapping[str, dict[str, Any]]) -> Diagram:
    result = copy.copy(diagram)
    for name, block in diagram.blocks.items():
        path = prefix + name
        if path in changes:
            result.swap(name, _rebuilt(block, path, changes[path]))
        inner = result.inside(name)
        if inner is not None and any(changed.startswith(f"{path}/") for changed in changes):
            result.swap(name, _changed(inner, f"{path}/", changes))
    return result


def _rebuilt(block: Block, path: str, changes: dict[str, Any]) -> Block:
    known = _names(block)
    entries, changes = {}, dict(changes)
    # Trigger logic passes on what is not its own to the block that it wraps.
    wrapped = [name for name, value in _arguments(block).items() if isinstance(value, Block)]
    passed = [name for name in changes if name not in known] if len(wrapped) == 1 else []
    if passed:
        inner = changes.get(wrapped[0], block.arguments()[wrapped[0]])
        changes[wrapped[0]] = _rebuilt(inner, path, {name: changes.pop(name) for name in passed})
    for name in changes:
        if name in _params(block) or (name not in known and _takes(block, name)):
            entries[name] = changes[name]
        elif name not in known:
            raise WiringError(f"'{path}' has no parameter '{name}'. {suggest(name, known)}")
    arguments = {name: value for name, value in changes.items() if name not in entries}
    if entries:
        arguments["params"] = {**(block.arguments()["params"] or {}), **entries}
    return block.replace(**arguments)


def known_params(diagram: Diagram, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `params` that name something in the diagram."""
    blocks = dict(diagram.walk())
    return {
        key: value
        for key, value in params.items()
        if key.rpartition(".")[0] in blocks or any(_takes(b, key) for b in blocks.values())
    }
