"""What each agent of a network is given: an objective, a starting point and a channel."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector, number, real_array
from flowjump.blocks.channels import Channel
from flowjump.systems.graphs import Topology
from flowjump.systems.optimization.objectives import as_point


def agent_points(values: Any, topology: Topology, what: str) -> Matrix:
    """Read one point for each agent: as rows, keyed by node, or flat, agent after agent.

    One number is the point of every agent, in one dimension.
    """
    if not np.iterable(values):
        values = [values] * topology.size
    if isinstance(values, Mapping):
        values = topology.per_agent(values, what)
    try:
        points = real_array([np.ravel(row) for row in np.asarray(values, dtype=object)], what)
    except (TypeError, ValueError):
        raise ValueError(
            f"{what} must hold one real point for each of the {topology.size} agents, all of one "
            "length."
        ) from None
    if len(points) != topology.size and (min(points.shape) != 1 or points.size % topology.size):
        raise ValueError(
            f"{what} has shape {np.shape(values)}, but needs one row for each of the "
            f"{topology.size} agents. To start all at one point, give [point] * {topology.size}."
        )
    return as_point(points.ravel(), what).reshape(topology.size, -1)


def agent_numbers(values: Any, topology: Topology, what: str, **limit: float) -> Vector:
    """Read one number for all the agents or one for each, with a `limit` as for `number`."""
    if not np.iterable(values):
        return np.full(topology.size, number(values, what, **limit))
    return np.array([number(value, what, **limit) for value in topology.per_agent(values, what)])


def agent_objectives(values: Any, topology: Topology, kind: type) -> list[Any]:
    """Read one objective of the class `kind` for each agent."""
    objectives = topology.per_agent(values, "objectives")
    for i, objective in enumerate(objectives):
        if not isinstance(objective, kind):
            raise TypeError(
                f"the objective of {topology.name(i)} is a {type(objective).__name__}; "
                f"it must be a flowjump.{kind.__name__}."
            )
    return objectives


def agent_channels(channel: Any, size: int) -> list[Channel]:
    """Give each agent a copy of a channel with a seed of its own, or what a function returns."""
    if isinstance(channel, Channel):
        return [channel.replace(seed=(channel.key, i)) for i in range(size)]
    if not callable(channel):
        raise TypeError(
            "channel must be a Channel, or a function from an agent's number to one, not "
            f"{channel!r:.60}."
        )
    return list(map(channel, range(size)))


@contextmanager
def blaming(topology: Topology, agent: int) -> Iterator[None]:
    """Put the agent's name in front of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{topology.name(agent)}: {error}") from error
