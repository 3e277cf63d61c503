"""Waiting in the mask against the length of the day: a generated centre's nights and mornings in turn."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import islice
from statistics import mean
from typing import NamedTuple

from benchmarks import harness
from benchmarks.beamday import adapter
from engine.model import Effort, Schedule, Snapshot
from engine.model.ion import Slack
from engine.planner import plan
from engine.study.ion_generator import loaded_ion_snapshot, next_ion_evening
from validators import validate

FIRST_EVENING = date(2030, 1, 15)
MORNING = 6 * 60


class Trial(NamedTuple):
    days: int
    lead_in: int
    """Nights that are planned before the first day that counts."""
    orders: int
    """Patients referred each day."""
    work: float = 1


class Day(NamedTuple):
    """The waits are minutes, summed over the patients."""

    patients: int
    wait_as_booked: float
    wait: float
    hours: float
    """From opening until the last patient leaves."""
    unbooked: int
    days_to_start: list[int]
    """Working days from order to first treatment, for each course that the night booked."""


def _nights(slack: Slack, seed: int, trial: Trial) -> Iterator[tuple[Snapshot, Schedule]]:
    snapshot = loaded_ion_snapshot(FIRST_EVENING, seed, trial.orders, slack)
    while True:
        schedule = plan(snapshot, Effort(seed=seed, work=trial.work, bound=False))
        if errors := validate(snapshot, schedule).errors:
            raise RuntimeError(f"the plan breaks {errors[0].rule}: {errors[0].message}")
        yield snapshot, schedule
        snapshot = next_ion_evening(snapshot, schedule, seed, trial.orders)


def run(slack: Slack, seed: int, trial: Trial) -> Iterator[Day]:
    for evening, schedule in islice(_nights(slack, seed, trial), trial.lead_in, trial.lead_in + trial.days):
        calendar = evening.clinic.calendar
        day = calendar.add_working_days(evening.today, 1)
        morning = evening.apply(schedule).replace(now=calendar.at(day, MORNING))
        planned = adapter.solve(morning, Effort(seed=seed, work=trial.work))
        patients, opens = len(planned.after.visits), calendar.at(day, calendar.hours[0].start.hour * 60)
        waits = (patients * timetable.mean_wait for timetable in (planned.before, planned.after))
        hours = ((planned.after.finish or opens) - opens) / timedelta(hours=1)
        new = (
            course for course in evening.courses if not (course.follows or evening.fractions_of(course.id))
        )
        to_start = [
            len(calendar.working_days(course.ordered_on, calendar.local(first.start).date()))
            for course in new
            for first in morning.fractions_of(course.id)[:1]
        ]
        yield Day(patients, next(waits), next(waits), hours, len(schedule.unbooked), to_start)


def table(deviations: Sequence[float], seeds: Sequence[int], trial: Trial) -> str:
    """The first row is the one that the others' days are compared with."""
    runs = {
        amount: [list(run(Slack(deviations=amount), seed, trial)) for seed in seeds] for amount in deviations
    }
    header = ["`ion.slack.deviations`", "Patients a day", "Orders not booked", "Days to start"]
    header += [
        "Wait as booked (min)",
        "After the beam day (min)",
        "By centre",
        "Day (h)",
        "Longer",
        "By centre",
    ]
    rows = ([_label(amount), *_row(centres, runs[deviations[0]])] for amount, centres in runs.items())
    centres = f"Centres {', '.join(map(str, seeds))} with {trial.orders} referrals a day"
    days = f"{trial.days} days each after {trial.lead_in} nights, with {trial.work:g} of the default work"
    return f"{harness.markdown(header, rows)}\n\n{centres}: {days}. No other setting is changed."


def _label(amount: float) -> str:
    return f"{amount:g} (default)" if amount == Slack().deviations else f"{amount:g}"


def _wait(days: list[Day]) -> str:
    return f"{sum(day.wait for day in days) / sum(day.patients for day in days):.2f}"


def _longer(days: list[Day], first: list[Day]) -> str:
    return f"{sum(day.hours for day in days) / sum(day.hours for day in first) - 1:+.1%}"


def _row(centres: list[list[Day]], first: list[list[Day]]) -> list[object]:
    days = [day for centre in centres for day in centre]
    return [
        f"{mean(day.patients for day in days):.1f}",
        sum(day.unbooked for day in days),
        f"{mean([n for day in days for n in day.days_to_start] or [0]):.2f}",
        _wait([day._replace(wait=day.wait_as_booked) for day in days]),
        _wait(days),
        ", ".join(map(_wait, centres)),
        f"{mean(day.hours for day in days):.2f}",
        _longer(days, [day for centre in first for day in centre]),
        ", ".join(map(_longer, centres, first)),
    ]
