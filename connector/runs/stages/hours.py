"""The special hours that a run adds, ends or takes back."""

from datetime import date, datetime, timedelta

from connector.runs.request import RunRequest
from connector.runs.store import RunRecord, RunStore
from connector.runs.store.hours import StoredHours, not_over
from engine.model import WEEKDAYS, Clinic, SpecialHours, Weekday
from engine.model.calendar import stretches

# Past hours explain the fractions that were given in them, for as long as a course can last.
_REMEMBERED = timedelta(days=400)


def known_hours(stored: list[StoredHours], moment: datetime) -> tuple[SpecialHours, ...]:
    return tuple(not_over(stored, (moment - _REMEMBERED).date()).values())


def hours_for(store: RunStore, clinic: Clinic, run_id: str, request: RunRequest) -> list[StoredHours]:
    """The stored hours as they are once this request is carried out. A dry run sees them so too."""
    stored, moment = store.hours.all(), request.moment(clinic)
    if request.ends_hours:
        stored = [
            h.ended(run_id, clinic.calendar, moment) if h.id == request.ends_hours else h for h in stored
        ]
    if entry := request.special_hours:
        entry = entry.replace(first=entry.first or clinic.calendar.local(moment).date())
        # The same again adds nothing, unless it must overrule hours that were added since.
        rivals = [hours for hours in stored if not hours.ended_by and hours.entry.kind == entry.kind]
        same = any(hours.entry == entry for hours in (rivals[-1:] if entry.kind == "instead" else rivals))
        if not same and all(hours.id != run_id for hours in stored):
            stored.append(StoredHours(id=run_id, entry=entry))
    if undone := request.undoes:
        stored = [h.replace(ended_by=None, last_day=None) if h.ended_by == undone else h for h in stored]
        stored = [hours for hours in stored if hours.id != undone]
    return stored


def change_hours(store: RunStore, clinic: Clinic, record: RunRecord, request: RunRequest) -> str:
    """Store what a repair asks for, and give a note that says what became of it."""
    before = store.hours.all()
    changes = [hours for hours in hours_for(store, clinic, record.id, request) if hours not in before]
    for changed in changes if request.writes else ():
        store.hours.put(changed)
        store.audit.record(record.actor, "end-hours" if changed.ended_by else "add-hours", changed.id)
    notes = " ".join(_what_became_of(changed, clinic, request) for changed in changes)
    return notes or "These special hours were already " + ("ended." if request.ends_hours else "known.")


def _what_became_of(changed: StoredHours, clinic: Clinic, request: RunRequest) -> str:
    if not changed.ended_by:
        what = (
            f"The special hours have the id {changed.id}."
            if request.writes
            else "Planned with the new hours."
        )
        if (changed.entry.last or date.max) < clinic.calendar.local(request.moment(clinic)).date():
            what += f" They ended on {changed.entry.last}, so they change nothing that is to come."
        closed = ", ".join(_weekdays_closed(clinic, changed.entry))
        return what + f" They give no times for {closed}, and so close those days." * bool(closed)
    left = changed.in_effect
    fate = f"hold no later than {left.last}" if left else "do not hold at all"
    return f"{'Now' if request.writes else 'In this plan'} the special hours {changed.id} {fate}."


def _weekdays_closed(clinic: Clinic, entry: SpecialHours) -> list[Weekday]:
    if entry.kind != "instead" or entry.first is None:
        return []
    week = (day for n in range(7) if (day := entry.first + timedelta(n)) <= (entry.last or day))
    return [
        WEEKDAYS[day.weekday()]
        for day in week
        if stretches(clinic.calendar.hours, day) and not stretches(entry.hours, day)
    ]
