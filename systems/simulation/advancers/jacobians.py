"""What the wiring tells an implicit solver about the Jacobian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, sparse

from flowjump.blocks.arrays import Vector, real_array, sparse_diagonal
from flowjump.systems.model.faults import fail
from flowjump.systems.model.feeds import reader
from flowjump.systems.model.field import Field
from flowjump.systems.model.graphs import is_cycle, ordered
from flowjump.systems.model.nodes import Node

SPARSE_FROM = 40
"""With fewer states, dense linear algebra is quicker."""


def jacobian_options(field: Field, method: Any) -> dict[str, Any]:
    """Return ``jac`` or ``jac_sparsity`` for `solve_ivp`, where the method can use them."""
    if not issubclass(method, integrate.Radau | integrate.BDF | integrate.LSODA):
        return {}
    dense = field.size < SPARSE_FROM or issubclass(method, integrate.LSODA)
    if field.has_linear_rate():
        A = field.matrix(field.rate_of_slots, field.reads, field.states)
        return {"jac": lambda t, x: A.toarray() if dense else A}
    if (jacobian := _declared(field, dense)) is not None:
        return {"jac": jacobian}
    return {} if dense else {"jac_sparsity": _pattern(field)}


def _declared(field: Field, dense: bool) -> Callable[[float, Vector], Any] | None:
    """Join the blocks' own Jacobians by the chain rule, if they and linear wiring suffice."""
    model, calls = field.model, field.calls
    if not all("jacobian" in node.methods for node in field.nodes):
        return None
    if not model.stale(model.reads(field.nodes, "jacobian")) <= field.upstream:
        return None
    fed = {slot for node in field.nodes for slot in node.inputs("flow", model.widths)}
    coupled = {slot for slot in fed if not model.flowing.isdisjoint(model.upstream([slot]))}
    if not field.is_linear(coupled) or (coupled and coupled != fed & model.varying):
        return None
    owns = [_own(field, node) for node in field.nodes]
    parts = field.function(field.reads, lambda t: [own(t) for own in owns])
    if not coupled:

        def diagonal(t: float, x: Vector) -> Any:
            squares = [part[:, : part.shape[0]] for part in parts(t, x)]
            if dense and len(squares) == 1 and not sparse.issparse(squares[0]):
                return squares[0]
            joined = sparse_diagonal(squares).tocsc()
            return joined.toarray() if dense else joined

        return diagonal

    # One matrix takes x to each block's state and inputs, in the order of the columns.
    reads = [
        read
        for node in field.nodes
        for read in (
            reader([(node.state, None)], calls.slots, copy=False),
            *(calls.input(node, port) for port in node.block.input_ports if port in node.feeds),
        )
    ]
    chain = field.matrix(lambda t: np.concatenate([read(t) for read in reads]), fed, field.states)

    def chained(t: float, x: Vector) -> Any:
        joined = sparse_diagonal(parts(t, x)).tocsr()
        if joined.shape[1] != chain.shape[0]:
            short = next(
                n
                for n, p in zip(field.nodes, parts(t, x), strict=True)
                if p.shape[0] == p.shape[1] and n.feeds
            )
            cause = "the block is in a feedback loop, so append the derivative by its input."
            fail(short, "jacobian", t, ValueError(cause))
        return (joined @ chain).toarray() if dense else (joined @ chain).tocsc()

    return chained


def _own(field: Field, node: Node) -> Callable[[float], Any]:
    call, n = field.calls.raw(node, "jacobian"), field.model.widths[node.state] or 0
    m = sum(field.calls.input_width(node, port) for port in node.block.input_ports)

    def checked(t: float) -> Any:
        try:
            result = call(t)
            if sparse.issparse(result):
                matrix = sparse.csr_array(result)
            else:
                matrix = np.atleast_2d(real_array(result, "the Jacobian"))
            if matrix.shape not in ((n, n), (n, n + m)):
                raise ValueError(f"it has shape {matrix.shape} where {(n, n)} is needed.")
            if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
                raise ValueError("it is not finite (NaN or infinity).")
        except Exception as error:
            fail(node, "jacobian", t, error)
        return matrix

    return checked


def _pattern(field: Field) -> Any:
    """Return which components of x each component of the rate can depend on."""
    model = field.model
    identity = sparse.eye_array(field.size, format="csr")
    patterns = {slot: identity[part] for slot, part in field.layout}

    def through(node: Node, method: str, height: int) -> Any:
        """Return the pattern of a method's result, given those of what it reads."""
        pieces = [(node.state, None)] if node.takes(method, "x") else []
        for name, is_input, read in node.methods[method]:
            if is_input and read and name in node.feeds:
                pieces += node.feeds[name].parts(model.widths) or ()  # type: ignore[arg-type]
        varying = [(slot, some) for slot, some in pieces if slot in patterns]
        if not varying:
            return sparse.csr_array((height, field.size))
        if node.block.linear:
            slots = sorted({slot for slot, _ in varying})
            call = field.calls.vector(node, method, height)
            local = field.matrix(call, node.reads(method, model.widths), slots, direct=True)
            return sparse.csr_array(abs(local) @ sparse.vstack([patterns[s] for s in slots]))
        rows = [
            patterns[slot] if some is None else patterns[slot][list(some)] for slot, some in varying
        ]
        used = np.unique(np.concatenate([row.indices for row in rows]))
        entries = (
            np.ones(height * used.size),
            np.tile(used, height),
            np.arange(height + 1) * used.size,
        )
        return sparse.csr_array(entries, shape=(height, field.size))

    for group in ordered(model.needs, model.stale(field.reads)):
        for slot in group:
            height = model.widths[slot] or 0
            if is_cycle(group, model.needs):
                patterns[slot] = sparse.csr_array(np.ones((height, field.size)))
            else:
                patterns[slot] = through(model.nodes[slot // 2], "output", height)
    rates = [through(node, "flow", model.widths[node.state] or 0) for node in field.nodes]
    return sparse.csc_matrix(sparse.vstack(rates) != 0)
