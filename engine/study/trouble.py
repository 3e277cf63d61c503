"""A clinic's ordinary trouble, drawn from rates: breakdowns, missed fractions, illness and half days."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from random import Random
from typing import Annotated

from pydantic import Field

from engine.model import WEEKDAYS, Appointment, Downtime, Frozen, Hours, Patient, Schedule, Snapshot, Span
from engine.model.calendar import DAY, minute_of
from engine.model.opening import opening_of
from engine.model.timing import overlap

Percent = Annotated[float, Field(ge=0, le=100)]
_SHORT_HOURS, _LONG_DAYS, _ILL_DAYS = (1, 2, 4), (1, 2, 3), (1, 2, 3, 4)


class Trouble(Frozen):
    """Rates in percent."""

    breakdowns: Percent = 0
    """Of each linac's working days. It stops for 1, 2 or 4 hours, or for 1, 2 or 3 working days."""
    missed: Percent = 0
    """Of fractions and of the protocols' steps: the patient does not come."""
    illness: Percent = 0
    """Of fractions: afterwards the patient is away for 1 to 4 calendar days."""
    half_days: Percent = 0
    """Of the new patients who name no hours: they can come only in the mornings, or only afternoons."""

    @property
    def interrupts(self) -> bool:
        return bool(self.breakdowns or self.missed or self.illness)


ORDINARY = Trouble(breakdowns=2, missed=1, illness=0.2, half_days=20)


class Chance:
    """Each draw depends only on the seed, the day and whom it is for, so scenarios meet the same trouble."""

    def __init__(self, trouble: Trouble, seed: int) -> None:
        self.trouble, self.seed = trouble, seed

    def _strikes(self, percent: float, *what: object) -> Random | None:
        random = Random(" ".join(map(str, (self.seed, *what)))) if percent else None
        return random if random and 100 * random.random() < percent else None

    def with_half_days(self, snapshot: Snapshot, names: Iterable[str]) -> Snapshot:
        """Some of these patients can come only before, or only after, the middle of the opening hours."""
        hours, patients = snapshot.clinic.calendar.hours, dict(snapshot.patient)
        middle = (min(minute_of(h.start) for h in hours) + max(minute_of(h.end) for h in hours)) // 2
        noon = time(*divmod(max(middle, 1), 60))
        for name in names:
            patient = patients.get(name) or Patient(id=name)
            if not patient.available and (random := self._strikes(self.trouble.half_days, "half", name)):
                start, end = random.choice(((time(), noon), (noon, time(23, 59))))
                patients[name] = patient.replace(available=(Hours(start=start, end=end, days=WEEKDAYS),))
        return snapshot.replace(patients=tuple(patients.values()))

    def breakdowns(self, snapshot: Snapshot, day: date) -> list[Downtime]:
        """Those that begin on that day and after the snapshot's moment, in order of time."""
        calendar, found = snapshot.clinic.calendar, []
        for linac in snapshot.clinic.linac:
            random = self._strikes(self.trouble.breakdowns, "down", linac, day)
            if not (random and (hours := opening_of(snapshot.clinic, linac).on(day))):
                continue
            minute = hours[0][0] + int(random.random() * (hours[-1][1] - hours[0][0]))
            start = calendar.at(day, minute)
            ends = [start + timedelta(hours=count) for count in _SHORT_HOURS]
            ends += [calendar.at(calendar.add_working_days(day, count), minute) for count in _LONG_DAYS]
            found.append(Downtime(machine=linac, start=start, end=random.choice(ends), reason="breakdown"))
        return sorted((down for down in found if down.start > snapshot.now), key=lambda down: down.start)

    def until(self, snapshot: Snapshot, now: datetime) -> tuple[Schedule, list[Patient]]:
        """The fractions since the snapshot's moment that were not given, and the patients who fell ill."""
        if not self.trouble.interrupts:
            return Schedule(), []
        calendar, lost = snapshot.clinic.calendar, []
        ill: dict[str, Patient] = {}
        begun = (a for a in snapshot.appointments if snapshot.now <= a.start < now and a.is_live)
        for fraction in sorted((a for a in begun if _is_ours(snapshot, a)), key=lambda a: a.start):
            name, day = fraction.patient or "", calendar.local(fraction.start).date()
            patient = ill.get(name) or snapshot.patient.get(name) or Patient(id=name)
            down = (span for span in snapshot.all_downtime if span.machine in fraction.resources)
            kind = [fraction.kind] * fraction.is_step
            prevented = any(overlap(fraction, span) for span in (*patient.away, *down))
            if prevented or self._strikes(self.trouble.missed, "missed", fraction.course, day, *kind):
                lost.append(fraction.replace(status="missed"))
            elif not kind and (random := self._strikes(self.trouble.illness, "ill", fraction.course, day)):
                back = day + (1 + random.choice(_ILL_DAYS)) * DAY
                away = Span(start=calendar.at(day + DAY), end=calendar.at(back))
                ill[name] = patient.replace(away=(*patient.away, away))
        return Schedule(appointments=tuple(lost)), list(ill.values())


def _is_ours(snapshot: Snapshot, appointment: Appointment) -> bool:
    course = snapshot.course.get(appointment.course or "")
    kinds = ("fraction", *snapshot.clinic.protocol[course.protocol].steps) if course else ()
    return appointment.kind in kinds and course is not None and course.status == "active"
