"""What a store of format 1 saw of each block: its attributes, in their order then.

They are worked out here from a block's arguments alone, so the blocks themselves are free to
change. This is a description of old files: it must not follow the blocks.
"""

import math
import re
from collections.abc import Callable, Hashable, Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flowjump.blocks.arrays import EPS, ROUNDING
from flowjump.blocks.block import Block
from flowjump.blocks.clocks import Clock
from flowjump.blocks.control import from_control
from flowjump.blocks.seeds import random_key
from flowjump.systems.sweeps.fingerprints import Digests

Attributes = dict[str, Any]
Choose = Callable[[Hashable, Sequence[Any]], Any]
"""Picks one of the things that a store may have seen, where the arguments do not say which."""

_PLAIN = {
    # A name alone is a number, `[]` marks a vector, and `()` what was kept as it was given.
    "BroadcastTrigger": "c shortage floor",
    "Clock": "period offset",
    "Constant": "value[]",
    "DecayTrigger": "V() derivative() rate floor",
    "Delay": "time initial[]",
    "Dwell": "trigger() time",
    "DynamicTrigger": "margin() decay theta eta0[]",
    "FirstOrderHold": "initial[]",
    "Function": "f()",
    "Gated": "trigger() condition()",
    "Integrator": "x0[]",
    "LyapunovMonitor": "V() rate floor",
    "RelativeTrigger": "sigma floor",
    "Relay": "on off high low",
    "SelfTrigger": "interval()",
    "SendOnDelta": "delta",
    "Signal": "f()",
    "Stop": "",
    "Timeout": "trigger() time",
    "Timer": "time running()",
    "UnitDelay": "initial[]",
    "ZeroOrderHold": "initial[]",
}


def attributes(block: Block, a: Any, choose: Choose) -> Attributes | None:
    """Return the attributes of a block with the arguments `a`; None for one of a later kind.

    Every argument that the block had then is read from `a`, and no other.
    """
    match kind := type(block).__name__:
        case _ if kind in _PLAIN:
            return _read(a, _PLAIN[kind])
        case "Automaton":
            return _automaton(a)
        case "Channel":
            found = _read(a, "delay jitter loss") | {"key": random_key(a.seed, "seed")}
            found["unseeded"] = a.seed is None and bool(a.jitter > 0 or 0 < a.loss < 1)
            return found | _read(a, "initial[]") | ({"sample": None} if a.delay or a.jitter else {})
        case "ContinuousSystem" | "DiscreteSystem":
            return _system(a, choose)
        case "Counter":
            return {"event_ports": ("count", "reset") if a.resettable else ("count",)}
        case "Crossing":
            return {"function": a.guard, "direction": int(a.direction)}
        case "DeadZone" | "Saturation":
            found = _alike(a, "lower", "upper")
            limits = zip(*found.values(), strict=True)
            return found | {"corners": [(p, q, _blur(p, q), _blur(q, p)) for p, q in limits]}
        case "DissipationMonitor":
            return {"storage": a.storage, "supplies": [a.supply, a.jump_supply]}
        case "EnvelopeTrigger":
            return {"V": a.V, "rate": float(a.rate or 0)} | _read(a, "floor reference()")
        case "Flow":
            given = {"flow": a.updfcn, "output": a.outfcn, "jump": a.reset, "jacobian": a.jacobian}
            ports = {"event_ports": ("reset",) if a.reset else (), "state_ports": {"x": None}}
            return _dynamics(a, choose, **given) | ports
        case "Gain" if sparse.issparse(a.k):
            k = sparse.csr_array(a.k, copy=True)
            k.data = k.data.astype(float)
            return {"k": k}
        case "Gain":
            return {"k": np.array(a.k, float, ndmin=2 if np.ndim(a.k) else 0)}
        case "GraphSchedule":
            return {"count": int(a.count)} | _read(a, "dwell")
        case "HybridSystem":
            found = _dynamics(a, choose, flow=a.flow, output=None, jump=a.jump)
            found |= {"priority": a.priority, "closed": a.priority == "jump"}
            return found | {"jump_set": a.jump_set, "flow_set": a.flow_set or (lambda: 1.0)}
        case "LaplacianCoupling":
            weights = np.array(a.weights, float, ndmin=2)
            wired = ("own", "neighbours", "mode")[: 1 + (weights.size and min(len(weights), 2))]
            return {"weights": weights} | _read(a, "gain") | {"input_ports": wired}
        case "Map":
            return _read(a, "f() x0[]") | {"params": dict(a.params or {})}
        case "ModelBasedHold":
            return _model_based_hold(a)
        case "Noise":
            drawn = {"key": random_key(a.seed, "seed"), "unseeded": a.seed is None}
            return _read(a, "period") | _alike(a, "std", "mean") | drawn
        case "Periodic":
            return {"trigger": a.trigger, "clock": Clock(a.period, a.offset)}
        case "Pulse":
            return _read(a, "period width offset") | _alike(a, "low", "high")
        case "QuadraticTrigger":
            return {"Q": np.array(a.Q, float)} | _read(a, "floor")
        case "Quantizer":
            return _read(a, "step[]") | {"reach": 0.5 + a.hysteresis}
        case "Recurrence":
            found = _dynamics(a, choose, flow=None, output=a.outfcn, jump=a.updfcn)
            return found | {"state_ports": {"x": None}}
        case "Replay":
            _read(a, "times() values() origin() unit()")
            record = {name: getattr(block, name) for name in ("times", "values")}
            return {"holds": a.interpolation == "hold"} | record
        case "ResetIntegrator":
            external = {"event_ports": ("reset",), "guard": None} if a.external else {}
            return _read(a, "x0[] keep") | external
        case "Schedule":
            times = np.sort(_vector(a.times))
            return {"times": times[np.diff(times, prepend=-math.inf) > ROUNDING * abs(times)]}
        case "Step":
            return _read(a, "time") | _alike(a, "before", "after")
        case "Sum":
            terms = {k: w for k, w in block.arguments().items() if k != "signs"} or {
                "a": 1,
                "b": -1,
            }
            return {"input_ports": tuple(terms), "weights": _vector(list(terms.values()))}
        case "Trigger":
            return {"function": a.guard}
    return None


def _vector(value: Any) -> Any:
    return value if value is None or callable(value) else np.array(value, float).reshape(-1)


def _read(arguments: Any, names: str) -> Attributes:
    as_kept: dict[str, Callable[[Any], Any]]
    as_kept = {"": lambda value: _vector(value).item(), "[]": _vector, "()": lambda value: value}
    marked = re.findall(r"(\w+)(\S*)", names)
    return {name: as_kept[mark](getattr(arguments, name)) for name, mark in marked}


def _alike(arguments: Any, *names: str) -> Attributes:
    vectors = np.broadcast_arrays(*(_vector(getattr(arguments, name)) for name in names))
    return dict(zip(names, vectors, strict=True))


def _blur(corner: float, other: float) -> float:
    return 512 * EPS * (abs(corner) or min(abs(other), 1) or 1) if abs(corner) < np.inf else 0.0


def _dynamics(a: Any, choose: Choose, **functions: Any) -> Attributes:
    found = {"inputs": a.inputs, "x0": _vector(a.x0), "input_ports": ("u",) if a.inputs else ()}
    found["params"] = dict(a.params or {})
    found["functions"] = {name: f for name, f in functions.items() if f is not None}
    # They came out of a set, in an order that depends on the process.
    missing = tuple(name for name, f in functions.items() if f is None)
    return found | dict.fromkeys(choose(missing, list(permutations(missing))))


class _Transition(NamedTuple):
    source: int
    target: int
    condition: Any
    reset: Any = None


def _automaton(a: Any) -> Attributes:
    modes = tuple(a.modes)
    flows = [a.modes[mode] if hasattr(a.modes, "keys") else None for mode in modes]
    steps = [_Transition(*map(modes.index, given[:2]), *given[2:]) for given in a.transitions]
    found = {"inputs": a.inputs, "modes": modes, "flows": flows, "transitions": steps}
    found["first"] = 0 if a.mode is None else modes.index(a.mode)
    return found | {"x0": _vector(a.x0), "params": dict(a.params or {})}


def _model_based_hold(a: Any) -> Attributes:
    found = _read(a, "initial[] inputs()") | {"params": dict(a.params or {}), "states": None}
    if hasattr(a.model, "ninputs"):
        linear = hasattr(a.model, "A")
        params = None if linear else _declared(a.model) | dict(a.params or {})
        found |= {"inputs": a.model.ninputs or 0, "params": params, "states": a.model.nstates}
        found |= {"model": from_control(a.model).replace(params=a.params), "linear": linear}
    elif callable(a.model):
        found |= {"model": a.model, "linear": False}
    else:
        model = np.array(a.model, float, ndmin=2)
        found |= {"states": len(model), "model": model, "linear": True}
    return found | ({"input_ports": ("u", "control")} if found["inputs"] else {})


def _declared(system: Any) -> dict[str, Any]:
    parts = [*map(_declared, getattr(system, "syslist", ())), system.params]
    return {name: value for part in parts for name, value in part.items()}


def _labels(labels: Sequence[str]) -> dict[str, tuple[int, ...]]:
    stems = [match and match[1] for match in (re.fullmatch(r"(.+)\[\d+\]", s) for s in labels)]
    groups = {s: tuple(k for k, other in enumerate(stems) if other == s) for s in stems if s}
    return groups | {label: (k,) for k, label in enumerate(labels)}


def _realization(system: Any) -> list[Any]:
    import control

    if not isinstance(system, control.TransferFunction):
        return [system.A, system.B, system.C, system.D]
    p, m = system.noutputs, system.ninputs
    side = control.append(*(control.ss(system[i, k]) for i in range(p) for k in range(m)))
    add, repeat = np.repeat(np.eye(p), m, axis=1), np.tile(np.eye(m), (p, 1))
    return [side.A, side.B @ repeat, add @ side.C, add @ side.D @ repeat]


def _system(a: Any, choose: Choose) -> Attributes:
    import control

    system, linear = a.sys, isinstance(a.sys, control.LTI)
    found: Attributes = {"linear": linear, "params": None}
    overrides = dict(a.params or {})
    if linear:
        found |= zip("ABCD", (np.array(m, float) for m in _realization(system)), strict=True)
        n, p, through = len(found["A"]), len(found["C"]), bool(found["D"].any())
    else:
        found |= {"sys": system.copy(name=system.name), "params": _declared(system) | overrides}
        found["overrides"] = overrides
        n = np.size(a.x0) if system.nstates is None else system.nstates
        p = n if system.outfcn is None else system.noutputs
        # Whether the output reads the input was told from its bytecode.
        reader = Digests()(
            getattr(system, "syslist", None) or getattr(system.outfcn, "__code__", 0)
        )
        through = system.outfcn is not None and choose(reader, [False, True])
    x0, m = _vector(0 if a.x0 is None else a.x0), system.ninputs
    found |= {"states": n, "outputs": p, "x0": np.resize(x0, n), "inputs": m}
    found |= {"input_ports": () if m == 0 else ("u",), "optional_ports": ("u",) * (m is None)}
    outputs = _labels(system.output_labels)
    found["input_labels"] = _labels(system.input_labels)
    found |= {"feeds_through": through, "output_labels": outputs}
    whole = "y" if len(outputs.get("y", range(p))) == p else "outputs"
    if system.isdtime(strict=True):
        found |= {"dt": float(system.dt), "now": slice(p, p + n), "next": slice(p + n, -1)}
        found["output_ports"] = {whole: tuple(range(p))} | outputs
        return found | {"state_ports": {"x": found["now"]} if n else {}}
    found |= {"output_ports": {whole: None} | outputs, "state_ports": {"x": None} if n else {}}
    if linear and n and not through and np.array_equal(found["C"], np.eye(n)):
        found["output"] = None
    return found if n else found | {"flow": None}
