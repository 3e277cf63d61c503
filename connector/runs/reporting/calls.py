"""Each patient's one call: what they have not been told yet, however many runs have changed it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta

from connector.report.build import person_of
from connector.report.model import Call
from connector.report.wording import wording_of
from connector.runs.store.tasks import Cause, Task, call_key
from engine.model import Appointment, Change, Snapshot

_NOTICE = timedelta(days=1)


def first_news(changes: Iterable[Change]) -> Iterator[Change]:
    """The times that have become firm, and that nobody was told before."""
    for change in changes:
        was_told = change.before and change.before.is_live and change.before.status != "proposed"
        if change.after.status == "booked" and change.after.kind != "other" and not was_told:
            yield Change(before=None, after=change.after)


def calls_due(
    after: Snapshot, standing: Mapping[str, Task], changed: Iterable[Call], new: Iterable[Change]
) -> dict[str, Cause]:
    """By key. A call that is not among them has nothing left to say."""
    untold: dict[str, dict[str, Change]] = defaultdict(dict)
    earlier = {t.cause.patient.id: t.cause for t in standing.values() if t.is_call and t.cause.patient}
    changed = list(changed)
    # The oldest account of an appointment knows what the patient was last told of it.
    for change in (*new, *(change for call in changed for change in call.changes)):
        untold[change.after.patient or ""][change.after.id] = change
    for patient, cause in earlier.items():
        for old in cause.changes:
            latest = untold[patient].get(old.after.id, old).after
            untold[patient][old.after.id] = Change(before=old.before, after=latest)

    wording, due = wording_of(after.clinic), {}
    with_changes = {call.patient for call in changed} - earlier.keys()
    with_changes |= {patient for patient, cause in earlier.items() if cause.kind == "change"}
    for patient, theirs in untold.items():
        changes = tuple(_still_news(after, theirs.values()))
        known = after.patient.get(patient)
        if patient and wording.lines(changes) and not (known and known.deceased):
            times = (side.start for c in changes for side in (c.before, c.after) if side and side.is_live)
            due[call_key(patient)] = Cause(
                kind="change" if patient in with_changes or any(c.before for c in changes) else "tell",
                due=min(times) - _NOTICE,
                patient=earlier[patient].patient
                if patient in earlier and not known
                else person_of(after, patient),
                changes=changes,
                message=_caution(after, changes),
            )
    return due


def _caution(after: Snapshot, changes: Iterable[Change]) -> str:
    """If a time that is to be told may not hold."""
    courses = (after.course.get(change.after.course or "") for change in changes if change.after.is_live)
    held = next((course for course in courses if course and course.status == "held"), None)
    return f"Order {held.title} is on hold, so ask before you phone." if held else ""


def _still_news(after: Snapshot, changes: Iterable[Change]) -> Iterator[Change]:
    for change in changes:
        told = change.before if change.before and change.before.end > after.now else None
        now = _as_it_stands(after, change.after)
        is_coming = now.status == "booked" and now.end > after.now
        if is_coming or (told and now.status not in ("arrived", "done")):
            yield Change(before=told, after=now)


def _as_it_stands(after: Snapshot, known: Appointment) -> Appointment:
    """Some servers give it another id. One that the read no longer shows is over, or was deleted."""
    same = (
        a for a in after.appointments_of(known.course or "") if (a.start, a.kind) == (known.start, known.kind)
    )
    return after.appointment.get(known.id) or next(same, None) or known.replace(status="cancelled")
