"""Keeping the list of tasks in step with what runs do and find."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from hashlib import sha256

from connector.report.build import person_of
from connector.report.model import Attention, Call, Report
from connector.report.wording import day_name, wording_of
from connector.runs.reporting.calls import calls_due, first_news
from connector.runs.stages.entries.overlay import open_pauses
from connector.runs.store import RunStore
from connector.runs.store.tasks import Cause, TaskKind
from engine.chains import is_whole
from engine.model import Change, Snapshot

_HOURS_TO_DO: dict[TaskKind, int] = {
    "unplanned": 0, "option": 4, "approval": 4, "doubt": 8, "down": 12, "check": 24, "paused": 72,
}  # fmt: skip
_UNPLANNED = ("dropped", "interrupted", "unbooked")
# These runs look at too little to tell that anything is mended.
_NARROW = ("beam-day", "undo")

Found = Iterator[tuple[str, Cause]]


def update_tasks(
    store: RunStore,
    after: Snapshot,
    report: Report,
    *,
    calls: Iterable[Call] = (),
    written: Sequence[Change] | None = None,
    is_stored: bool = True,
) -> None:
    """`after` is the server as it now stands. The caller holds the tasks' turn.

    Calls are left alone unless `written` is given. A report that is not stored opens no task with options.
    """
    standing, found = store.tasks.standing(), dict(_of_state(store, after))
    looked_at = {key for key, task in standing.items() if task.cause.kind in ("doubt", "paused", "down")}
    if written is not None:
        found |= calls_due(after, standing, calls, first_news(written))
        looked_at |= {key for key, task in standing.items() if task.is_call}
    if report.run.is_on_server or report.run.outcome == "checked":
        reported = dict(_of_report(after, report))
        mended = {key for key, task in standing.items() if _is_mended(task.cause, after, report)}
        stuck = {t.cause.course for k, t in standing.items() if k not in mended and _is_stuck(t.cause)}
        stuck |= {cause.course for cause in reported.values() if _is_stuck(cause)}
        for key, cause in reported.items():
            if cause.reported_as != "existing" or not cause.course or cause.course not in stuck:
                mended.discard(key)
                found |= {key: cause} if is_stored or not cause.options else {}
        looked_at |= mended
    for key, cause in found.items():
        if key in standing and not standing[key].is_call:
            found[key] = cause.replace(due=min(cause.due, standing[key].cause.due))
    store.tasks.settle(standing, found, looked_at - found.keys())


def _cause(after: Snapshot, kind: TaskKind, patient: str | None, course: str | None, **more: object) -> Cause:
    order = after.course.get(course or "")
    return Cause.model_validate(
        {
            "kind": kind,
            "due": after.now + timedelta(hours=_HOURS_TO_DO[kind]),
            "patient": person_of(after, patient) if patient else None,
            "course": course,
            "order": order.title if order else course or "",
            **more,
        }
    )


def _of_state(store: RunStore, after: Snapshot) -> Found:
    wording, under_care = wording_of(after.clinic), set()
    for course in (course for course in after.courses if course.status in ("active", "held")):
        under_care.add(course.patient)
        if doubtful := tuple(fraction for fraction in after.fractions_of(course.id) if fraction.doubt):
            why = " and ".join(dict.fromkeys(fraction.doubt for fraction in doubtful))
            more = {"message": f"Treatment may not have been given, as {why}.", "appointments": doubtful}
            yield f"doubt {course.id}", _cause(after, "doubt", course.patient, course.id, **more)
    for patient, since in open_pauses(store.entries.all()).items():
        if patient in under_care:
            message = f"Treatment is paused since {day_name(wording.day(since))}. Ask when it can go on."
            yield f"paused {patient}", _cause(after, "paused", patient, None, message=message)
    for down in (found.down for found in store.breakdowns.listed(after.now) if found.is_open):
        message = (
            f"{wording.resource(down.machine).name} is down from {wording.when(down.start)}, with no known "
            "end. Until somebody says that it works, each day's patients are moved the night before."
        )
        yield f"down {down.machine}", _cause(after, "down", None, None, message=message)


def _of_report(after: Snapshot, report: Report) -> Found:
    """An open order is no fault, and what is in doubt is taken from the appointments themselves."""
    for item in report.attention:
        if item.kind != "doubt" and (item.kind, item.rule) != ("existing", "every-order"):
            kind, said = _kind_of(item), sha256(item.message.encode()).hexdigest()[:16]
            is_one_a_course = item.is_unplanned or item.kind in ("approval", "late")
            key = f"{kind} {item.course or ''} {'' if is_one_a_course else said}".strip()
            more = {"message": item.message, "rule": item.rule, "options": item.options}
            yield key, _cause(after, kind, item.patient, item.course, reported_as=item.kind, **more)


def _kind_of(item: Attention) -> TaskKind:
    if item.is_unplanned or (item.kind == "input" and item.course):
        return "unplanned"
    return "approval" if item.kind == "approval" else "option" if item.options else "check"


def _is_stuck(cause: Cause) -> bool:
    return cause.reported_as in _UNPLANNED


def _is_mended(cause: Cause, after: Snapshot, report: Report) -> bool:
    """Whether this run would have reported it again, or else shows that it is over."""
    if not cause.reported_as or report.run.kind in _NARROW:
        return False
    if report.run.kind == "nightly" or not (_is_stuck(cause) or cause.reported_as == "write"):
        return True
    if cause.reported_as == "write":
        return False
    if (course := after.course.get(cause.course or "")) is None or course.status != "active":
        return True
    return is_whole(after, course) and all(found.course != course.id for found in report.violations)
