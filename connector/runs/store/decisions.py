"""The options that people have accepted, with their waivers."""

from datetime import datetime

from sqlalchemy import delete, insert, or_, select, update

from connector.errors import InputError
from connector.runs.store.audit import entry
from connector.runs.store.database import Section, now
from connector.runs.store.tables import decisions
from engine.model import Frozen, Snapshot, Waiver


class UnknownWaiverError(InputError):
    """No waiver has this id."""


class Decision(Frozen):
    """An accepted option, and the breaches that it allows."""

    id: str
    """The waiver's id, which is that of the run that accepted it."""
    option: str
    course: str | None
    text: str
    """What it bends, in words."""
    waivers: tuple[Waiver, ...]
    actor: str
    reason: str
    """Patient data, so it is emptied after the retention period."""
    accepted: datetime
    withdrawn: datetime | None = None
    lapsed: datetime | None = None
    """Since when runs no longer find its course, or if it has none, since when its days are over."""

    def is_needed(self, snapshot: Snapshot) -> bool:
        if self.course is None:
            return any(waiver.last >= snapshot.today for waiver in self.waivers)
        return self.course in snapshot.course or any(s.course == self.course for s in snapshot.skipped)


_DECISIONS = select(decisions).order_by(decisions.c.accepted, decisions.c.id)


class Decisions(Section):
    def add(self, decision: Decision) -> None:
        waivers = [waiver.model_dump(mode="json") for waiver in decision.waivers]
        rules = ", ".join(dict.fromkeys(waiver.rule for waiver in decision.waivers)) or "no rule"
        with self._db.transaction() as connection:
            connection.execute(insert(decisions).values(decision.model_dump() | {"waivers": waivers}))
            connection.execute(
                entry(decision.actor, "accept", decision.id, f"{decision.option} bends {rules}")
            )

    def find(self, name: str) -> Decision | None:
        row = self._db.row(_DECISIONS.where(decisions.c.id == name))
        return Decision(**row) if row else None

    def get(self, name: str) -> Decision:
        if decision := self.find(name):
            return decision
        raise UnknownWaiverError(f"there is no waiver {name!r}: `fractio waivers` lists them")

    def all(self) -> list[Decision]:
        return [Decision(**row) for row in self._db.rows(_DECISIONS)]

    def standing(self) -> list[Decision]:
        """Those that are not withdrawn. A lapsed one holds again if its course comes back."""
        return [Decision(**row) for row in self._db.rows(_DECISIONS.where(decisions.c.withdrawn.is_(None)))]

    def withdraw(self, name: str, actor: str, why: str = "") -> bool:
        """False if it did not stand. `why` goes to the audit trail."""
        standing = update(decisions).where(decisions.c.id == name, decisions.c.withdrawn.is_(None))
        with self._db.transaction() as connection:
            if changed := connection.execute(standing.values(withdrawn=now())).rowcount:
                connection.execute(entry(actor, "withdraw-waiver", name, why))
        return bool(changed)

    def note_lapsed(self, snapshot: Snapshot) -> None:
        for decision in self.standing():
            if (is_needed := decision.is_needed(snapshot)) == bool(decision.lapsed):
                own = update(decisions).where(decisions.c.id == decision.id)
                self._db.change(own.values(lapsed=None if is_needed else now()))

    def purge(self, cutoff: datetime) -> int:
        """A waiver stays while its course needs it, and only loses its reason. Counts the rows changed."""
        over = or_(decisions.c.withdrawn < cutoff, decisions.c.lapsed < cutoff)
        old = update(decisions).where(decisions.c.accepted < cutoff, decisions.c.reason != "")
        return self._db.change(delete(decisions).where(over)) + self._db.change(old.values(reason=""))
