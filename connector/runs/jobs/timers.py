"""The timed jobs: each once per local day.

A timer only asks, again and again, what is due. The run's idempotency key holds the local day, so a clock
change, a restart and a second process all find the run already there, and a missed night is still due.
"""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta

from connector.config import Config
from connector.report.model import RunKind
from connector.runs.queue import submit
from connector.runs.request import RunRequest
from connector.runs.store import RunRecord, RunStore
from engine.model import Calendar, SpecialHours
from engine.model.calendar import DAY
from engine.model.opening import opening_of

ACTOR = "timer"
# Without catch_up, a job is dropped once it is this late.
_GRACE = timedelta(minutes=10)


def queue_due(config: Config, store: RunStore, moment: datetime) -> list[RunRecord]:
    """Queue each job that is due at `moment` and has no run yet."""
    queued = []
    for kind, day, due in _due(config, store, moment):
        request, key = RunRequest(kind=kind), f"{kind} {day}"
        if (config.jobs.catch_up or moment - due <= _GRACE) and not store.runs.count(actor=ACTOR, key=key):
            record, created = submit(config, store, request, actor=ACTOR, key=key)
            queued += [record] if created else []
    return queued


def _due(config: Config, store: RunStore, moment: datetime) -> Iterator[tuple[RunKind, date, datetime]]:
    clinic, jobs = config.clinic, config.jobs
    calendar = clinic.calendar
    today = calendar.local(moment).date()
    if jobs.nightly is not False:
        day = today if moment >= _at(calendar, today, jobs.nightly) else today - DAY
        # A service that starts for the first time has not missed yesterday.
        if day == today or store.runs.count(actor=ACTOR):
            yield "nightly", day, _at(calendar, day, jobs.nightly)
    if jobs.beam_day is not False and clinic.ion:
        open_hours = _beam_hours(config, today, store.hours.since(today).values())
        due = _at(calendar, today, jobs.beam_day)
        if open_hours and due <= moment < calendar.at(today, open_hours[-1][1]):
            yield "beam-day", today, due


def _beam_hours(config: Config, day: date, special: Iterable[SpecialHours]) -> list[tuple[int, int]]:
    """With make-up hours, in which fractions are planned like any other."""
    clinic, more = config.clinic, tuple(special)
    names = [clinic.ion.beam, *(room.id for room in clinic.ion.rooms)] if clinic.ion else []
    stretches = (stretch for name in names for stretch in opening_of(clinic, name, more).on(day, "make-up"))
    return sorted(stretches, key=lambda stretch: stretch[1])


def next_runs(
    config: Config, moment: datetime, special: Iterable[SpecialHours] = ()
) -> dict[RunKind, datetime]:
    """When each timed job is next due."""
    calendar, jobs = config.clinic.calendar, config.jobs
    today = calendar.local(moment).date()
    coming: dict[RunKind, datetime] = {}
    if jobs.nightly is not False:
        nights = (_at(calendar, day, jobs.nightly) for day in (today, today + DAY))
        coming["nightly"] = next(due for due in nights if due > moment)
    if jobs.beam_day is not False and config.clinic.ion:
        special, days = tuple(special), (today + n * DAY for n in range(366))
        mornings = (_at(calendar, day, jobs.beam_day) for day in days if _beam_hours(config, day, special))
        if morning := next((due for due in mornings if due > moment), None):
            coming["beam-day"] = morning
    return coming


def _at(calendar: Calendar, day: date, clock: time) -> datetime:
    """A time that the clocks skip comes an hour later, and one that they repeat counts the first time."""
    return calendar.at(day, clock.hour * 60 + clock.minute + clock.second / 60)
