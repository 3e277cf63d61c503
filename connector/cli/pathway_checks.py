"""Protocols whose steps and needs can never be met."""

from collections.abc import Iterator
from datetime import date

from engine.model import WEEKDAYS, Clinic, Protocol
from engine.model.calendar import DAY, stretches
from engine.model.words import counted


def impossible(protocol: Protocol, clinic: Clinic, today: date) -> Iterator[str]:
    """Each goes on from "protocol X". Only the usual hours are looked at."""
    week = [today + n * DAY for n in range(7)]
    for step in (clinic.step[name] for name in protocol.steps):
        spans = (span for one in step.pool for day in week for span in stretches(clinic.hours_of(one), day))
        if step.minutes > max((closes - opens for opens, closes in spans), default=0):
            yield f"needs {step.minutes} minutes for its {step.title}, but its pool is never open so long"
        if step.id == protocol.pre_treatment_from and step.most_days is not None:
            ready = (clinic.calendar.add_working_days(day, protocol.pre_treatment_days) - day for day in week)
            if min(ready).days > step.most_days:
                yield (
                    f"takes {counted(protocol.pre_treatment_days, 'working day')} from its {step.title}, "
                    f"which may be only {counted(step.most_days, 'day')} old: "
                    "lower pre_treatment_days, or raise max_lag_days"
                )
    for need in (clinic.need[name] for name in protocol.needs):
        hours = [clinic.shared[name].hours for name in need.pool]
        days = {day for own in hours for entry in own for day in entry.days} if all(hours) else set(WEEKDAYS)
        if days.isdisjoint(protocol.weekdays):
            yield f"needs {need.id}, which is never there on its weekdays: correct the hours or the weekdays"
