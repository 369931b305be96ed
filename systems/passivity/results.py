"""How much a result of passivity analysis can be relied on."""

import math
import warnings
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowjump.systems.passivity.response import Response

ACCURACY = 1e-5
"""An index is in doubt if its error bound, mostly 100 times its error, is beyond this share."""

_ROUGH = (
    "rounding in the model's entries has a large effect on its response. Use a better conditioned "
    "state-space form."
)


class Certainty(StrEnum):
    """What kind of statement a result is."""

    PROOF = "proof"
    """It is exact, up to rounding."""

    BOUND = "bound"
    """The true value lies on a stated side of it."""

    EVIDENCE = "evidence"
    """Nothing that was tried contradicts it."""


class PassivityWarning(UserWarning):
    """An index is in doubt: the model is ill conditioned, or two methods disagree."""


@dataclass(frozen=True)
class Outcome:
    """An index with its error, and where it is attained or why there is none.

    `doubt` gives the cause and the cure if the index may be off. The error is infinite if nothing
    says by how much.
    """

    value: float
    error: float = 0.0
    frequency: float | None = None
    reason: str | None = None
    doubt: str | None = None
    hidden: tuple[str, ...] = ()
    response: "Response | None" = field(default=None, repr=False)

    @property
    def floor(self) -> float:
        """The most that the index is sure to be."""
        if not self.doubt:
            return self.value
        return self.value - self.error if self.error < math.inf else -math.inf

    def is_decided(self, level: float = 0.0) -> bool:
        """Say whether the index is clearly on one side of a level."""
        return not self.doubt or abs(self.value - level) > self.error

    def doubted(self, cause: str | None = None, error: float = math.inf) -> "Outcome":
        """Return this outcome in doubt; by default for ill conditioning, and without a bound."""
        return replace(self, doubt=cause or self.doubt or _ROUGH, error=max(self.error, error))

    def checked(self, name: str, stacklevel: int = 3) -> float:
        """Return the value, with a warning if it is in doubt."""
        if self.doubt:
            extent = f"off by {self.error:.1g}" if self.error < math.inf else "wrong"
            message = f"the {name} of {self.value:.6g} may be {extent}: {self.doubt}"
            warnings.warn(message, PassivityWarning, stacklevel=stacklevel)
        return self.value
