"""What the stages of a run have made, in order. The report is made from it, however far the run got."""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

from connector.report.model import Attention, Call, Report
from connector.runs.stages.batch import add_changes
from connector.runs.stages.entries.overlay import DeskState
from connector.runs.stages.plan import Proposal, schedule_of
from connector.runs.stages.read import ClinicState
from connector.runs.stages.recover import Settled
from connector.runs.stages.write import Sent
from engine.model import Change, Snapshot
from validators import Validation

T = TypeVar("T")


class Timing(NamedTuple):
    stage: str
    seconds: float


class NewRound:
    """The run plans again, and that takes in whatever it has failed to write so far."""


# A str is a note. A Snapshot leaves out the run's own writes. A Call is one that an interrupted run owes.
# A Report is the one with which the run waited for approval.
# A DeskState is the last ClinicState with what the run has entered.
Made = (
    str | Attention | Call | ClinicState | DeskState | Snapshot | Proposal | Validation | Sent | Settled
    | Timing | NewRound | Report
)  # fmt: skip


class RunLog:
    """It only grows, and what is in it never changes."""

    def __init__(self, *made: Made) -> None:
        self._made = list(made)

    def add(self, *made: Made) -> None:
        self._made += made

    def follow(self, stage: Generator[Made, None, T]) -> T:
        """Keep each thing as the stage yields it, and give what the stage returns."""
        try:
            while True:
                self.add(next(stage))
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]

    def all(self, kind: type[T]) -> list[T]:
        return [made for made in self._made if isinstance(made, kind)]

    def last(self, kind: type[T]) -> T | None:
        return next(reversed(self.all(kind)), None)

    def landed(self) -> list[Change]:
        """What the server has confirmed, with one change for each appointment."""
        changes: dict[str, Change] = {}
        add_changes(changes, (c for sent in self.all(Sent) if not sent.problem for c in sent.batch.changes))
        return list(changes.values())

    def desk(self) -> DeskState | None:
        """The clinic as the run has left it, if it was read."""
        if (state := self.last(ClinicState)) is None or (snapshot := self.last(Snapshot)) is None:
            return None
        desk = (self.last(DeskState) or state.desk()).with_plain(waivers=snapshot.waivers)
        return desk.apply(schedule_of(self.landed()))

    def unwritten(self) -> list[Attention]:
        """The orders whose changes did not reach the server."""
        latest: dict[str, tuple[str | None, str | None]] = {}
        for made in self._made:
            if isinstance(made, Sent):
                latest |= {unit.course: (unit.patient, made.problem) for unit in made.batch.units}
            elif isinstance(made, NewRound):
                latest.clear()
        return [
            Attention(kind="write", message=problem, course=course, patient=patient)
            for course, (patient, problem) in latest.items()
            if problem
        ]

    def seconds(self) -> dict[str, float]:
        total: dict[str, float] = {}
        for stage, seconds in self.all(Timing):
            total[stage] = round(total.get(stage, 0) + seconds, 3)
        return total


def resumed_log(waiting: Report, note: str) -> RunLog:
    """The log of a run that is taken up again, to decide on its plan."""
    timings = (Timing(*timing) for timing in waiting.run.seconds.items())
    return RunLog(waiting, *waiting.run.notes, note, *timings)
