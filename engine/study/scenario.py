"""A change to a clinic whose effect is to be studied."""

from collections.abc import Iterable
from datetime import time
from itertools import count
from typing import Annotated, Literal

from pydantic import Field

from engine.model import WEEKDAYS, Downtime, Frozen, Hours, MachineMinutes, Snapshot, SpecialHours
from engine.model.base import Name
from engine.model.booking import BookingMethod, Weights
from engine.model.calendar import minute_of, stretches
from engine.study.trouble import Trouble

LAST_MINUTE = 24 * 60 - 1


class Scenario(Frozen):
    """Whatever is not given stays as it is in the clinic."""

    name: Name
    add_linacs: tuple[Name, ...] = Field((), max_length=100)
    """Each names the linac that the new one is like: at its site, matched to it, for the same protocols."""
    longer_hours: int = Field(0, ge=0, le=720)
    """Minutes by which every linac closes later."""
    more_patients: float = Field(0, gt=-100, le=400)
    """Percent more orders, or fewer if negative."""
    reservation: Literal["none", "static", "dynamic"] | None = None
    notification_days: Annotated[int, Field(ge=0, le=1100)] | None = None
    method: BookingMethod | None = None
    weights: Weights | None = None
    special_hours: tuple[SpecialHours, ...] = ()
    """Besides the clinic's, such as make-up hours."""
    trouble: Trouble | None = None
    """Default: that of the study."""
    accept_first: bool | None = None
    """Whether a course that goes to a person gets its first option. Default: as in the study."""

    def on(self, baseline: "Scenario") -> "Scenario":
        """With the baseline's trouble, wherever this one names none."""
        rates = self.trouble.model_dump(exclude_unset=True) if self.trouble else {}
        accept = baseline.accept_first if self.accept_first is None else self.accept_first
        return self.replace(trouble=(baseline.trouble or Trouble()).replace(**rates), accept_first=accept)

    def apply(self, snapshot: Snapshot) -> Snapshot:
        for like in self.add_linacs:
            snapshot = _with_twin(snapshot, like)
        snapshot = _with_longer_hours(snapshot, self.longer_hours)
        clinic = snapshot.clinic
        return snapshot.replace(
            clinic=clinic.replace(
                special_hours=clinic.special_hours + self.special_hours,
                booking=clinic.booking.replace(**_given(method=self.method, weights=self.weights)),
                reservation=clinic.reservation.replace(**_given(policy=self.reservation)),
                notification=clinic.notification.replace(**_given(days=self.notification_days)),
            )
        )


def _given(**values: object) -> dict[str, object]:
    return {name: value for name, value in values.items() if value is not None}


def _with_twin(snapshot: Snapshot, like: str) -> Snapshot:
    clinic = snapshot.clinic
    if like not in clinic.linac:
        raise ValueError(f"there is no linac {like!r} to add one like: choose from {', '.join(clinic.linac)}")
    twin = next(name for n in count(2) if (name := f"{like}-{n}") not in clinic.resources)

    def also(names: Iterable[str]) -> tuple[str, ...]:
        return (*names, twin) if like in names else tuple(names)

    def timed(entries: tuple[MachineMinutes, ...]) -> tuple[MachineMinutes, ...]:
        return (*entries, *(entry.replace(machine=twin) for entry in entries if entry.machine == like))

    grouped = any(like in group for group in clinic.beam_matched)
    return snapshot.replace(
        clinic=clinic.replace(
            linacs=(*clinic.linacs, clinic.linac[like].replace(id=twin)),
            beam_matched=tuple(
                map(also, clinic.beam_matched if grouped else (*clinic.beam_matched, (like,)))
            ),
            protocols=tuple(
                p.replace(
                    preferred_machines=also(p.preferred_machines),
                    allowed_machines=also(p.allowed_machines),
                    machine_minutes=timed(p.machine_minutes),
                )
                for p in clinic.protocols
            ),
            special_hours=tuple(h.replace(machines=also(h.machines)) for h in clinic.special_hours),
        ),
        courses=tuple(
            course.replace(
                machines=also(course.machines),
                excluded_machines=also(course.excluded_machines),
                machine_minutes=timed(course.machine_minutes),
            )
            for course in snapshot.courses
        ),
    )


def _with_longer_hours(snapshot: Snapshot, minutes: int) -> Snapshot:
    clinic = snapshot.clinic
    if not minutes:
        return snapshot

    def stretched(down: Downtime) -> Downtime:
        """A linac that is down until closing time stays down for the added minutes."""
        end = clinic.calendar.local(down.end)
        hours = stretches(clinic.hours_of(down.machine), end.date())
        if down.machine in clinic.linac and hours and minute_of(end) >= hours[-1][1]:
            return down.replace(end=clinic.calendar.at(end.date(), LAST_MINUTE + 1))
        return down

    linacs = tuple(
        linac.replace(
            hours=_closing_later(clinic.hours_of(linac.id), minutes),
            capacity_minutes=linac.capacity_minutes and min(linac.capacity_minutes + minutes, LAST_MINUTE),
        )
        for linac in clinic.linacs
    )
    return snapshot.replace(
        clinic=clinic.replace(linacs=linacs, downtime=tuple(map(stretched, clinic.downtime))),
        downtime=tuple(map(stretched, snapshot.downtime)),
    )


def _closing_later(hours: tuple[Hours, ...], minutes: int) -> tuple[Hours, ...]:
    added = []
    for weekday in WEEKDAYS:
        closes = max((stretch.end for stretch in hours if weekday in stretch.days), default=None)
        if closes is not None and minute_of(closes) < LAST_MINUTE:
            later = time(*divmod(min(minute_of(closes) + minutes, LAST_MINUTE), 60))
            added.append(Hours(start=closes, end=later, days=(weekday,)))
    return (*hours, *added)
