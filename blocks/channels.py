"""A network link that delays and loses packets."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector, number, spread, vector
from flowjump.blocks.block import Block
from flowjump.blocks.functions import Callback, check_function
from flowjump.blocks.maps import Gain
from flowjump.blocks.seeds import draws, random_key

# The state is the width, the number of packets sent, and then rows of (arrival time, values):
# first the packet on show, then those under way in their order of arrival. If losses come in
# bursts, the width is negative while one lasts.
_WIDTH, _SENT, _PACKETS = 0, 1, 2


class Channel(Block):
    """Carry samples over a network, late or not at all.

    ``y = u(t_k)`` from ``t_k + delay + jitter r_k``, where ``t_k`` is an event at the port
    ``send`` and ``r_k`` is uniform on [0, 1). Each delivery fires an event.

    A packet that a later one has overtaken or caught up with is discarded, as by a receiver that
    checks sequence numbers. So ``y`` never goes back to older data.

    Parameters
    ----------
    delay : float, distribution or callable
        The least time under way. To draw it for each packet, give a distribution of
        ``scipy.stats``, or a function of a numpy ``Generator``.
    jitter : float
        The most that is added to it.
    loss : float
        The probability that a packet is lost. All its components share one fate.
    burst : float, optional
        The mean number of packets lost in a row, in Gilbert's chain of two states. The share
        that is lost stays `loss`. By default losses are independent.
    seed : int or tuple of int, optional
        Channels with one seed treat their k-th packets alike, so give each its own. By default
        one is drawn when the block is made.
    initial : array_like, optional
        The output until the first delivery; one number fills every component. By default it is
        the input at the initial time.
    """

    input_ports = ("u",)
    event_ports = ("send",)
    resizes = True

    def __init__(
        self,
        delay: Any = 0,
        *,
        jitter: float = 0,
        loss: float = 0,
        burst: float | None = None,
        seed: Any = None,
        initial: ArrayLike | None = None,
    ) -> None:
        self.draw: Callback | None = None
        if hasattr(delay, "rvs"):
            self.draw = lambda rng: delay.rvs(random_state=rng)
        elif hasattr(delay, "sample"):
            self.draw = lambda rng: delay.sample(rng=rng)
        elif callable(delay):
            self.draw = check_function(delay, "Channel: delay", "rng")
        self.delay = 0.0 if self.draw else number(delay, "Channel: delay", at_least=0)
        self.jitter = number(jitter, "Channel: jitter", at_least=0)
        self.loss = number(loss, "Channel: loss", at_least=0)
        if self.loss > 1:
            raise ValueError(f"Channel: loss is a probability, at most 1, not {self.loss:g}.")
        self.burst = None if burst is None else number(burst, "Channel: burst", at_least=1)
        if self.burst and self.loss > self.burst * (1 - self.loss):
            raise ValueError(
                f"Channel: bursts of {self.burst:g} cannot lose the share {self.loss:g}, as one "
                "packet gets through between them. Raise burst, or lower loss."
            )
        self.key = random_key(seed, "Channel: seed")
        self.unseeded = seed is None and bool(self.draw or self.jitter or 0 < self.loss < 1)
        self.initial = None if initial is None else vector(initial, "Channel: initial")
        if self.delay or self.jitter or self.draw:
            self.sample = None  # type: ignore[assignment]

    def widths(self) -> Mapping[str, int | str]:
        width = "n" if self.initial is None or self.initial.size == 1 else self.initial.size
        return {"u": width, "y": width}

    def ignores(self, method: str) -> Collection[str]:
        unused = ("widths",) if self.initial is None else ("u",)
        return unused if method == "start" else ()

    def as_wire(self) -> Block | None:
        return None if self.delay or self.jitter or self.loss or self.draw else Gain(1)

    def start(self, t: float, u: Vector, widths: Mapping[str, int]) -> Vector:
        y = u if self.initial is None else spread(self.initial, widths["u"])
        return np.concatenate([[y.size, 0, t], y])

    def output(self, x: Vector) -> Any:
        return _packets(x)[0, 1:]

    def next_time(self, x: Vector) -> float:
        packets = _packets(x)
        return packets.item(1, 0) if len(packets) > 1 else math.inf

    def jump(self, x: Vector, fired: tuple[int, ...]) -> Vector:
        packets = _packets(x)
        return np.append(x[:_PACKETS], packets[1:]) if fired and len(packets) > 1 else x

    def sample(self, x: Vector, u: Vector, send: tuple[int, ...]) -> Vector:
        # With no time under way it is a hold, so that a trigger which watches y is cleared.
        if send and self._transit(x) == 0:
            _packets(x)[0, 1:] = u
        return x

    def update(self, t: float, x: Vector, u: Vector, send: tuple[int, ...]) -> Vector:
        if not send:
            return x
        arrival = t + self._transit(x)
        x[_SENT] += 1
        if self.burst:
            x[_WIDTH] = -u.size if arrival == math.inf else u.size
        if arrival == math.inf:
            return x
        packets = _packets(x)
        ahead = np.searchsorted(packets[1:, 0], arrival - ROUNDING * abs(arrival))
        return np.concatenate([x[:_PACKETS], packets[: 1 + ahead].ravel(), [arrival], u])

    def _transit(self, x: Vector) -> float:
        """Return how long the next packet is under way: for ever, if it is lost."""
        if not (self.jitter or self.loss or self.draw):
            return self.delay
        rng, risk = draws(self.key, x[_SENT]), self.loss
        fate, share = rng.random(2).tolist()
        if self.burst and x[_SENT]:
            risk = 1 - 1 / self.burst if x[_WIDTH] < 0 else risk / (1 - risk) / self.burst
        if fate < risk:
            return math.inf
        least = number(self.draw(rng), "the delay drawn", at_least=0) if self.draw else self.delay
        return least + self.jitter * float(share)


def _packets(x: Vector) -> Matrix:
    return x[_PACKETS:].reshape(-1, 1 + abs(int(x[_WIDTH])))
