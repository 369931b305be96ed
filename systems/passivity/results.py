"""How much a result of passivity analysis can be relied on."""

from enum import StrEnum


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
