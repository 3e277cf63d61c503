"""Why a request about a run or an offer is refused."""

from collections.abc import Sequence

from connector.errors import InputError
from validators import Violation


class ConflictError(InputError):
    """The run or the offer is no longer in a state that allows this."""


class BadEventError(InputError):
    """An event does not fit the beam day. Whoever sent it is told, and no alarm is raised."""


class NoOfferError(InputError):
    """Nothing can be offered for an order."""

    def __init__(self, message: str, rule: str | None = None) -> None:
        super().__init__(message)
        self.rule = rule
        """The rule that stops it. None: there is no such open order."""


class BadEntryError(BadEventError):
    """What was entered does not fit the clinic's data."""


class BrokenRuleError(BadEntryError):
    """The time that a person has chosen breaks a rule."""

    def __init__(self, violations: Sequence[Violation]) -> None:
        super().__init__(violations)
        self.violations = violations

    def __str__(self) -> str:
        return " ".join(f"It would break the rule {one.rule}. {one.message}" for one in self.violations)
