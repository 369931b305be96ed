"""How many steps a solver takes before anyone looks at them."""

FEWEST, MOST = 6, 128
"""So many steps are taken at a time, if more than one. Fewer would not repay numpy's overhead."""
MOST_VALUES = 4096
"""Steps that hold more numbers together leave the cache, and gain nothing."""
OF_PAST, OF_REST = 1 / 3, 0.7
"""A root wastes the steps beyond it. So a solver runs ahead only by this share of its steps since
the last event, or by this share of those that the last two flights leave to be expected."""
SECOND_TRY = 2
"""So few steps between two restarts are a second try at a corner, and no flight."""


def most_ahead(states: int) -> int:
    """Return the most steps of so many states that are taken at a time."""
    most = min(MOST, MOST_VALUES // (states or 1))
    return most if most >= FEWEST else 0


class LookAhead:
    """Counts the steps of each flight, which is the flow between two events.

    Attributes
    ----------
    most : int
        The most steps at a time.
    steps : int
        Those of the present flight so far.
    """

    def __init__(self, most: int) -> None:
        self.most, self.steps, self.singly_until, self.flights = most, 0, 0, (0, 0)

    def count(self) -> int:
        """Return how many steps to take now, or 0 to go on one by one."""
        count = max(OF_PAST * self.steps, OF_REST * (min(self.flights) - self.steps))
        return (
            min(int(count), self.most) if count >= FEWEST and self.steps > self.singly_until else 0
        )

    def pause(self, left: int) -> None:
        """Learn that so many steps needed a closer look, as the next ones then may."""
        self.singly_until = self.steps + 2 * left

    def restart(self, unused: int) -> None:
        """End the flight, whose last few steps lay beyond its end."""
        if self.steps > SECOND_TRY:
            self.flights = (self.flights[1], self.steps - unused)
        self.steps = self.singly_until = 0
