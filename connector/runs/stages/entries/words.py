"""An entry in a sentence, without the patient's name."""

from collections.abc import Sequence
from datetime import date, datetime, time
from functools import partial

from connector.report.wording import DAYS, dated
from connector.runs import entries as kinds
from connector.runs.store.entries import StoredEntry
from engine.model import WEEKDAYS, Calendar, Hours, Snapshot
from engine.model.calendar import DAY
from engine.model.words import counted

LAST_MINUTE = time(23, 59)


def when(calendar: Calendar, moment: datetime, today: date) -> str:
    local = calendar.local(moment)
    return dated(local.date(), today) + f" {local:%H:%M}" * (local.time() != time())


def span_in_words(calendar: Calendar, start: datetime, end: datetime, today: date) -> str:
    first, last = calendar.local(start), calendar.local(end)
    if first.time() == last.time() == time():
        since, until = dated(first.date(), today), dated(last.date() - DAY, today)
        return f"on {since}" if first.date() + DAY == last.date() else f"from {since} to {until}"
    return f"from {when(calendar, start, today)} until {when(calendar, end, today)}"


def hours_in_words(hours: Sequence[Hours]) -> str:
    def days(stretch: Hours) -> str:
        names = [DAYS[n] for n, day in enumerate(WEEKDAYS) if day in stretch.days]
        is_run = len(names) > 2 and " ".join(names) in " ".join(DAYS)
        return f"{names[0]} to {names[-1]}" if is_run else ", ".join(names)

    def times(stretch: Hours) -> str:
        start = f" from {stretch.start:%H:%M}" * (stretch.start != time())
        return start + f" until {stretch.end:%H:%M}" * (stretch.end != LAST_MINUTE)

    return "; ".join(days(one) + times(one) for one in hours)


def in_words(snapshot: Snapshot, stored: StoredEntry, earlier: Sequence[StoredEntry] = ()) -> str:
    calendar, today = snapshot.clinic.calendar, snapshot.today
    at = partial(when, calendar, today=today)

    def order(name: str | None) -> str:
        return f"order {course.title}" if (course := snapshot.course.get(name or "")) else "an earlier order"

    def times(*names: str) -> str:
        return ", ".join(at(snapshot.appointment[name].start) for name in names)

    match entry := stored.entry:
        case kinds.Absence():
            return f"The patient cannot come {span_in_words(calendar, entry.start, entry.end, today)}."
        case kinds.PatientHours() if entry.available:
            return f"The patient can come only {hours_in_words(entry.available)}."
        case kinds.PatientHours():
            return "The patient can come at any time."
        case kinds.Pause():
            return f"Treatment is paused from {at(entry.since or stored.entered)}."
        case kinds.Resumption():
            return f"The pause ends on {at(entry.at or stored.entered)}."
        case kinds.Replan():
            return "The patient's courses are planned now."
        case kinds.Attendance():
            what = "did not come" if entry.kind == "no-show" else "was treated"
            return f"The patient {what} on {times(*entry.appointments)}."
        case kinds.Move():
            return f"The appointment of {times(entry.appointment)} moves to {at(entry.start)}."
        case kinds.NewOrder():
            title = f"{'Emergency' if entry.emergency else 'New'} order {entry.number}".strip()
            fractions = counted(entry.fractions or 0, "fraction")
            hours = f" The patient can come only {hours_in_words(entry.available)}." * bool(entry.available)
            return f"{title}: {entry.protocol}, {fractions}, priority {entry.priority}.{hours}"
        case kinds.SameOrder():
            verdict = "takes the place of" if entry.same else "is another treatment than"
            return f"The server's {order(entry.order)} {verdict} the one that was entered here."
        case kinds.Recount():
            fractions = counted(entry.fractions, "fraction")
            return f"The {order(entry.order)} has {fractions} in place of {entry.was}."
        case kinds.Urgency():
            return f"The {order(entry.order)} is an emergency."
        case kinds.PlanApproval() if entry.withdrawn:
            return f"The approval of {order(entry.order)} is taken back. What is booked for it stays."
        case kinds.PlanApproval():
            return f"The plan of {order(entry.order)} is approved as of {dated(entry.on or today, today)}."
        case kinds.Withdrawal():
            targets = (in_words(snapshot, other) for other in earlier if other.id == entry.entry)
            return f"This no longer holds: {next(targets, 'an earlier entry.')}"
    raise AssertionError(entry.kind)
