"""What each obligation of a proof says: where it cannot be shown, and in a certificate."""

from typing import NamedTuple

from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.obligations import Assume, Require

COSTLY = "may cost more than the claim"
_DIFFERENT = "may give different outputs"


class Duty(NamedTuple):
    why: str  # ends a sentence about a line on which it may fail
    meaning: str


WITHIN_CLAIM = Duty(COSTLY, "The privacy cost of the draws so far is within the claim.")
CLOSE_CHANCES = Duty(COSTLY, "The chances of an output on the two inputs differ within the claim.")
SHORT_SHIFT = Duty(COSTLY, "This noise moves no further than is paid for.")
POSITIVE_UNIT = Duty(COSTLY, "The unit in which this draw's cost is counted is above zero.")
SAME_OUTPUT = Duty(_DIFFERENT, "Both runs return the same value.")
SAME_VARIABLES = Duty(
    _DIFFERENT, "After the last draw, the variables that the code goes on to read are equal."
)
LEAVE_TOGETHER = Duty(
    "has a loop that the two runs may leave in different rounds",
    "Both runs leave this loop in the same round.",
)
SAME_WINNER = Duty(
    "has a comparison whose outcome may differ", "The same draw wins in the second run."
)
POSSIBLE_NOISE = Duty(
    "has noise that may have to be negative on the other input",
    "The second run's noise is a value that this distribution can give.",
)
SAME_CHOICES = Duty(
    "has a choice whose outcomes may differ", "Both runs choose among equally many outcomes."
)
SAME_SCALE = Duty(
    "has noise whose size may differ", "Both runs draw here or neither does, at the same scale."
)
NO_SHIFT = Duty("has noise with no price for a shift", "Both runs draw the same noise here.")
SAME_COIN = Duty("has a coin that may differ", "This coin falls the same way in both runs.")
POSSIBLE_COIN = Duty(
    "has a coin whose outcome may be impossible",
    "The second run's coin can fall the way that it has to.",
)
_SAME_BOUNDS = Duty(
    "has bounds that differ between neighbours", "Both inputs have the same per-element bounds."
)


def modelled(why: str) -> Duty:
    return Duty(why, f"No run comes to a point where this line {why}.")


def raises_alike(kind: str) -> Duty:
    return Duty(
        f"may raise {kind} on one side only, or with another message",
        f"If one run raises {kind} here, so does the other, with the same message.",
    )


def premises(pair: Neighbors) -> list[Assume | Require]:
    """What holds of the inputs. Each must be a neighbour of the other by its own bounds."""
    return [
        *(Assume(fact, meaning="The two inputs are neighbours.") for fact in pair.facts),
        Require(pair.alike, 0, *_SAME_BOUNDS),
    ]
