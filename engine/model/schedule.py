"""What a planner is told about effort, and what it answers."""

from typing import Literal

from pydantic import Field

from engine.model.appointment import Appointment
from engine.model.base import Frozen, Name
from engine.model.waiver import Option


class Effort(Frozen):
    """The seed and stopping rule of a search."""

    seed: int = Field(0, ge=0, lt=2**31)
    seconds: float | None = Field(None, gt=0, le=86_400)
    """A time limit. Without one a search is bounded by work, and repeats exactly."""
    work: float = Field(1, gt=0, le=1000)
    """Scales each method's default amount of work."""
    bound: bool = True
    """Whether to prove a lower bound too."""
    options: bool = True
    """Whether to search for options for the linac courses that go to a person."""


class Result(Frozen):
    """How one search went. Every method of every planner returns this."""

    problem: Literal["booking", "ion", "beam-day"]
    method: str
    status: Literal["optimal", "feasible", "partial"]
    """Partial: the plan is valid, but leaves a course unbooked."""
    objective: float
    bound: float | None = None
    """No plan for the same courses has a lower objective."""
    seconds: float
    terms: dict[str, float] = Field(default_factory=dict)
    """Each objective's amount, before weighting."""
    costs: dict[str, float] = Field(default_factory=dict)
    """Each objective's share of `objective`."""
    fallback: str = ""
    """If a search raised and the best valid plan so far was used: which, and the error's type."""
    is_repair: bool = False
    """Whether it mended linac courses. The bound is then on repairs that change no more days."""


class Unbooked(Frozen):
    """A course that goes to a person. The schedule leaves its appointments as they are."""

    course: Name
    rule: Name
    """The rule that stops it, by its name in the rule book."""
    message: str
    """What is in the way and what would help, without the patient's name."""
    dropped: bool = False
    """Its patient had a plan, which the validator turned down."""
    options: tuple[Option, ...] = ()
    """Up to three ways to book it by bending a rule, the one that bends least first."""


class Schedule(Frozen):
    """The changes that a planner wants. Whatever it does not name stays as it is."""

    appointments: tuple[Appointment, ...] = ()
    """Each new, moved, confirmed or cancelled appointment, in its new state."""
    unbooked: tuple[Unbooked, ...] = ()
    results: tuple[Result, ...] = ()

    def then(self, later: "Schedule") -> "Schedule":
        """This schedule followed by one that was planned on top of it."""
        merged = {appointment.id: appointment for appointment in self.appointments + later.appointments}
        return Schedule(
            appointments=tuple(merged.values()),
            unbooked=self.unbooked + later.unbooked,
            results=self.results + later.results,
        )


class Change(Frozen):
    """One appointment before and after a schedule."""

    before: Appointment | None
    after: Appointment

    @property
    def action(self) -> Literal["create", "cancel", "move", "confirm", "update"]:
        before, after = self.before, self.after
        if before is None:
            return "create"
        if before.is_live and not after.is_live:
            return "cancel"
        if (before.start, before.end, before.resources) != (after.start, after.end, after.resources):
            return "move"
        return "confirm" if (before.status, after.status) == ("proposed", "booked") else "update"
